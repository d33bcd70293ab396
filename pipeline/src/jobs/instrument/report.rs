//! What an import found. It is printed, and stored in `dataset.json` as `calibration`.

use super::view::Prepared;
use fti_operators::acquisition::{Scheme, Shape};
use fti_operators::calibration::{Calibrated, Findings};
use fti_operators::finding::{Code, Finding, Verdict};
use serde::{Deserialize, Serialize};

/// The planes of the file of maps.
pub(super) const MAPS: [&str; 6] = ["dc", "drift", "origin", "angle", "unmeasured", "dead"];

/// The record of an import.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// Where the frames were.
    pub input: String,
    /// Their format.
    pub format: String,
    /// Their number type.
    pub dtype: String,
    /// The order of the file's axes.
    pub axes: String,
    /// Why that order was taken.
    pub axes_reason: String,
    /// How many frames there are.
    pub frames: usize,
    /// Their size.
    pub shape: Shape,
    /// The size of a pixel at the specimen, if it was given or the file has it.
    #[serde(default)]
    pub pixel_size_um: Option<super::PixelSize>,
    /// Whether all pixels were lit in each frame.
    pub scheme: Scheme,
    /// The OPD step.
    pub opd_step_nm: f64,
    /// What holds for the whole image.
    #[serde(flatten)]
    pub findings: Findings,
    /// The position of zero OPD, on the scale of `--opd-origin`.
    pub origin: Extent,
    /// The origin that was given, if one was.
    #[serde(default)]
    pub given_origin: Option<f64>,
    /// The mean phase that the origin does not explain, in radians. Near ±π, the burst is negative.
    pub angle: f64,
    /// The DC level, less the dark level.
    pub dc: Extent,
    /// The baseline's rise or fall during the scan.
    pub drift: Extent,
    /// The dark level, if a dark frame was given.
    pub dark: Option<Extent>,
    /// The value from which a sample counts as not measured, if there is one.
    pub saturation: Option<f32>,
    /// The samples that were kept.
    pub samples: u64,
    /// The samples that were saturated or not numbers.
    pub saturated_samples: u64,
    /// The pixels that have such a sample.
    pub saturated_pixels: u64,
    /// The pixels that never respond, and so keep no sample.
    pub dead_pixels: u64,
    /// A digest of the options and of the files' sizes and times, by which a rerun is recognised.
    pub(crate) stamp: String,
}

/// How a value varies over the pixels that have samples.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Extent {
    /// The lowest.
    pub min: f64,
    /// The mean.
    pub mean: f64,
    /// The highest.
    pub max: f64,
}

impl Extent {
    pub(super) fn times(self, factor: f64) -> Self {
        let [min, mean, max] = [self.min, self.mean, self.max].map(|value| value * factor);
        Self { min, mean, max }
    }
}

/// What a report needs to know of some pixels.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct PixelTotals {
    pub(super) live_pixels: u64,
    /// Of the origin, the DC, the drift, the dark level, and the angle's sine and cosine.
    pub(super) extents: [Extent; 6],
    pub(super) samples: u64,
    pub(super) saturated_samples: u64,
    pub(super) saturated_pixels: u64,
    pub(super) dead_pixels: u64,
    /// Measured, but beyond the grid.
    pub(super) cropped_samples: u64,
    pub(super) spikes: u64,
    pub(super) hot_pixels: u64,
}

impl PixelTotals {
    /// One pixel, as it was before and after its calibration.
    pub(super) fn of(pixel: &Calibrated, before: &Prepared, dark: f64) -> Self {
        if pixel.is_dead {
            return Self {
                dead_pixels: 1,
                ..Self::default()
            };
        }
        let kept = pixel.interferogram.samples.len();
        let values = [
            pixel.origin,
            pixel.dc - dark,
            pixel.drift,
            dark,
            pixel.angle.sin(),
            pixel.angle.cos(),
        ];
        Self {
            live_pixels: u64::from(kept > 0),
            extents: values.map(|value| Extent {
                min: value,
                mean: value,
                max: value,
            }),
            samples: kept as u64,
            saturated_samples: before.saturated as u64,
            saturated_pixels: u64::from(before.saturated > 0),
            dead_pixels: 0,
            cropped_samples: (before.trace.values.len() - pixel.unmeasured - kept) as u64,
            spikes: before.outliers.spikes.len() as u64,
            hot_pixels: before.outliers.is_hot.into(),
        }
    }

    /// Adds what the totals tell. Those that the report has figures for need no note.
    pub(super) fn add_findings(&self, findings: &mut Findings) {
        let news = |code, message: String| Finding::new(code, Verdict::Good, message);
        let (cropped, dead) = (self.cropped_samples, self.dead_pixels);
        if cropped > 0 {
            let message = format!("{cropped} samples lie beyond the grid, and were dropped");
            findings.note(news(Code::BeyondGrid, message));
        }
        if self.saturated_samples > 0 {
            let message = format!(
                "{} samples in {} pixels are saturated or not numbers, and count as not measured",
                self.saturated_samples, self.saturated_pixels
            );
            findings.coded.push(news(Code::Saturated, message));
        }
        let outliers = [
            (self.spikes, "spikes count as not measured"),
            (
                self.hot_pixels,
                "pixels are hot, and their excess was taken off with the DC",
            ),
        ];
        let outliers = outliers.iter().filter(|own| own.0 > 0);
        let outliers =
            Vec::from_iter(outliers.map(|(count, text)| format!("about {count} {text}")));
        if !outliers.is_empty() {
            findings.note(news(Code::Outliers, outliers.join("; ")));
        }
        if dead > 0 {
            let message = format!("{dead} pixels never change, and count as not measured");
            findings.coded.push(news(Code::DeadPixels, message));
        }
    }

    pub(super) fn with(self, other: Self) -> Self {
        let live_pixels = self.live_pixels + other.live_pixels;
        let share = other.live_pixels as f64 / live_pixels.max(1) as f64;
        let merge = |at: usize| match (self.extents[at], other.extents[at]) {
            (own, _) if other.live_pixels == 0 => own,
            (_, theirs) if self.live_pixels == 0 => theirs,
            (a, b) => Extent {
                min: a.min.min(b.min),
                mean: a.mean + share * (b.mean - a.mean),
                max: a.max.max(b.max),
            },
        };
        Self {
            live_pixels,
            extents: std::array::from_fn(merge),
            samples: self.samples + other.samples,
            saturated_samples: self.saturated_samples + other.saturated_samples,
            saturated_pixels: self.saturated_pixels + other.saturated_pixels,
            dead_pixels: self.dead_pixels + other.dead_pixels,
            cropped_samples: self.cropped_samples + other.cropped_samples,
            spikes: self.spikes + other.spikes,
            hot_pixels: self.hot_pixels + other.hot_pixels,
        }
    }
}
