//! The bins in which the fit looks for light.

use super::Knowledge;
use super::fringes::Atoms;
use super::rig::Frame;
use super::statistics::quantile;
use crate::acquisition::Band;
use crate::forward::interferometer;
use ndarray::Array1;
use std::ops::RangeInclusive;

/// What a silicon camera can see, in nanometres.
const CAMERA_NM: (f64, f64) = (300.0, 1100.0);
/// The prior variance of light outside a band that was given, against that inside. The fit looks
/// there too, so that light which the band cuts off is reported and does not bend the rest.
const OUTSIDE: f64 = 1e-4;
/// A band of fewer bins than this is not taken for the camera's.
const FEWEST_BINS: usize = 8;
/// The solve grows with the cube of the bins, and takes seconds at this many for each component.
pub(super) const MAX_BINS: usize = 540;

#[derive(Clone)]
pub(super) struct Search {
    pub bins: RangeInclusive<usize>,
    pub frequencies: Vec<f64>,
    pub envelope: Array1<f64>,
}

impl Search {
    /// The searches that what is known allows, the likeliest first.
    pub(super) fn candidates(known: &Knowledge, frames: &[Frame]) -> Vec<Self> {
        let camera = known.opd_step_nm.and_then(|step| {
            Band::new(CAMERA_NM.0, CAMERA_NM.1)
                .ok()?
                .bins(known.grid, step)
                .ok()
        });
        let camera = camera.filter(|bins| bins.clone().count() >= FEWEST_BINS);
        let whole = 1..=known.grid.bins() - 1;
        let mut positions: Vec<f64> = frames.iter().map(|frame| frame.position).collect();
        positions.sort_by(f64::total_cmp);
        let gaps = positions
            .windows(2)
            .map(|pair| pair[1] - pair[0])
            .filter(|&gap| gap > 0.0);
        // The bin of the Nyquist frequency of the closest tenth of the positions.
        let fold = (0.5 * known.grid.samples() as f64 / quantile(gaps, 0.1)) as usize;
        let ranges = match (&known.band, camera) {
            (Some(given), camera) => {
                // Beyond a table the frequencies are not known, and beyond the fold lie aliases.
                let around = camera.unwrap_or(whole);
                let around = Some(*around.start()..=fold.min(*around.end()));
                let around = around.filter(|_| known.frequencies.is_none() && *given.end() <= fold);
                let wider = around
                    .map(|bins| *bins.start().min(given.start())..=*bins.end().max(given.end()));
                vec![
                    wider
                        .filter(|bins| bins.clone().count() <= MAX_BINS / 2)
                        .unwrap_or(given.clone()),
                ]
            }
            (None, camera) => camera.into_iter().chain([whole]).collect(),
        };
        ranges
            .into_iter()
            .filter(|bins| bins.clone().count() <= MAX_BINS)
            .map(|bins| Self::over(known, bins))
            .collect()
    }

    pub(super) fn over(known: &Knowledge, bins: RangeInclusive<usize>) -> Self {
        let all = known
            .frequencies
            .clone()
            .unwrap_or_else(|| interferometer::frequencies(known.grid));
        let given = known
            .band
            .as_ref()
            .filter(|given| bins.contains(given.start()) || bins.contains(given.end()));
        let is_expected = |bin| given.is_none_or(|given| given.contains(&bin));
        Self {
            frequencies: all[bins.clone()].to_vec(),
            envelope: bins
                .clone()
                .map(|bin| if is_expected(bin) { 1.0 } else { OUTSIDE })
                .collect(),
            bins,
        }
    }

    pub(super) fn atoms(&self, known: &Knowledge) -> Atoms {
        let dyes: Vec<_> = known
            .dyes
            .iter()
            .map(|dye| dye[self.bins.clone()].to_vec())
            .collect();
        Atoms::new(self.envelope.clone(), &dyes)
    }

    /// The frequencies at which light is expected.
    pub(super) fn expected(&self) -> impl Iterator<Item = f64> {
        let each = self.frequencies.iter().zip(&self.envelope);
        each.filter_map(|(&frequency, &height)| (height > OUTSIDE).then_some(frequency))
    }
}
