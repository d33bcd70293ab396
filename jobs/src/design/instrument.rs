//! The flags of `fti design` that describe the instrument: its dose, its faults and its stage.

use fti_operators::acquisition::Band;
use fti_operators::adaptive::{Conditions, Designer};
use fti_pipeline::design::Stage;
use fti_pipeline::simulate::{Faults, MicroscopeOptions, Numbers};
use fti_pipeline::{Error, Location, Result, check_limits};
use std::ops::RangeInclusive;

#[derive(clap::Args)]
#[command(next_help_heading = "Self-calibrating pattern", about = None, long_about = None)]
#[group(skip)]
pub(super) struct Calibrating {
    /// Choose positions, and an order of play, that need no reference scan and show the bleaching
    #[arg(long, conflicts_with_all = ["density", "no_repeats", "snr_db"])]
    pub(super) self_calibrating: bool,
    /// The dose: what the mean pixel gives over the whole scan (default: 200000)
    #[arg(long, value_name = "P", requires = "self_calibrating")]
    photons: Option<f64>,
    /// The camera's rms read noise (default: 1.6)
    #[arg(long, value_name = "ELECTRONS", requires = "self_calibrating")]
    read_noise_e: Option<f64>,
    /// Plan for so many times the ordinary faults of `fti simulate --raw` (default: 1; in the infrared 0)
    #[arg(long, value_name = "FACTOR", requires = "self_calibrating")]
    fault_factor: Option<f64>,
    /// The share of each dye that is lost over the scan, in place of the ordinary
    #[arg(long, value_name = "SHARE,...", requires = "self_calibrating")]
    bleached: Option<Numbers>,
    /// The lamp's rms change from frame to frame, likewise
    #[arg(long, value_name = "SHARE", requires = "self_calibrating")]
    flicker: Option<f64>,
    /// The rms error of the OPD, likewise
    #[arg(long, value_name = "NM", requires = "self_calibrating")]
    jitter_nm: Option<f64>,
    /// The positions that the mirror can reach, from the origin (default: -N/8 to N/2)
    #[arg(long, value_name = "LOW:HIGH", requires = "self_calibrating", allow_hyphen_values = true, value_parser = range)]
    travel_steps: Option<RangeInclusive<i32>>,
}

fn range(text: &str) -> Result<RangeInclusive<i32>> {
    let number = |part: &str| part.trim().parse().ok();
    let ends = (text.split_once(':')).and_then(|(low, high)| number(low).zip(number(high)));
    ends.map(|(low, high)| low..=high)
        .ok_or_else(|| Error::Input(format!("{text:?} is not a range of steps such as -64:256")))
}

impl Calibrating {
    /// What to plan for, if the pattern is to calibrate itself.
    pub(super) fn conditions(
        &self,
        opd_step_nm: f64,
        band: Option<Band>,
    ) -> Result<Option<Conditions>> {
        if !self.self_calibrating {
            return Ok(None);
        }
        let mut options = MicroscopeOptions::default();
        let is_steady = self.fault_factor.is_none() && band.is_some_and(Designer::is_infrared);
        options.faults = Some(if is_steady {
            Faults::Aligned
        } else {
            Faults::Ordinary
        });
        (options.photons, options.read_noise_e) = (self.photons, self.read_noise_e);
        (options.fault_factor, options.bleached) = (self.fault_factor, self.bleached.clone());
        (options.flicker, options.jitter_nm) = (self.flicker, self.jitter_nm);
        let mut conditions = Conditions::new(options.microscope(opd_step_nm, 0)?);
        conditions.travel.clone_from(&self.travel_steps);
        Ok(Some(conditions))
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Stage", about = None, long_about = None)]
#[group(skip)]
#[command(group = clap::ArgGroup::new("stage").args(["opd_per_travel", "wavelength_table"]).requires("opd_step_nm"))]
pub(super) struct StageFlags {
    /// Also write the column position_mm, for a stage that changes the OPD by so many times its way: 2 in a Michelson
    #[arg(long, value_name = "RATIO")]
    opd_per_travel: Option<f64>,
    /// The same for a birefringent wedge, from its table of nm and fringes per mm
    #[arg(long, value_name = "FILE")]
    wavelength_table: Option<String>,
    /// The stage's reading at zero OPD (default: 0)
    #[arg(long, value_name = "MM", requires = "stage")]
    stage_zero_mm: Option<f64>,
}

impl StageFlags {
    pub(super) fn stage(&self, opd_step_nm: Option<f64>) -> Result<Option<Stage>> {
        check_limits([
            (
                "--opd-per-travel",
                self.opd_per_travel.map(f64::abs),
                1e-6..=1e3,
            ),
            ("--stage-zero-mm", self.stage_zero_mm, -1e4..=1e4),
        ])?;
        let mut opd_per_travel = self.opd_per_travel;
        if let Some((file, step)) = self.wavelength_table.as_ref().zip(opd_step_nm) {
            opd_per_travel = Some(Stage::wedge_opd_per_travel(&Location::parse(file)?, step)?);
        }
        let stage = |(step, ratio)| Stage::new(self.stage_zero_mm.unwrap_or(0.0), step, ratio);
        Ok(opd_step_nm.zip(opd_per_travel).map(stage))
    }
}
