//! Which pixels structured light lit: from `--masks`, or from the rows of `--positions`.

use super::ImportOptions;
use super::frames::Frames;
use super::positions::Listing;
use crate::error::ensure;
use crate::{Location, Result};

/// The most lit pixels of all frames together. Their list takes 12 bytes for each.
const MAX_LIT: usize = 1 << 28;

impl Frames {
    /// Gives a list the masks of the pixels that are kept, counted from the corner of the region.
    pub(super) fn light(&self, listing: &mut Listing, options: &ImportOptions) -> Result<()> {
        ensure!(
            self.crop.bin == 1 || options.masks.is_none() && listing.lit.is_none(),
            "{}: structured light cannot be binned, since neighbours are lit in different frames; take a --region instead",
            self.location
        );
        if let Some(name) = &options.masks {
            ensure!(
                listing.lit.is_none(),
                "{name}: the --positions list the lit pixels already; leave --masks out, or list each frame once"
            );
            let masks = self.open_beside(&Location::parse(name)?, options)?;
            let count = masks.sequence.exposures();
            ensure!(
                count == listing.len,
                "{name}: has {count} masks (axes {}), but there are {} frames",
                masks.axes,
                listing.len
            );
            (listing.lit, listing.shape) = (Some(masks.lit_pixels()?), Some(self.shape));
        } else if let Some(lit) = listing.lit.as_mut().filter(|_| options.region.is_some()) {
            let (kept, whole) = (&self.crop.window, self.camera_shape());
            let is_within = |at: &[u32; 3]| whole.window().contains(at[0], at[1]);
            ensure!(
                lit.iter().all(is_within) && listing.shape.is_none_or(|own| own == whole),
                "{}: the pattern does not fit its frames of {} × {} pixels",
                self.location,
                whole.rows,
                whole.cols
            );
            lit.retain(|at| kept.contains(at[0], at[1]));
            for [row, col, _] in lit {
                (*row, *col) = (*row - kept.rows.start as u32, *col - kept.cols.start as u32);
            }
            listing.shape = Some(self.shape);
        }
        Ok(())
    }

    /// `[row, col, exposure]` wherever these frames are above zero.
    fn lit_pixels(&self) -> Result<Vec<[u32; 3]>> {
        let (mut lit, exposures) = (Vec::new(), self.sequence.exposures());
        for block in self.blocks(std::iter::empty()) {
            for (at, mask) in self.by_pixel(&block)?.chunks(exposures).enumerate() {
                let row = (block.rows.start + at / block.cols.len()) as u32;
                let col = (block.cols.start + at % block.cols.len()) as u32;
                let on = (0..).zip(mask).filter(|(_, value)| **value > 0.0);
                lit.extend(on.map(|(exposure, _)| [row, col, exposure]));
            }
            ensure!(
                lit.len() <= MAX_LIT,
                "{}: its lit pixels are past the limit of {MAX_LIT}; take a --region at a time",
                self.location
            );
        }
        ensure!(
            !lit.is_empty(),
            "{}: lights no pixel; a mask is above 0 where it lets light through",
            self.location
        );
        Ok(lit)
    }
}
