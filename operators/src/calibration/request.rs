//! What a calibration is told, and what it reports.

use super::baseline::MAX_DEGREE;
use crate::acquisition::{Interferogram, OpdGrid};
use crate::error::ensure;
use crate::finding::Finding;
use crate::{Result, named_enum};
use serde::{Deserialize, Serialize};
use std::ops::RangeInclusive;

/// The farthest from 0, in steps. Single precision still tells whole steps apart there.
pub(super) const MAX_POSITION: u32 = 1 << 24;

/// What is known beforehand. Whatever is `None` is found from the samples.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Request {
    /// The lowest and the highest mirror position of any sample.
    pub span: RangeInclusive<i32>,
    /// Whether positions are meant to count from the origin, as a design's do. Default: no.
    pub is_centred: bool,
    /// The position of zero OPD. A phase is still fitted, and takes up any small error in this.
    pub origin: Option<f64>,
    /// Whether to fit a phase. If not, only the origin's fraction is used. Default: yes.
    pub fit_phase: bool,
    /// The degree of the polynomial in time that is taken off; 0 takes off only the DC.
    pub drift_degree: Option<usize>,
    /// The magnitude from which a sample counts as not measured. Default: none is.
    pub saturation: Option<f32>,
    /// The standard deviation of a sample.
    pub noise_sigma: Option<f64>,
    /// The grid. Samples beyond it are dropped. Default: the smallest that holds all.
    pub grid: Option<OpdGrid>,
    /// Where position 0 lies on the user's scale. It is added to the origins that are reported.
    /// Default: 0.
    pub shift: f64,
    /// The user's unit in one step, by which messages scale a position. Default: 1.
    pub unit: f64,
    /// The least degree of drift that is chosen. Default: 0.
    pub least_drift_degree: usize,
    /// The frequencies that hold light, in radians a step. A scan with gaps that samples them below
    /// the Nyquist rate needs this for its phase. Default: 0 to π.
    pub band: RangeInclusive<f64>,
}

impl Request {
    /// Nothing is known but the range of the positions.
    pub fn new(span: RangeInclusive<i32>) -> Self {
        Self {
            span,
            is_centred: false,
            origin: None,
            fit_phase: true,
            drift_degree: None,
            saturation: None,
            noise_sigma: None,
            grid: None,
            shift: 0.0,
            unit: 1.0,
            least_drift_degree: 0,
            band: 0.0..=std::f64::consts::PI,
        }
    }

    /// A position on the user's scale, less the rounding error of shifting it there and back.
    pub(super) fn shown(&self, position: f64) -> f64 {
        ((position + self.shift) * self.unit * 1e6).round() / 1e6
    }

    /// Refuses values that no scan could have.
    pub fn validate(&self) -> Result<()> {
        let (first, last) = (f64::from(*self.span.start()), f64::from(*self.span.end()));
        let most = OpdGrid::MAX_SAMPLES as f64;
        ensure!(
            (1.0..=most).contains(&(last - first)) && first.abs() <= f64::from(MAX_POSITION),
            "a scan over the positions {first} to {last} must span 2 to {most} steps, within \
             ±{MAX_POSITION}"
        );
        // A design may light one side only, and need not come near its origin.
        let slack = if self.is_centred { most } else { last - first };
        if let Some(origin) = self.origin {
            ensure!(
                (first - slack..=last + slack).contains(&origin),
                "--opd-origin {} lies far outside the scan, which covers {} to {}",
                self.shown(origin),
                self.shown(first),
                self.shown(last)
            );
        }
        ensure!(
            self.drift_degree <= Some(MAX_DEGREE),
            "--drift-degree must be at most {MAX_DEGREE}"
        );
        ensure!(
            self.saturation.is_none_or(|level| level > 0.0),
            "--saturation must be above 0"
        );
        ensure!(
            self.noise_sigma
                .is_none_or(|sigma| (0.0..=Interferogram::MAX_MAGNITUDE).contains(&sigma)),
            "--noise-sigma must lie between 0 and {:e}",
            Interferogram::MAX_MAGNITUDE
        );
        Ok(())
    }
}

named_enum! {
    /// Where a calibrated value came from.
    pub enum Source {
        /// The request.
        Given = "given",
        /// The samples themselves.
        Found = "found",
        /// A reference scan.
        Reference = "reference",
        /// Nowhere: the ideal instrument's value is assumed.
        Assumed = "assumed",
    }
}

/// What a survey found for the image as a whole.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Findings {
    /// The grid of the calibrated interferograms.
    pub grid: OpdGrid,
    /// The position that became OPD index 0, unless each pixel has its own.
    pub index_zero: Option<i32>,
    /// Where the origin came from.
    pub origin_source: Source,
    /// Where the phase came from.
    pub phase_source: Source,
    /// Whether the pixels differ measurably in origin or phase, so that each has its own.
    pub is_per_pixel: bool,
    /// The degree of the drift that is taken off.
    pub drift_degree: usize,
    /// The standard deviation of a sample, unless there were too few to tell.
    pub noise_sigma: Option<f64>,
    /// What the user should know, beyond the figures.
    pub notes: Vec<String>,
    /// The same with codes, and those figures that tell of a fault.
    #[serde(default, rename = "findings")]
    pub coded: Vec<Finding>,
}

impl Findings {
    /// Adds a finding, and its message as a note.
    pub fn note(&mut self, finding: Finding) {
        self.notes.push(finding.message.clone());
        self.coded.push(finding);
    }
}
