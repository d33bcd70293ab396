//! A scene as a sum of maps that each have one spectrum, and their fringes at each pixel's origin.

use crate::Result;
use crate::error::ensure;
use crate::forward::interferometer::{self, Interferometer};
use crate::scene::Scene;
use rustfft::num_complex::Complex64;
use std::ops::Range;

/// The fringes are summed at so many origins a step, and interpolated by Hermite's cubic between
/// them. Its error is `(ω/16)⁴/384`, which is 4e-6 at the Nyquist frequency.
const NODES_PER_STEP: f64 = 16.0;
/// The share of the light to either side of the band over which dispersion is stated.
const TAIL: f64 = 0.005;

/// A dye, or one bin of a cube.
pub(super) struct Emitter<'a> {
    /// Whose bleaching it has. All bins of a cube have the first dye's.
    pub dye: usize,
    pub map: &'a [f32],
    bins: Range<usize>,
    /// Over `bins`.
    spectrum: Vec<f64>,
}

pub(super) struct Emitters<'a> {
    pub all: Vec<Emitter<'a>>,
    /// The sum of the mean pixel's spectrum.
    pub mean_total: f64,
    frequencies: Vec<f64>,
    phase: Vec<f64>,
    contrast: f64,
}

impl<'a> Emitters<'a> {
    pub(super) fn new(scene: &'a Scene, interferometer: &Interferometer) -> Result<Self> {
        let (bins, pixels) = (scene.grid().bins(), scene.shape().pixels());
        let emitter = |(index, map)| {
            let (dye, bins, spectrum) = match scene.dyes() {
                Some((spectra, _)) => (index, 0..bins, spectra.row(index).to_vec()),
                None => (0, index..index + 1, vec![1.0]),
            };
            Emitter {
                dye,
                map,
                bins,
                spectrum,
            }
        };
        let maps = scene.layers().chunks(pixels).enumerate();
        let all: Vec<_> = (maps.filter(|(_, map)| map.iter().any(|&x| x != 0.0)))
            .map(emitter)
            .collect();
        let mut mean = vec![0.0; bins];
        for emitter in &all {
            let amount = emitter.map.iter().map(|&x| f64::from(x)).sum::<f64>() / pixels as f64;
            for (bin, x) in emitter.bins.clone().zip(&emitter.spectrum) {
                mean[bin] += amount * x;
            }
        }
        let mean_total: f64 = mean.iter().sum();
        ensure!(
            mean_total > 0.0,
            "the specimen gives no light: its mean spectrum adds up to {mean_total}"
        );
        let frequencies = interferometer::frequencies(scene.grid());
        // Half a bin more on each side gives even a single line a width.
        let band = [(TAIL, -0.5), (1.0 - TAIL, 0.5)]
            .map(|(share, edge)| (quantile(&mean, share * mean_total) + edge) * frequencies[1]);
        let phase = |&w| interferometer.dispersion_rad * interferometer::dispersion(w, band);
        Ok(Self {
            all,
            mean_total,
            phase: frequencies.iter().map(phase).collect(),
            frequencies,
            contrast: interferometer.contrast,
        })
    }

    /// The fringes at one position of the mirror, for pixels with these origins.
    pub(super) fn fringes(&self, position: f64, origins: &[f64]) -> Fringes<'_> {
        // Nodes stand at fixed origins, so that a pixel has the same two in any window.
        let lowest = origins.iter().copied().fold(f64::MAX, f64::min);
        let first = (lowest * NODES_PER_STEP).floor() as i64;
        let place = |origin: &f64| {
            let scaled = origin * NODES_PER_STEP;
            let toward_zero = scaled as i64;
            let below = toward_zero - i64::from(toward_zero as f64 > scaled);
            ((below - first) as usize, scaled - below as f64)
        };
        let places: Vec<_> = origins.iter().map(place).collect();
        let last = places.iter().map(|place| place.0).max().unwrap_or(0) + 1;
        let phasors = |node: usize| {
            let origin = (first + node as i64) as f64 / NODES_PER_STEP;
            interferometer::phasors(&self.phase, &self.frequencies, position - origin)
        };
        Fringes {
            frequencies: &self.frequencies,
            contrast: self.contrast,
            nodes: (0..=last).map(phasors).collect(),
            places,
        }
    }
}

/// The first bin up to which the spectrum adds up to `light`.
fn quantile(spectrum: &[f64], light: f64) -> f64 {
    let mut sum = 0.0;
    let is_short = |x: &&f64| {
        sum += **x;
        sum < light
    };
    spectrum.iter().take_while(is_short).count() as f64
}

pub(super) struct Fringes<'a> {
    frequencies: &'a [f64],
    contrast: f64,
    /// The phasors of each node.
    nodes: Vec<Vec<Complex64>>,
    /// For each pixel, the node below its origin and the share of the way to the next.
    places: Vec<(usize, f64)>,
}

impl Fringes<'_> {
    /// One emitter's fringe at each pixel.
    pub(super) fn of(&self, emitter: &Emitter) -> impl Iterator<Item = f64> {
        let frequencies = &self.frequencies[emitter.bins.clone()];
        let node = |phasors: &Vec<Complex64>| {
            let phasors = &phasors[emitter.bins.clone()];
            let at = interferometer::fringe(&emitter.spectrum, frequencies, phasors, self.contrast);
            (at.value, -at.d_position / NODES_PER_STEP)
        };
        let nodes: Vec<_> = self.nodes.iter().map(node).collect();
        let cubic = |pair: &[(f64, f64)]| {
            let ((value, slope), (next, next_slope)) = (pair[0], pair[1]);
            let rise = next - value;
            let square = 3.0 * rise - 2.0 * slope - next_slope;
            [value, slope, square, rise - slope - square]
        };
        let cubics: Vec<_> = nodes.windows(2).map(cubic).collect();
        self.places.iter().map(move |&(node, t)| {
            let [a, b, c, d] = cubics[node];
            a + t * (b + t * (c + t * d))
        })
    }
}
