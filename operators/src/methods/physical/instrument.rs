//! What the fit found of the instrument, in the user's units.

use super::dyes::Dyes;
use super::first_look::FirstLook;
use super::fit::Fit;
use serde::{Deserialize, Serialize};

/// The figures of an acquisition. Those that count samples or pixels are of the fit's sample.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Instrument {
    /// The share that each dye lost over the scan. A lamp that fades steadily adds to it.
    pub bleached: Vec<f64>,
    /// The rms change of the lamp from frame to frame, as a share.
    pub flicker: f64,
    /// The rms error of the mirror's position. It needs the OPD step.
    pub jitter_nm: Option<f64>,
    /// The greatest distance between two places of the specimen.
    pub drift_px: f64,
    /// The share of the samples that were rejected.
    pub outliers: f64,
    /// The share of the samples that were saturated.
    pub saturated: f64,
    /// The share of the pixels that are hot.
    pub hot_pixels: f64,
    /// The frames that had no light, counted from 0.
    pub blank_frames: Vec<usize>,
    /// The position of the burst in the image's middle, in steps.
    pub origin: f64,
    /// The origin's rise down the image, across it, and from its middle to its corners, in steps.
    pub tilt: [f64; 3],
    /// The counts of an unlit pixel.
    pub dark_level: f64,
    /// The rms noise there, in counts.
    pub dark_noise: f64,
    /// The inverse of the gain, where the noise grows with the light.
    pub electrons_per_count: Option<f64>,
    /// Under SI, the rms width of the masks' blur.
    pub blur_px: Option<f64>,
    /// Under SI, how far the masks land from where they should, down and to the right.
    pub misalignment_px: Option<[f64; 2]>,
}

/// The course of an acquisition, with a value for each frame that has light.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Curves {
    /// When it was taken.
    pub time_s: Vec<f64>,
    /// The lamp's relative power.
    pub lamp: Vec<f64>,
    /// For each dye, what bleaching has left.
    pub left: Vec<Vec<f64>>,
    /// The specimen's place, down and to the right of that at mid-scan.
    pub shift_px: Vec<[f64; 2]>,
}

impl Instrument {
    pub(super) fn new(fit: &Fit, look: &FirstLook, dyes: &Dyes) -> Self {
        let (work, rig, fringes) = (&fit.work, &fit.work.rig, &fit.fringes);
        let shifts = || rig.frames.iter().map(|frame| frame.shift);
        let distances = shifts()
            .flat_map(|a| shifts().map(move |b| (a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2)));
        let saturated: usize = work.sheets.iter().map(|sheet| sheet.saturated).sum();
        let blur = rig.blur.as_ref().map(|blur| blur.moments());
        Self {
            bleached: dyes.left(fit, 1.0).map(|left| 1.0 - left).collect(),
            flicker: fringes.lamp.rms(),
            jitter_nm: work
                .known
                .opd_step_nm
                .map(|step| step * fringes.jitter.rms()),
            drift_px: distances.fold(0.0, f64::max).sqrt(),
            outliers: (work.noise.outliers + work.gross_spikes as f64)
                / work.noise.samples.max(1.0),
            saturated: saturated as f64 / (work.pixels() * rig.frames.len()) as f64,
            hot_pixels: work.hot_pixels as f64 / work.pixels() as f64,
            blank_frames: look.blank.clone(),
            origin: fringes.group_origin(),
            tilt: rig.tilt,
            dark_level: rig.offset * rig.unit,
            dark_noise: rig.noise.dark.sqrt() * rig.unit,
            electrons_per_count: (rig.noise.gain > 0.0)
                .then(|| (rig.noise.gain * rig.unit).recip()),
            blur_px: blur.map(|(_, width)| width),
            misalignment_px: blur.map(|(offset, _)| offset),
        }
    }
}

impl Curves {
    pub(super) fn new(fit: &Fit, dyes: &Dyes) -> Self {
        let (frames, exposures) = (&fit.work.rig.frames, fit.work.schedule.exposures());
        let mut left = vec![Vec::new(); dyes.spectra.len()];
        for frame in frames {
            left.iter_mut()
                .zip(dyes.left(fit, frame.dose))
                .for_each(|(curve, left)| curve.push(left));
        }
        Self {
            time_s: frames
                .iter()
                .map(|frame| exposures[frame.exposure].time_s)
                .collect(),
            lamp: fit
                .fringes
                .lamp
                .values
                .iter()
                .map(|lamp| 1.0 + lamp)
                .collect(),
            left,
            shift_px: frames.iter().map(|frame| frame.shift).collect(),
        }
    }
}
