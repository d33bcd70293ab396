//! What a user may say about raw frames. The fields are the flags of `fti import`, and the keys of
//! a batch's `[import]`.

use crate::error::ensure;
use crate::{Error, Result};
use fti_formats::PixelSize;
use fti_formats::stack::{Axes, Place};
use fti_operators::acquisition::{Band, Density};
use serde::{Deserialize, Serialize};

/// The position of zero OPD, written `auto` or as a number.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase", expecting = "expected \"auto\" or a number")]
#[non_exhaustive]
pub enum Origin {
    /// Found from the burst.
    #[default]
    Auto,
    /// A frame number from 0, or a value on the scale of the positions' file. It may be fractional.
    #[serde(untagged)]
    At(f64),
}

impl std::str::FromStr for Origin {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.parse() {
            _ if text == "auto" => Ok(Self::Auto),
            Ok(position) if f64::is_finite(position) => Ok(Self::At(position)),
            _ => Err(Error::Input(format!(
                "{text:?} is neither auto nor a position such as 68.5"
            ))),
        }
    }
}

/// How to read and calibrate frames. What is left out is read from the file or found from the data.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields)]
#[command(next_help_heading = "Frames", about = None, long_about = None)]
#[group(skip)]
#[non_exhaustive]
pub struct ImportOptions {
    /// A file of these options, for all scans of one instrument; flags override it
    #[arg(long, value_name = "FILE.toml")]
    pub instrument: Option<String>,
    /// The OPD between neighbouring mirror positions: twice the mirror's own step in a Michelson. With
    /// measured positions it only sets the grid, and may be left out
    #[arg(long, value_name = "STEP")]
    pub opd_step_nm: Option<f64>,
    /// The order of the array's axes, such as opd,row,col or yxz, or time,opd,row,col for a series (default: from the file)
    #[arg(long, value_name = "ORDER")]
    pub axes: Option<Axes>,
    /// The array to read from a MAT, HDF5 or Zarr file that holds several
    #[arg(long, value_name = "NAME", visible_alias = "dataset")]
    pub variable: Option<String>,
    /// The channel to keep of a stack that has several, from 0
    #[arg(long, value_name = "INDEX")]
    pub channel: Option<usize>,
    /// The one acquisition to read of a series, such as time=3,z=0 or well=B2,position=1, from 0
    #[arg(long, value_name = "PLACE")]
    pub at: Option<Place>,
    /// The file of a series, which its acquisitions need not open again.
    #[arg(skip)]
    #[serde(skip)]
    pub(crate) opened: super::Reused,
    /// The size of a pixel at the specimen, or HEIGHT:WIDTH, for the exports (default: from the file)
    #[arg(long, value_name = "SIZE")]
    pub pixel_size_um: Option<PixelSize>,
    /// A pattern from `fti design`, or each frame's position and time (default: a full scan)
    #[arg(long, value_name = "FILE.csv", visible_aliases = ["pattern", "design"])]
    pub positions: Option<String>,
    /// Under structured light, a stack that is above 0 where each frame lit a pixel
    #[arg(long, value_name = "STACK")]
    pub masks: Option<String>,
    /// Only these rows and columns, from 0 and without the ends
    #[arg(long, value_name = "ROW:ROW,COL:COL")]
    pub region: Option<super::Region>,
    /// Average squares of this many pixels a side
    #[arg(long, value_name = "SIDE")]
    pub bin: Option<usize>,
    /// The grid; samples beyond it are dropped (default: the smallest that holds all)
    #[arg(long, value_name = "N")]
    pub opd_samples: Option<usize>,
    /// What the positions were drawn from, for density weights
    #[arg(long)]
    pub density: Option<Density>,
    /// The band that holds all light; reconstructions keep to it, and an undersampled scan needs it
    #[arg(long, value_name = "LOW:HIGH")]
    pub band_nm: Option<Band>,

    /// A birefringent wedge's fringes per mm of travel at each wavelength in nm, as two rows or two columns
    #[arg(long, value_name = "FILE", help_heading = "Stage")]
    pub wavelength_table: Option<String>,
    /// The OPD for each unit of a stage's travel: 2 for a Michelson
    #[arg(long, value_name = "RATIO", help_heading = "Stage")]
    pub opd_per_travel: Option<f64>,
    /// The stage's travel in one step, for a scan whose readings were not recorded
    #[arg(long, value_name = "STEP", help_heading = "Stage")]
    pub travel_step_um: Option<f64>,
    /// The stage's readings in mm and a laser's signal, as two rows or two columns; corrects the stage
    #[arg(long, value_name = "FILE", help_heading = "Stage")]
    pub laser_scan: Option<String>,

    /// The position of zero OPD: a frame from 0, a stage's reading, or else in steps on the scale of --positions (default: auto)
    #[arg(long, value_name = "auto|POSITION", help_heading = "Calibration")]
    pub opd_origin: Option<Origin>,
    /// A full scan by the same instrument, which gives each pixel's origin and phase
    #[arg(long, value_name = "STACK", help_heading = "Calibration")]
    pub reference: Option<String>,
    /// The frame of the reference at which the mirror stood at the pattern's opd_index 0
    #[arg(long, value_name = "FRAME", help_heading = "Calibration")]
    pub reference_zero: Option<i32>,
    /// Fit no phase: the burst is positive and symmetric about the origin
    #[arg(long, help_heading = "Calibration")]
    pub no_phase: bool,
    /// A frame or a stack taken without light, which is taken off the reported DC
    #[arg(long, value_name = "FILE", help_heading = "Calibration")]
    pub dark: Option<String>,
    /// A frame or a scan of an even field, by which each pixel is divided
    #[arg(long, value_name = "FILE", help_heading = "Calibration")]
    pub flat_field: Option<String>,
    /// A frame, or a scan at the same positions, without the specimen; it is subtracted
    #[arg(long, value_name = "FILE", help_heading = "Calibration")]
    pub background: Option<String>,
    /// The instrument's response at each wavelength in nm, as `fti calibrate` writes; spectra are divided by it
    #[arg(long, value_name = "FILE.csv", help_heading = "Calibration")]
    pub response: Option<String>,
    /// The value from which a sample counts as not measured; inf for none (default: the camera's ceiling)
    #[arg(long, value_name = "LEVEL", help_heading = "Calibration")]
    pub saturation: Option<f32>,
    /// The degree of the drift in time, up to 16; 0 takes off only the DC (default: as the data need)
    #[arg(long, value_name = "DEGREE", help_heading = "Calibration")]
    pub drift_degree: Option<usize>,
    /// The standard deviation of the noise on a sample (default: estimated)
    #[arg(long, value_name = "S", help_heading = "Calibration")]
    pub noise_sigma: Option<f64>,
}

impl ImportOptions {
    /// Checks what can be checked without the frames, and returns the OPD step.
    pub(crate) fn validate(&self) -> Result<f64> {
        self.check()?;
        let missing = || Error::Input("the OPD step is unknown; give it with --opd-step-nm".into());
        self.opd_step_nm.ok_or_else(missing)
    }

    /// The same for options whose step the frames may yet give.
    pub(super) fn check(&self) -> Result<()> {
        crate::check_opd_step(self.opd_step_nm)?;
        crate::check_limits([
            ("--opd-per-travel", self.opd_per_travel, 1e-5..=100.0),
            ("--travel-step-um", self.travel_step_um, 1e-4..=1e4),
        ])?;
        ensure!(
            self.wavelength_table.is_none() || self.opd_per_travel.is_none(),
            "give --wavelength-table for a wedge or --opd-per-travel for a mirror, not both"
        );
        ensure!(
            self.reference.is_none() || self.origin().is_none(),
            "give --opd-origin or --reference, not both; --reference-zero aligns a pattern with its reference"
        );
        ensure!(
            self.reference.is_some() || self.reference_zero.is_none(),
            "--reference-zero needs --reference"
        );
        Ok(())
    }

    /// The acquisition that `--at` and `--channel` pick.
    pub(crate) fn place(&self) -> Result<Place> {
        let mut place = self.at.clone().unwrap_or_default();
        ensure!(
            place.channel.zip(self.channel).is_none_or(|(a, b)| a == b),
            "--at and --channel name different channels; give one of them"
        );
        place.channel = place.channel.or(self.channel);
        Ok(place)
    }

    pub(super) fn origin(&self) -> Option<f64> {
        match self.opd_origin? {
            Origin::Auto => None,
            Origin::At(position) => Some(position),
        }
    }

    /// The options that name further files.
    #[doc(hidden)]
    pub fn files(&mut self) -> impl Iterator<Item = &mut String> {
        [
            &mut self.instrument,
            &mut self.positions,
            &mut self.masks,
            &mut self.reference,
            &mut self.dark,
            &mut self.wavelength_table,
            &mut self.laser_scan,
            &mut self.flat_field,
            &mut self.background,
            &mut self.response,
        ]
        .into_iter()
        .flatten()
    }
}
