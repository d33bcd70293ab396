//! Measurements of a known specimen, as a data set or as a camera's raw frames.

mod options;
mod positions;
mod raw;

pub use options::{Faults, MicroscopeOptions, Numbers};
pub use positions::ScanPlan;
pub use raw::{RawFrames, RawSimulation};

use crate::dataset::{DatasetWriter, Metadata, PartEncoder};
use crate::error::ensure;
use crate::team::{self, Execution};
use crate::{Location, Result, check_noise_sigma, check_opd_step};
use fti_operators::acquisition::{Band, Density, Detector, Pattern};
use fti_operators::scene::Scene;

/// The pixels of one part.
const PART_PIXELS: usize = 4096;
/// Fewer, if they would have more samples than this.
const PART_SAMPLES: usize = 1 << 19;

/// An acquisition to simulate.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Simulation {
    /// The specimen.
    pub scene: Scene,
    /// What is lit.
    pub pattern: Pattern,
    /// The standard deviation of the noise on a sample. Default: 0.
    pub noise_sigma: f64,
    /// The seed of the noise. Default: 0.
    pub seed: u64,
    /// For `dataset.json`: what the pattern was drawn from.
    pub density: Option<Density>,
    /// For `dataset.json`: the OPD step.
    pub opd_step_nm: Option<f64>,
    /// For `dataset.json`: the band that the pattern was designed for.
    pub band_nm: Option<Band>,
    /// Whether to replace a data set that is there. Default: no.
    pub overwrite: bool,
}

impl Simulation {
    /// A noiseless acquisition.
    pub fn new(scene: Scene, pattern: Pattern) -> Self {
        Self {
            scene,
            pattern,
            noise_sigma: 0.0,
            seed: 0,
            density: None,
            opd_step_nm: None,
            band_nm: None,
            overwrite: false,
        }
    }

    /// How many samples are taken in all.
    pub fn samples(&self) -> u64 {
        (0..self.scene.shape().pixels())
            .map(|pixel| self.pattern.exposures(pixel) as u64)
            .sum()
    }

    /// Writes the data set into a folder. The files are the same for any number of workers.
    pub fn run(&self, output: &Location, execution: &Execution) -> Result<()> {
        let _job = execution.begin()?;
        let (grid, pixels) = (self.scene.grid(), self.scene.shape().pixels());
        check_noise_sigma(self.noise_sigma)?;
        check_opd_step(self.opd_step_nm)?;
        ensure!(
            self.samples() > 0,
            "the pattern lights nothing; raise --ratio"
        );
        let per_part =
            (PART_SAMPLES / (self.samples() as usize).div_ceil(pixels)).clamp(1, PART_PIXELS);
        let per_part = 1 << per_part.ilog2();
        let detector = Detector::new(grid, self.noise_sigma, self.seed);
        let noise = (self.noise_sigma, self.seed);
        let labels = (self.density, self.opd_step_nm, self.band_nm);
        let identity = (fingerprint(&self.scene), &self.pattern, noise, labels);
        DatasetWriter::write(output, &identity, self.overwrite, |writer| {
            let parts = team::run(execution, "simulate", |team| {
                team.share_out(
                    "simulating",
                    pixels.div_ceil(per_part) as u64,
                    output.depth(),
                    |index, cores| {
                        let start = index as usize * per_part;
                        writer.put(cores.compute(|| {
                            let measured = self.scene.measure(
                                start..pixels.min(start + per_part),
                                &self.pattern,
                                &detector,
                            )?;
                            let mut part = PartEncoder::new(measured.len());
                            measured
                                .into_iter()
                                .for_each(|pixel| part.push(pixel, None));
                            part.finish(index)
                        })?)
                    },
                )
            })?;
            writer.describe(Metadata {
                opd_samples: Some(grid),
                opd_step_nm: self.opd_step_nm,
                noise_sigma: Some(self.noise_sigma),
                density: self.density,
                scheme: Some(self.pattern.scheme()),
                band_nm: self.band_nm,
                parts,
                ..Metadata::default()
            })
        })
    }
}

/// Tells scenes apart, by some hundred spectra from all over the image.
#[doc(hidden)]
pub fn fingerprint(scene: &Scene) -> String {
    const SPECTRA: usize = 256;
    let shape = scene.shape();
    // An odd step, so that the pixels do not line up in an image whose side is a power of two.
    let pixels = (0..shape.pixels()).step_by((shape.pixels() / SPECTRA) | 1);
    let spectrum = |at: usize| scene.spectrum((at / shape.cols) as u32, (at % shape.cols) as u32);
    let values = Vec::from_iter(pixels.flat_map(spectrum));
    let checksum = crate::document::checksum(bytemuck::cast_slice(&values));
    format!("{shape:?} {checksum}")
}
