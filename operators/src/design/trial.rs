//! How well the physical fit recovers a simulated specimen from the raw frames of a pattern.

use crate::Result;
use crate::acquisition::Schedule;
use crate::linalg::dense::{add_scaled, dot};
use crate::methods::physical::{Knowledge, Learning, reconstruct};
use crate::scene::Scene;
use crate::simulator::{Microscope, Simulator};
use std::ops::RangeInclusive;

/// The camera's gain is lowered until the mean sample is this share of its range at most, as a user
/// would set it. Bright pixels at the burst have about ten times the mean.
const MEAN_FILL: f64 = 1.0 / 16.0;

/// The relative squared error of the cube, after one fitted scale. The fit is told the band and the
/// `known` spectra, and nothing of the instrument.
pub(super) fn relative_error(
    scene: &Scene,
    schedule: &Schedule,
    mut microscope: Microscope,
    frames: usize,
    (bins, known): (&RangeInclusive<usize>, &[Vec<f64>]),
) -> Result<f64> {
    let (image, camera) = (scene.shape().window(), &mut microscope.camera);
    let least = microscope.photons / (frames as f64 * MEAN_FILL * camera.full_scale());
    camera.electrons_per_count = camera.electrons_per_count.max(least);
    let recording = Simulator::new(scene, schedule, &microscope)?.record(&image)?;
    let mut knowledge = Knowledge::new(image, scene.grid());
    knowledge.opd_step_nm = Some(microscope.interferometer.opd_step_nm);
    (knowledge.band, knowledge.origin) = (Some(bins.clone()), Some(0.0));
    knowledge.saturation = Some(microscope.camera.full_scale() as f32);
    knowledge.dyes = known.to_vec();
    let (Learning::Model(model), Some(maps)) = reconstruct(&knowledge, schedule, &recording)?
    else {
        return Ok(1.0);
    };
    let (pixels, cols) = (scene.shape().pixels(), scene.shape().cols);
    let (mut cross, mut true_energy, mut found_energy) = (0.0, 0.0, f64::MIN_POSITIVE);
    for pixel in 0..pixels {
        let truth = scene.spectrum((pixel / cols) as u32, (pixel % cols) as u32);
        let mut found = vec![0.0; truth.len()];
        for (spectrum, amounts) in model.spectra().iter().zip(maps.amounts.chunks(pixels)) {
            add_scaled(&mut found, amounts[pixel].into(), spectrum);
        }
        cross += dot(&truth, &found);
        true_energy += dot(&truth, &truth);
        found_energy += dot(&found, &found);
    }
    Ok((1.0 - cross.max(0.0).powi(2) / (true_energy * found_energy)).clamp(f64::EPSILON, 1.0))
}
