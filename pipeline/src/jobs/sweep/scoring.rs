//! The error of a cube in a camera's units, and of the dye maps that follow from it.

use crate::process::Processed;
use fti_operators::adaptive::Unmixer;
use fti_operators::scene::Scene;

/// The sums from which the error after the best scale follows.
#[derive(Clone, Copy, Default)]
struct Products {
    truth: f64,
    cross: f64,
    found: f64,
}

impl Products {
    fn add(&mut self, truth: f64, found: f64) {
        self.truth += truth * truth;
        self.cross += truth * found;
        self.found += found * found;
    }

    /// The factor that brings the result closest to the truth. No sign is forgiven.
    fn scale(self) -> f64 {
        if self.cross <= 0.0 {
            0.0
        } else {
            self.cross / self.found
        }
    }

    /// `‖x - scale · x̂‖² / ‖x‖²`, which rounding cannot show below its own size.
    fn error(self) -> f64 {
        (1.0 - self.scale() * self.cross / self.truth).clamp(f64::EPSILON, 1.0)
    }
}

impl Processed {
    /// The one-sided spectra, pixel after pixel, with zero where the cube has no value.
    #[doc(hidden)]
    pub fn spectra_by_pixel(&self) -> Vec<f32> {
        let ((_, rows, cols), bins) = (self.cube.dim(), self.manifest.spectral_axis.bins);
        let mut spectra = vec![0.0; rows * cols * bins];
        for (plane, &bin) in self.cube.outer_iter().zip(&self.bins) {
            for (spectrum, &value) in spectra.chunks_mut(bins).zip(&plane) {
                spectrum[bin] = if value.is_nan() { 0.0 } else { value };
            }
        }
        spectra
    }
}

/// Relative squared errors.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Scores {
    /// That of all spectra, after one fitted scale.
    pub cube: f64,
    /// The mean of that of each dye's map, after a scale of its own. The maps are unmixed from the
    /// cube with the true spectra, so that every method has them. `None` if the scene has no dyes.
    pub maps: Option<f64>,
}

impl Scores {
    /// Scores one-sided spectra that stand pixel after pixel, and brings them to the scene's units.
    pub fn after_scaling(scene: &Scene, spectra: &mut [f32]) -> Self {
        let (bins, cols, mut cube) = (scene.grid().bins(), scene.shape().cols, Products::default());
        for (pixel, spectrum) in spectra.chunks(bins).enumerate() {
            let truth = scene.spectrum((pixel / cols) as u32, (pixel % cols) as u32);
            (truth.iter().zip(spectrum)).for_each(|(&x, &found)| cube.add(x, found.into()));
        }
        (spectra.iter_mut()).for_each(|value| *value *= cube.scale() as f32);
        let maps = scene.dyes().map(|(dyes, truth)| {
            let unmixer = Unmixer::new(dyes.outer_iter().map(|dye| dye.to_vec()).collect());
            let mut maps = vec![Products::default(); dyes.nrows()];
            for (pixel, spectrum) in spectra.chunks(bins).enumerate() {
                for (dye, (map, amount)) in
                    maps.iter_mut().zip(unmixer.unmix(spectrum).0).enumerate()
                {
                    map.add(truth[[dye, pixel / cols, pixel % cols]].into(), amount);
                }
            }
            maps.iter().map(|map| map.error()).sum::<f64>() / maps.len() as f64
        });
        Self {
            cube: cube.error(),
            maps,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use fti_operators::acquisition::{OpdGrid, Shape};

    #[test]
    fn a_faded_dye_spoils_the_cube_but_not_its_map() {
        let scene =
            Scene::cells(OpdGrid::new(256).unwrap(), Shape { rows: 12, cols: 14 }, 1).unwrap();
        let scores = |factors: [f64; 3]| {
            let (dyes, maps) = scene.dyes().unwrap();
            let faded = &dyes * &ndarray::arr1(&factors).insert_axis(ndarray::Axis(1));
            let other = Scene::from_dyes(faded, maps.to_owned()).unwrap();
            let pixels = (0..12 * 14).flat_map(|pixel| other.spectrum(pixel / 14, pixel % 14));
            let found =
                Scores::after_scaling(&scene, &mut Vec::from_iter(pixels.map(|x| x as f32)));
            [found.cube, found.maps.unwrap()]
        };
        assert!(scores([7.0; 3]).iter().all(|&error| error < 1e-9));
        let [cube, maps] = scores([7.0, 3.5, 7.0]);
        assert!(cube > 1e-2 && maps < 1e-9, "{cube} and {maps}");
        assert!((scores([7.0, 0.0, 7.0])[1] - 1.0 / 3.0).abs() < 0.2);
        assert_eq!(scores([-1.0; 3]), [1.0; 2]);
    }
}
