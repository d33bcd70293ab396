//! Raw frames, wherever they are kept: in a data set's record, or still in the camera's file.

use crate::Result;
use crate::error::ensure;
use fti_operators::acquisition::{Band, OpdGrid, Recording, Schedule, Window};
use fti_operators::internal::optics::Optics;
use serde::{Deserialize, Serialize};

/// Gives the raw counts of any part of an image, to any thread.
pub(crate) trait FrameSource: Sync {
    /// The smallest rectangle that holds all pixels.
    fn window(&self) -> Window;

    /// The exposures, with their true positions in steps of the cube's grid.
    fn schedule(&self) -> &Schedule;

    /// What was given or found before.
    fn known(&self) -> &Known;

    /// The counts of each window. They may overlap, and cost less together than one by one.
    fn read_each(&self, windows: &[Window]) -> Result<Vec<Recording>>;

    /// Fails if the counts have changed since they were opened. A source that notices so itself, as it
    /// reads, has nothing to do.
    fn check_unchanged(&self) -> Result<()> {
        Ok(())
    }

    /// The counts of one window.
    fn read(&self, window: &Window) -> Result<Recording> {
        Ok(self.read_each(std::slice::from_ref(window))?.remove(0))
    }
}

/// What is known of an acquisition besides its schedule. Origins are on the schedule's scale.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Known {
    pub(crate) opd_step_nm: Option<f64>,
    pub(crate) grid: Option<OpdGrid>,
    /// The band that the pattern was designed for.
    pub(crate) band_nm: Option<Band>,
    /// Whether the positions are meant to count from the origin, as a design's do.
    pub(crate) is_centred: bool,
    pub(crate) given_origin: Option<f64>,
    /// `None` before an import, and if that only took over a given or designed origin. Where no
    /// phase fitted, it is the strongest fringe with an angle of 0.
    pub(crate) found_origin: Option<FoundOrigin>,
    /// The magnitude from which a count is saturated.
    pub(crate) saturation: Option<f32>,
    /// The mean count without light. It has not been taken off.
    pub(crate) dark_level: Option<f64>,
    /// The side of the squares of camera pixels that were averaged.
    pub(crate) bin: Option<usize>,
    pub(crate) pixel_size_um: Option<fti_formats::PixelSize>,
    /// A wedge's frequencies, the wavelengths that the scan tells apart, and the spectral response.
    pub(crate) optics: Optics,
}

/// An import's fit of the fringes `cos(angle − ω·(position − origin))`, over all pixels.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct FoundOrigin {
    pub(crate) min: f64,
    pub(crate) mean: f64,
    pub(crate) max: f64,
    /// In radians. Near ±π, the burst is dark.
    pub(crate) angle: f64,
}

/// Fails unless each window has pixels, and lies within `image`.
pub(crate) fn check_windows(windows: &[Window], image: &Window) -> Result<()> {
    for Window { rows, cols } in windows {
        let is_within = [(rows, &image.rows), (cols, &image.cols)]
            .iter()
            .all(|(part, all)| !part.is_empty() && all.start <= part.start && part.end <= all.end);
        ensure!(
            is_within,
            "rows {rows:?} and columns {cols:?} are not within rows {:?} and columns {:?}",
            image.rows,
            image.cols
        );
    }
    Ok(())
}
