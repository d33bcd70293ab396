//! What a user may choose. The fields are the flags of `fti reconstruct` and the keys of job files.

use super::Method;
use crate::choice;
use fti_operators::acquisition::{Band, Density};
use fti_operators::calibration::{Apodization, PhaseCorrection};
use fti_operators::named_enum;
use fti_operators::solver::{Domain, Simd, SpatialBasis, Weights};
use serde::{Deserialize, Serialize};

named_enum! {
    /// A named set of defaults.
    pub enum Preset {
        /// The complex domain and density weights, with `power:1` unless a density is known.
        Paper = "paper",
    }
}

named_enum! {
    /// What is assumed to be sparse.
    pub enum Prior {
        /// Each pixel's spectrum, alone.
        Spectral = "spectral",
        /// The whole volume, in space and along the spectrum.
        Joint = "joint",
    }
}

/// The settings of a reconstruction. What is left out comes from the preset, then from the data
/// set's own description, then from the data or a default.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields)]
#[command(next_help_heading = "Problem", about = None, long_about = None)]
#[group(skip)]
#[non_exhaustive]
pub struct Options {
    /// How spectra are recovered; auto takes what suits the data (default: l1)
    #[arg(long, value_parser = choice::<Method>(Method::NAMES))]
    pub method: Option<Method>,
    /// The paper's settings: complex domain, density weights
    #[arg(long, value_parser = choice::<Preset>(Preset::NAMES))]
    pub preset: Option<Preset>,
    /// One problem per pixel, or one for the volume (default: spectral for CI, joint for SI)
    #[arg(long, value_parser = choice::<Prior>(Prior::NAMES))]
    pub prior: Option<Prior>,
    /// The 2-D Haar basis of the joint prior (default: isotropic)
    #[arg(long, value_parser = choice::<SpatialBasis>(SpatialBasis::NAMES))]
    pub spatial_basis: Option<SpatialBasis>,
    /// What a spectrum may be (default: even)
    #[arg(long, value_parser = choice::<Domain>(Domain::NAMES))]
    pub domain: Option<Domain>,
    /// How the residual is weighted (default: uniform)
    #[arg(long, value_parser = choice::<Weights>(Weights::NAMES))]
    pub weights: Option<Weights>,
    /// What the OPD indices were drawn from: power:EXPONENT, uniform or optimal
    #[arg(long)]
    pub density: Option<Density>,
    /// The positions of a full scan; rounded up to a power of two
    #[arg(long, value_name = "N")]
    pub opd_samples: Option<usize>,
    /// The standard deviation of the noise on a sample
    #[arg(long, value_name = "S", allow_negative_numbers = true)]
    pub noise_sigma: Option<f64>,
    /// The allowed residual itself, in place of --noise-sigma
    #[arg(long, value_name = "E", allow_negative_numbers = true)]
    pub epsilon: Option<f64>,
    /// The OPD between neighbouring positions
    #[arg(long, value_name = "STEP", allow_negative_numbers = true)]
    pub opd_step_nm: Option<f64>,
    /// The spectrum is zero outside these wavelengths
    #[arg(long, value_name = "LOW:HIGH")]
    pub band_nm: Option<Band>,
    /// Also store the abundance of these dyes: a CSV with a column of nanometres, and one for each dye
    #[arg(long, value_name = "FILE.csv")]
    pub dyes: Option<String>,
    /// Suggest a name for each component from these dyes: a CSV like that of --dyes, with up to 4096
    #[arg(long, value_name = "FILE.csv")]
    pub dye_library: Option<String>,
    /// Each pixel's samples carry an unknown constant (default: true for imported frames)
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub free_offset: Option<bool>,
    /// The relative duality gap at which a solve stops (default: 1e-3)
    #[arg(long, allow_negative_numbers = true)]
    pub tolerance: Option<f64>,
    /// The most iterations of one solve (default: 20000)
    #[arg(long, value_name = "COUNT")]
    pub max_iterations: Option<u32>,
    /// Solve square tiles of this many pixels a side apart, for a volume beyond memory; seams show
    #[arg(long, value_name = "SIDE")]
    pub independent_tiles: Option<usize>,
    /// Also store the solution as solved, in the columns `real` and `imag`
    #[arg(long)]
    pub two_sided: bool,
    /// Do not estimate the error, for which a small part of the image is solved again
    #[arg(long)]
    pub no_error_estimate: bool,
    /// Keep the spectra that this run learned from raw frames, and fit only the instrument anew
    #[arg(long, value_name = "RUN", help_heading = "Adaptive")]
    pub model: Option<String>,
    /// The camera's count without light (default: from --dark, or estimated)
    #[arg(
        long,
        value_name = "COUNT",
        allow_negative_numbers = true,
        help_heading = "Adaptive"
    )]
    pub camera_offset: Option<f64>,
    /// The inverse of the camera's gain (default: estimated)
    #[arg(
        long,
        value_name = "ELECTRONS",
        allow_negative_numbers = true,
        help_heading = "Adaptive"
    )]
    pub electrons_per_count: Option<f64>,
    /// The apodization window (default: boxcar)
    #[arg(long, value_name = "NAME", value_parser = choice::<Apodization>(Apodization::NAMES), help_heading = "Nyquist")]
    pub window: Option<Apodization>,
    /// Where the phase comes from (default: mertz for imported frames, else stored)
    #[arg(long, value_parser = choice::<PhaseCorrection>(PhaseCorrection::NAMES), help_heading = "Nyquist")]
    pub phase: Option<PhaseCorrection>,
    /// The samples on each side of the origin that give the Mertz phase (default: 256)
    #[arg(long, value_name = "COUNT", help_heading = "Nyquist")]
    pub phase_samples: Option<usize>,
    /// A power of two by which the spectral axis is made finer (default: 1)
    #[arg(long, value_name = "FACTOR", help_heading = "Nyquist")]
    pub zero_fill: Option<usize>,
    /// The vector instructions to use (default: auto)
    #[arg(long, value_parser = choice::<Simd>(Simd::NAMES), help_heading = "Execution")]
    pub simd: Option<Simd>,
    /// How often a joint solve saves its state (default: 120)
    #[arg(long, value_name = "SECONDS", help_heading = "Execution")]
    pub checkpoint_seconds: Option<f64>,
}

impl Options {
    /// The locations that they name.
    #[doc(hidden)]
    pub fn files(&self) -> impl Iterator<Item = String> {
        let all = [&self.dyes, &self.dye_library, &self.model];
        all.into_iter().flatten().cloned()
    }

    /// Those that were given and that the result depends on.
    pub(crate) fn request(&self) -> serde_json::Map<String, serde_json::Value> {
        let relevant = Self {
            simd: None,
            checkpoint_seconds: None,
            ..self.clone()
        };
        let mut fields = crate::document::fields(&relevant);
        fields.retain(|key, value| {
            !(value.is_null() || key == "no_error_estimate" && *value == false)
        });
        fields
    }
}
