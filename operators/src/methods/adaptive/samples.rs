//! A member's interferograms, with repeats merged and scaled to unit power.

use super::axis::Axis;
use crate::Result;
use crate::acquisition::Interferogram;
use crate::collective::tiling::{SLOTS, Tiling};
use crate::error::ensure;
use crate::solver::{Settings, Simd};
use rustfft::num_complex::Complex64;
use std::ops::Range;

/// The merged samples of one pixel in one frame.
#[derive(Debug, Clone, Copy)]
pub(super) struct Reading {
    pub frame: u32,
    pub count: f32,
    pub mean: f64,
}

/// One slot of a tile.
#[derive(Debug, Clone, Default)]
pub(super) struct Pixel<'a> {
    pub source: Option<&'a Interferogram>,
    pub readings: Range<usize>,
    /// The squared deviations of repeats from their mean: pure noise, whatever the model.
    pub scatter: f64,
    /// The degrees of freedom of that.
    pub repeats: f64,
}

/// The own pixels, and what all members know of the whole image.
pub(super) struct Samples<'a> {
    pub axis: Axis,
    pub pixels: Vec<Pixel<'a>>,
    pub readings: Vec<Reading>,
    /// What the samples were divided by.
    pub scale: f64,
    /// For each frame, the exposures of all pixels.
    pub exposures: Vec<f64>,
    pub census: Census,
    /// The instructions to work on them with.
    pub simd: Simd,
}

/// Counts over the whole image.
#[derive(Debug, Clone, Copy)]
pub(super) struct Census {
    /// Pixels with at least one sample.
    pub lit: f64,
    pub readings: f64,
    /// Whether all lit pixels share their frames.
    pub is_coded: bool,
    pub is_complex: bool,
    pub is_dark: bool,
}

impl<'a> Samples<'a> {
    pub(super) fn new(
        tiling: &mut Tiling,
        settings: &Settings,
        interferograms: &'a [Interferogram],
    ) -> Result<Self> {
        let grid = settings.grid;
        let mut pixels = vec![Pixel::default(); tiling.own.len() * SLOTS];
        for source in interferograms {
            source.validate(grid)?;
            let (row, col) = (source.row, source.col);
            let slot = tiling.slot_of(row, col);
            ensure!(
                slot.is_some(),
                "pixel ({row}, {col}) lies outside this worker's tiles"
            );
            let earlier = slot.and_then(|slot| pixels[slot].source.replace(source));
            ensure!(earlier.is_none(), "pixel ({row}, {col}) is given twice");
        }
        let phasors = mean_phase(tiling, &pixels, grid.bins())?;
        let mut axis = Axis::new(grid, Vec::new(), phasors, settings.free_offset);
        let mut readings = Vec::new();
        let mut places = vec![usize::MAX; grid.samples()];
        for pixel in &mut pixels {
            merge(&axis, pixel, &mut readings, &mut places);
        }

        // Four totals, and then for each index the sum of the counts and of their squares.
        let sums = tiling.sum(4 + 2 * grid.samples(), |slots, sum| {
            let [lit, merged, imaginary, energy, moments @ ..] = sum else {
                unreachable!("the sum starts with four totals")
            };
            for pixel in pixels[slots]
                .iter()
                .filter(|pixel| !pixel.readings.is_empty())
            {
                *lit += 1.0;
                *merged += pixel.readings.len() as f64;
                *imaginary += pixel.source.map_or(0, |source| source.imaginary.len()) as f64;
                for reading in &readings[pixel.readings.clone()] {
                    *energy += reading.mean * reading.mean;
                    moments[2 * reading.frame as usize] += f64::from(reading.count);
                    moments[2 * reading.frame as usize + 1] += f64::from(reading.count).powi(2);
                }
            }
        })?;
        let [lit, merged, imaginary, energy] = std::array::from_fn(|i| sums[i]);
        let moments = sums[4..].as_chunks::<2>().0;
        axis.frames = axis
            .indices()
            .filter(|&k| moments[grid.slot(k)][0] > 0.0)
            .collect();
        for (frame, &k) in axis.frames.iter().enumerate() {
            places[grid.slot(k)] = frame;
        }
        let scale = if energy > 0.0 {
            (energy / merged).sqrt()
        } else {
            1.0
        };
        for reading in &mut readings {
            reading.frame = places[reading.frame as usize] as u32;
            reading.mean /= scale;
        }
        for pixel in &mut pixels {
            pixel.scatter /= scale * scale;
        }
        let census = Census {
            lit,
            readings: merged,
            // Equality in Cauchy-Schwarz: every pixel has the same count.
            is_coded: moments
                .iter()
                .all(|[sum, squares]| sum * sum >= squares * lit),
            is_complex: imaginary > 0.0,
            is_dark: energy == 0.0,
        };
        Ok(Self {
            exposures: axis
                .frames
                .iter()
                .map(|&k| moments[grid.slot(k)][0])
                .collect(),
            axis,
            pixels,
            readings,
            scale,
            census,
            simd: settings.simd,
        })
    }

    /// The readings of one slot.
    pub(super) fn of(&self, slot: usize) -> &[Reading] {
        &self.readings[self.pixels[slot].readings.clone()]
    }

    /// Takes from each pixel what its own phase adds to the mean phase, for the spectrum that
    /// `estimate` gives it. Repeating this with better estimates converges if the phases are close.
    pub(super) fn align_phases(
        &mut self,
        measured: &[Reading],
        estimate: impl Fn(usize) -> Vec<f64>,
    ) {
        let axis = &self.axis;
        for (slot, pixel) in self.pixels.iter().enumerate() {
            let Some(source) = pixel.source else { continue };
            let mut spectrum = estimate(slot);
            (spectrum[0], spectrum[axis.grid.bins() - 1]) = (0.0, 0.0);
            let excess = axis.scan(&spectrum, |bin| turn_of(source, bin) - axis.turn(bin));
            let readings = &mut self.readings[pixel.readings.clone()];
            for (reading, measured) in readings.iter_mut().zip(&measured[pixel.readings.clone()]) {
                let k = axis.frames[reading.frame as usize];
                reading.mean = measured.mean - excess[axis.grid.slot(k)];
            }
            if axis.free_offset {
                centre(readings);
            }
        }
    }
}

/// A pixel's own phase at a bin.
pub(crate) fn turn_of(pixel: &Interferogram, bin: usize) -> Complex64 {
    (pixel.phase.get(bin)).map_or(Complex64::ONE, |&angle| Complex64::cis(angle.into()))
}

/// The circular mean of the pixels' phases, or nothing if no pixel has one.
fn mean_phase(tiling: &mut Tiling, pixels: &[Pixel], bins: usize) -> Result<Vec<Complex64>> {
    let sums = tiling.sum(2 * bins, |slots, sum| {
        let sources = pixels[slots].iter().filter_map(|pixel| pixel.source);
        for source in sources.filter(|source| !source.phase.is_empty()) {
            for (bin, pair) in sum.chunks_exact_mut(2).enumerate() {
                let phasor = turn_of(source, bin);
                (pair[0], pair[1]) = (pair[0] + phasor.re, pair[1] + phasor.im);
            }
        }
    })?;
    if sums.iter().all(|&sum| sum == 0.0) {
        return Ok(Vec::new());
    }
    Ok(sums
        .chunks_exact(2)
        .map(|pair| Complex64::cis(pair[1].atan2(pair[0])))
        .collect())
}

/// Appends a pixel's readings, whose `frame` is for now the slot of their index.
fn merge(axis: &Axis, pixel: &mut Pixel, readings: &mut Vec<Reading>, places: &mut [usize]) {
    let Some(source) = pixel.source else { return };
    let start = readings.len();
    for (&k, &value) in source.opd_index.iter().zip(&source.samples) {
        let slot = axis.grid.slot(if axis.is_folded() { k.abs() } else { k });
        if !(start..readings.len()).contains(&places[slot]) {
            places[slot] = readings.len();
            readings.push(Reading {
                frame: slot as u32,
                count: 1.0,
                mean: value,
            });
            continue;
        }
        let reading = &mut readings[places[slot]];
        let deviation = value - reading.mean;
        // A bit-for-bit copy is one recorded frame drawn twice, and brings no news.
        if deviation != 0.0 {
            reading.count += 1.0;
            reading.mean += deviation / f64::from(reading.count);
            pixel.scatter += deviation * (value - reading.mean);
            pixel.repeats += 1.0;
        }
    }
    pixel.readings = start..readings.len();
    if axis.free_offset {
        centre(&mut readings[start..]);
    }
}

fn centre(readings: &mut [Reading]) {
    let count: f64 = readings
        .iter()
        .map(|reading| f64::from(reading.count))
        .sum();
    let sum: f64 = readings
        .iter()
        .map(|reading| f64::from(reading.count) * reading.mean)
        .sum();
    for reading in readings {
        reading.mean -= sum / count;
    }
}
