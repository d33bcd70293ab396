//! Which list of positions belongs to a stack: that of `--positions`, the file's own, or none.

use super::ImportOptions;
use super::frames::Frames;
use super::positions::{Listing, Reading};
use super::sequence::Sequence;
use super::stage::Stage;
use crate::Result;
use crate::error::ensure;

impl Frames {
    /// Gives the acquisition its positions.
    pub(super) fn place(
        &mut self,
        listed: Option<Listing>,
        stage: &Stage,
        options: &mut ImportOptions,
    ) -> Result<()> {
        let count = self.sequence.exposures();
        let name = options
            .positions
            .clone()
            .unwrap_or_else(|| self.location.to_string());
        let mut listing = listed.unwrap_or_else(|| Listing::full_scan(count));
        let planned = self.stack().planned_frames();
        let sweeps = self.stack().repeats();
        if sweeps > 1 && listing.len * sweeps == planned {
            listing.repeat(sweeps);
        }
        if listing.len == planned {
            listing.truncate(count);
        }
        ensure!(
            listing.len == count,
            "{}: has {count} frames (axes {}), but {name} lists positions for {}",
            self.location,
            self.axes,
            listing.len
        );
        self.light(&mut listing, options)?;
        if listing.indices.is_none() && listing.readings.is_none() {
            // A stage's readings are of no use without their scale. A step then counts the frames.
            let is_usable = |own: &Listing| {
                let is_travel = matches!(own.readings, Some((_, Reading::Travel { .. })));
                let counts_frames = match stage.knows_travel(options) {
                    true => options.travel_step_um.is_some(),
                    false => options.opd_step_nm.is_some(),
                };
                !(is_travel && counts_frames)
            };
            let own = self
                .own_listing
                .take()
                .filter(is_usable)
                .unwrap_or_default();
            let sweep = (planned / sweeps).max(1);
            let counted = (0..count).map(|frame| (frame % sweep) as f64);
            listing.readings = own.readings.or(Some((counted.collect(), Reading::Steps)));
            listing.times = listing.times.or(own.times);
        }
        self.sequence = stage
            .place(listing, options)
            .map_err(|error| error.at(name))?;
        (self.sequence.check_within(self.shape)).map_err(|error| error.at(&self.location))
    }

    /// Gives a reference its positions on the grid of the acquisition.
    pub(super) fn place_beside(
        &mut self,
        scan: &Sequence,
        stage: &Stage,
        options: &ImportOptions,
    ) -> Result<()> {
        let count = self.sequence.exposures();
        let has_readings = scan.is_travel && !scan.is_centred && options.travel_step_um.is_none();
        let is_measured = has_readings || scan.spacing.is_some() && scan.needs_regridding();
        if let Some(own) = self.own_listing.take().filter(|_| scan.is_travel) {
            let sequence = stage.place(own, &mut options.clone());
            self.sequence = sequence.map_err(|error| error.at(&self.location))?;
        } else if is_measured && !scan.is_centred && count == scan.exposures() {
            self.sequence = scan.clone();
        } else {
            ensure!(
                !has_readings,
                "{}: has {count} frames and no positions; a --reference for a stage's readings must hold \
                 its own, or be taken at the scan's {} positions",
                self.location,
                scan.exposures()
            );
            // One frame is one step as the user counts them, which undersampling has divided.
            if scan.unit < 1.0 {
                self.sequence = Sequence::full_scan(count, scan.unit.recip())?;
                (self.sequence.unit, self.sequence.band) = (scan.unit, scan.band.clone());
            }
        }
        Ok(())
    }
}
