//! What the fit is told.

use crate::Result;
use crate::acquisition::{OpdGrid, Recording, Schedule, Window};
use crate::error::ensure;
use crate::solver::Simd;
use crate::threads::map_on_threads;
use std::ops::RangeInclusive;

/// What is known of an acquisition before its frames are seen.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Knowledge {
    /// All pixels.
    pub image: Window,
    /// The grid of the cube, in whose steps the positions are.
    pub grid: OpdGrid,
    /// The length of a step.
    pub opd_step_nm: Option<f64>,
    /// The bins of the cube that may have light.
    pub band: Option<RangeInclusive<usize>>,
    /// `ω` of every one-sided bin, in radians a step, where it is not a Michelson's `2πv/N`.
    pub frequencies: Option<Vec<f64>>,
    /// Where the origin is expected.
    pub origin: Option<f64>,
    /// Whether the user gave that.
    pub is_origin_given: bool,
    /// The magnitude from which a count is saturated.
    pub saturation: Option<f32>,
    /// The camera's offset, in counts.
    pub dark_level: Option<f64>,
    /// The inverse of its gain.
    pub electrons_per_count: Option<f64>,
    /// Spectra that the specimen may hold, over all one-sided bins.
    pub dyes: Vec<Vec<f64>>,
    /// The vector instructions. They do not change the result.
    pub simd: Simd,
    /// The threads that learn. They do not change it either.
    pub threads: usize,
}

impl Knowledge {
    /// Nothing but the image and the grid.
    pub fn new(image: Window, grid: OpdGrid) -> Self {
        Self {
            image,
            grid,
            opd_step_nm: None,
            band: None,
            frequencies: None,
            origin: None,
            is_origin_given: false,
            saturation: None,
            dark_level: None,
            electrons_per_count: None,
            dyes: Vec::new(),
            simd: Simd::Auto,
            threads: 1,
        }
    }

    /// Maps over the sheets of a sample, or parts of them, on its threads and with its instructions.
    pub(super) fn on_threads<T: Send, R: Send>(
        &self,
        items: impl ExactSizeIterator<Item = T> + Send,
        work: impl Fn(T) -> R + Sync,
    ) -> Vec<R> {
        map_on_threads(self.threads, items, |item| {
            let _choice = self.simd.choose();
            work(item)
        })
    }

    /// Refuses parts that do not go together.
    pub(super) fn check(&self, schedule: &Schedule, patches: &[Recording]) -> Result<()> {
        let (bins, exposures) = (self.grid.bins(), schedule.exposures().len());
        ensure!(!patches.is_empty(), "the fit needs some pixels");
        for patch in patches {
            let Window { rows, cols } = patch.window();
            let is_within = [(rows, &self.image.rows), (cols, &self.image.cols)]
                .iter()
                .all(|(part, all)| all.start <= part.start && part.end <= all.end);
            ensure!(
                is_within,
                "rows {rows:?} and columns {cols:?} are not within the image"
            );
            ensure!(
                patch.exposures() == exposures,
                "there are {} frames, but {exposures} positions",
                patch.exposures()
            );
        }
        for values in self.dyes.iter().chain(&self.frequencies) {
            ensure!(
                values.len() == bins,
                "{} values were given for {bins} bins",
                values.len()
            );
        }
        let is_band = |band: &RangeInclusive<usize>| !band.is_empty() && *band.end() < bins;
        ensure!(
            self.band.as_ref().is_none_or(is_band),
            "the band is not within the {bins} bins"
        );
        let is_positive = |gain: f64| gain > 0.0 && gain.is_finite();
        ensure!(
            self.electrons_per_count.is_none_or(is_positive),
            "the electrons a count must be positive"
        );
        Ok(())
    }
}
