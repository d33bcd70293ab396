//! What a user may say about a simulated microscope. The fields are the flags of
//! `fti simulate --raw`, and with underscores the keys of a job file.

use crate::error::ensure;
use crate::{Error, Result, check_limits, choice};
use fti_operators::simulator::Microscope;
use serde::{Deserialize, Serialize};

/// A usual dose: about 2000 electrons a sample in a scan of 100 frames.
const PHOTONS: f64 = 2e5;

/// One number or a few. A flag writes `0.3,0.5`, and a job file that or a list.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Written")]
pub struct Numbers(pub Vec<f64>);

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a number or a list of numbers")]
enum Written {
    One(f64),
    List(Vec<f64>),
    Text(String),
}

impl TryFrom<Written> for Numbers {
    type Error = Error;

    fn try_from(written: Written) -> Result<Self> {
        match written {
            Written::One(number) => Ok(Self(vec![number])),
            Written::List(numbers) => Ok(Self(numbers)),
            Written::Text(text) => text.parse(),
        }
    }
}

impl std::str::FromStr for Numbers {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let numbers: Result<_, _> = text.split(',').map(|part| part.trim().parse()).collect();
        let fault = |_| Error::Input(format!("{text:?} is not a list such as 0.3,0.5"));
        numbers.map(Self).map_err(fault)
    }
}

impl Numbers {
    /// Down and across. A single number is across.
    fn pair(&self, name: &str) -> Result<[f64; 2]> {
        match self.0[..] {
            [across] => Ok([0.0, across]),
            [down, across] => Ok([down, across]),
            _ => Err(Error::Input(format!(
                "{name} takes ACROSS or DOWN,ACROSS, not {} numbers",
                self.0.len()
            ))),
        }
    }
}

fti_operators::named_enum! {
    /// A ready-made microscope, which single settings then change.
    pub enum Faults {
        /// Only the camera's noise.
        None = "none",
        /// Also a contrast below 1, an origin between two steps, and dispersion.
        Aligned = "aligned",
        /// Also tilt, bleaching, flicker, jitter, drift, blur and spikes.
        Ordinary = "ordinary",
    }
}

/// The dose, the camera and the faults. What is left out is as in the ready-made microscope.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields)]
#[command(next_help_heading = "Microscope (with --raw)", about = None, long_about = None)]
#[group(skip)]
#[non_exhaustive]
pub struct MicroscopeOptions {
    /// What the mean pixel gives over the whole scan, before bleaching (default: 200000)
    #[arg(long, value_name = "P")]
    pub photons: Option<f64>,
    /// The ready-made microscope that the other flags change (default: aligned)
    #[arg(long, value_parser = choice::<Faults>(Faults::NAMES))]
    pub faults: Option<Faults>,
    /// The ordinary faults, so many times as large
    #[arg(long, value_name = "FACTOR")]
    pub fault_factor: Option<f64>,

    /// The share of each dye that is lost over the scan; a short list is repeated
    #[arg(long, value_name = "SHARE,...")]
    pub bleached: Option<Numbers>,
    /// The share of each dye that bleaches eight times as fast as the rest
    #[arg(long, value_name = "SHARE")]
    pub fast_share: Option<f64>,
    /// The lamp's rms change from frame to frame
    #[arg(long, value_name = "SHARE")]
    pub flicker: Option<f64>,
    /// The lamp's steady rise over the scan; negative for a fall
    #[arg(long, value_name = "SHARE")]
    pub lamp_drift: Option<f64>,
    /// Frames in which the shutter stays shut
    #[arg(long, value_name = "COUNT")]
    pub blank_frames: Option<usize>,
    /// The rms error of the OPD, which is not recorded
    #[arg(long, value_name = "NM")]
    pub jitter_nm: Option<f64>,
    /// How far the specimen moves over the scan, in a straight line
    #[arg(long, value_name = "PIXELS")]
    pub drift_px: Option<f64>,
    /// The rms size of a random path that it takes besides
    #[arg(long, value_name = "PIXELS")]
    pub wander_px: Option<f64>,
    /// The share of the samples that have a spike
    #[arg(long, value_name = "SHARE")]
    pub spikes: Option<f64>,
    /// The mean charge of a spike (default: 10000)
    #[arg(long, value_name = "ELECTRONS")]
    pub spike_e: Option<f64>,
    /// The share of the pixels that are hot
    #[arg(long, value_name = "SHARE")]
    pub hot_pixels: Option<f64>,
    /// The mean charge of a hot pixel in a frame (default: 2000)
    #[arg(long, value_name = "ELECTRONS")]
    pub hot_pixel_e: Option<f64>,
    /// The standard deviation of the masks' blur, under structured light
    #[arg(long, value_name = "PIXELS")]
    pub blur_px: Option<f64>,
    /// How far the masks land from where they should
    #[arg(long, value_name = "[DOWN,]ACROSS", allow_hyphen_values = true)]
    pub misalignment_px: Option<Numbers>,

    /// The depth of the fringes, from 0 to 1
    #[arg(long, value_name = "SHARE")]
    pub contrast: Option<f64>,
    /// The phase at the ends of the specimen's band, against its middle
    #[arg(long, value_name = "RADIANS")]
    pub dispersion_rad: Option<f64>,
    /// The position of zero OPD in the middle of the image
    #[arg(long, value_name = "STEPS")]
    pub origin_steps: Option<f64>,
    /// How much the origin rises over the image
    #[arg(long, value_name = "[DOWN,]ACROSS", allow_hyphen_values = true)]
    pub tilt_steps: Option<Numbers>,
    /// How much it rises from the middle to the corners
    #[arg(long, value_name = "STEPS")]
    pub curvature_steps: Option<f64>,

    /// The counts of an unlit pixel (default: 100)
    #[arg(long, value_name = "COUNTS")]
    pub camera_offset: Option<f64>,
    /// The camera's conversion factor (default: 0.46)
    #[arg(long, value_name = "ELECTRONS")]
    pub electrons_per_count: Option<f64>,
    /// Its rms read noise (default: 1.6)
    #[arg(long, value_name = "ELECTRONS")]
    pub read_noise_e: Option<f64>,
    /// The bits of its converter, which set where it saturates (default: 16)
    #[arg(long)]
    pub bits: Option<u32>,
}

impl MicroscopeOptions {
    /// The same with the dose and the ready-made microscope named, so that equal ones compare equal.
    pub(crate) fn settled(&self) -> Self {
        let usual = self
            .fault_factor
            .map_or(Faults::Aligned, |_| Faults::Ordinary);
        Self {
            photons: self.photons.or(Some(PHOTONS)),
            faults: self.faults.or(Some(usual)),
            ..self.clone()
        }
    }

    fn ready_made(&self) -> Result<Microscope> {
        let photons = self.photons.unwrap_or(PHOTONS);
        check_limits([("fault_factor", self.fault_factor, 0.0..=10.0)])?;
        ensure!(
            self.fault_factor.is_none() || self.faults.is_none_or(|set| set == Faults::Ordinary),
            "fault_factor scales the ordinary faults; leave it out, or choose those"
        );
        Ok(match (self.faults, self.fault_factor) {
            (Some(Faults::None), _) => Microscope::perfect(photons),
            (Some(Faults::Aligned), _) | (None, None) => Microscope::aligned(photons),
            (_, factor) => Microscope::ordinary(photons, factor.unwrap_or(1.0)),
        })
    }

    /// The microscope that they describe, checked against its limits.
    pub fn microscope(&self, opd_step_nm: f64, seed: u64) -> Result<Microscope> {
        let mut m = self.ready_made()?;
        (m.interferometer.opd_step_nm, m.seed) = (opd_step_nm, seed);
        for (setting, given) in [
            (&mut m.bleaching.fast_share, self.fast_share),
            (&mut m.flicker.rms, self.flicker),
            (&mut m.flicker.drift, self.lamp_drift),
            (&mut m.jitter.rms_nm, self.jitter_nm),
            (&mut m.drift.straight_px, self.drift_px),
            (&mut m.drift.wander_px, self.wander_px),
            (&mut m.spikes.share, self.spikes),
            (&mut m.spikes.electrons, self.spike_e),
            (&mut m.hot_pixels.share, self.hot_pixels),
            (&mut m.hot_pixels.electrons, self.hot_pixel_e),
            (&mut m.blur.width_px, self.blur_px),
            (&mut m.interferometer.contrast, self.contrast),
            (&mut m.interferometer.dispersion_rad, self.dispersion_rad),
            (&mut m.origin.centre_steps, self.origin_steps),
            (&mut m.origin.curvature_steps, self.curvature_steps),
            (&mut m.camera.offset, self.camera_offset),
            (&mut m.camera.electrons_per_count, self.electrons_per_count),
            (&mut m.camera.read_noise_e, self.read_noise_e),
        ] {
            *setting = given.unwrap_or(*setting);
        }
        m.blank.frames = self.blank_frames.unwrap_or(m.blank.frames);
        m.camera.bits = self.bits.unwrap_or(m.camera.bits);
        if let Some(shares) = &self.bleached {
            m.bleaching.bleached.clone_from(&shares.0);
        }
        if let Some(tilt) = &self.tilt_steps {
            m.origin.tilt_steps = tilt.pair("tilt_steps")?;
        }
        if let Some(offset) = &self.misalignment_px {
            m.blur.offset_px = offset.pair("misalignment_px")?;
        }
        m.validate()?;
        Ok(m)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::{Value, json};

    fn microscope(keys: Value) -> Microscope {
        let options: MicroscopeOptions = serde_json::from_value(keys).unwrap();
        options.microscope(81.21, 0).unwrap()
    }

    #[test]
    fn every_key_is_a_flag_and_changes_a_setting_of_its_own() {
        let command = <MicroscopeOptions as clap::Args>::augment_args(clap::Command::new("fti"));
        let mut seen = vec![microscope(json!({}))];
        for flag in command.get_arguments() {
            let key = flag.get_long().unwrap().replace('-', "_");
            let value = match key.as_str() {
                "faults" => json!("ordinary"),
                "bits" | "blank_frames" => json!(12),
                _ => json!(0.25),
            };
            let changed = microscope(json!({ &key: value }));
            assert!(!seen.contains(&changed), "{key}");
            seen.push(changed);
        }
    }

    #[test]
    fn a_list_may_be_written_as_text() {
        for list in [json!([0.3, 0.5]), json!("0.3, 0.5")] {
            let found = microscope(json!({ "bleached": list }));
            assert_eq!(found.bleaching.bleached, [0.3, 0.5]);
        }
    }
}
