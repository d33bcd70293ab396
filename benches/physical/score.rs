//! A fit against the truth.

use fti_operators::internal::physical::{Maps, Model};
use fti_operators::scene::Scene;
use std::ops::RangeInclusive;

/// 350 to 900 nm.
const BINS: RangeInclusive<usize> = 46..=118;

fn cosine(pairs: impl Iterator<Item = (f64, f64)>) -> f64 {
    let [ab, aa, bb] = pairs.fold([0.0; 3], |[ab, aa, bb], (a, b)| {
        [ab + a * b, aa + a * a, bb + b * b]
    });
    ab / (aa * bb).sqrt().max(f64::MIN_POSITIVE)
}

/// After one fitted scale.
fn rsnr_db<'a>(found: &[f32], truth: impl IntoIterator<Item = &'a f32>) -> f64 {
    let cosine = cosine(found.iter().zip(truth).map(|(&a, &b)| (a.into(), b.into())));
    -10.0 * (1.0 - cosine.max(0.0).powi(2)).log10()
}

pub(crate) fn cube_db(model: &Model, maps: &Maps, scene: &Scene) -> f64 {
    rsnr_db(
        &model.cube(maps, BINS),
        &BINS.flat_map(|bin| scene.plane(bin)).collect::<Vec<_>>(),
    )
}

/// One true dye against the found one whose spectrum is nearest.
pub(crate) struct DyeScore {
    pub cosine: f64,
    pub map_db: f64,
    /// The share of the pixels whose 95 % interval holds the truth, after one fitted scale.
    pub covered: f64,
}

pub(crate) fn dyes(model: &Model, maps: &Maps, scene: &Scene) -> Vec<DyeScore> {
    let Some((spectra, true_maps)) = scene.dyes() else {
        return Vec::new();
    };
    let (found, pixels) = (model.dye_maps(maps), maps.misfit.len());
    let score = |(spectrum, map): (ndarray::ArrayView1<f64>, ndarray::ArrayView2<f32>)| {
        let cosines = model
            .dyes()
            .spectra
            .iter()
            .map(|own| cosine(own.iter().copied().zip(spectrum.iter().copied())));
        let (nearest, cosine) = cosines
            .enumerate()
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .expect("a model has a dye");
        let [amounts, sigma] =
            [&found.amounts, &found.sigma].map(|all| &all[nearest * pixels..][..pixels]);
        let scale = amounts.iter().zip(map).map(|(a, b)| a * b).sum::<f32>()
            / map.iter().map(|b| b * b).sum::<f32>();
        let covered = (amounts.iter().zip(sigma).zip(map))
            .filter(|((a, sigma), b)| (*a - scale * *b).abs() <= 1.96 * *sigma);
        DyeScore {
            cosine,
            map_db: rsnr_db(amounts, map),
            covered: covered.count() as f64 / pixels as f64,
        }
    };
    spectra
        .outer_iter()
        .zip(true_maps.outer_iter())
        .map(score)
        .collect()
}
