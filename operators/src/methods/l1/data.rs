//! The projection onto the spectra that fit the samples, for one pixel in each lane.
//!
//! With the misfits `e = target - coordinates`, the projection moves the coordinates by
//! `δ = e · μw/(1 + μw)`. The multiplier `μ ≥ 0` solves `φ(μ) = Σ w e²/(1 + μw)² = radius²`.

use super::terms::Term;
use crate::simd::{
    Buffer, Scalar, Vector, buffer, bytes, bytes_mut, numbers, numbers_mut, vectorised,
};
use crate::transform::Fourier;
use std::io::{self, Read};

/// Marks a term whose lanes read different rows.
const SCATTERED: u32 = u32::MAX;

/// The merged samples of a vector of pixels. Lanes with fewer terms are padded with weight zero.
#[derive(Clone)]
pub(super) struct Data<V: Vector> {
    width: usize,
    weights: Buffer<V>,
    /// `width` vectors for each term.
    targets: Buffer<V>,
    misfits: Buffer<V>,
    /// The direction of the free offset, or empty.
    units: Buffer<V>,
    /// The first coordinate of each term in each lane, counted in numbers: `row · LANES + lane`.
    places: Vec<u32>,
    /// How many rows hold all coordinates.
    rows: usize,
    /// The row of each term if all lanes agree on it, else [`SCATTERED`].
    common_rows: Vec<u32>,
}

/// What a projection did, for the certificate.
#[derive(Clone, Copy)]
pub(super) struct Moved<V> {
    /// `φ(μ)`, the squared residual afterwards.
    pub(super) residual: V,
    /// `⟨δ, target⟩`.
    pub(super) correlation: V,
}

impl<V: Vector> Data<V> {
    pub(super) fn new(zero: V, width: usize, terms: usize, free_offset: bool) -> Self {
        Self {
            width,
            weights: buffer(zero, terms),
            targets: buffer(zero, terms * width),
            misfits: buffer(zero, terms * width),
            units: buffer(zero, if free_offset { terms } else { 0 }),
            places: (0..terms * V::LANES)
                .map(|i| (i % V::LANES) as u32)
                .collect(),
            rows: width,
            common_rows: vec![0; terms],
        }
    }

    /// Puts a pixel, divided by `scale`, into a lane.
    pub(super) fn load(&mut self, lane: usize, terms: &[Term], scale: f64, fourier: &Fourier<V>) {
        let factor = scale.recip();
        for (j, places) in self.places.chunks_exact_mut(V::LANES).enumerate() {
            let term = terms.get(j);
            self.weights[j].set(lane, term.map_or(0.0, |term| term.weight));
            for part in 0..self.width {
                let target = term.map_or(0.0, |term| term.target[part] * factor);
                self.targets[j * self.width + part].set(lane, target);
            }
            let Some(term) = term else { continue };
            if let Some(unit) = self.units.get_mut(j) {
                unit.set(lane, term.unit);
            }
            let row = fourier.row(term.slot);
            let place = |lane: usize| (row * V::LANES + lane) as u32;
            (places[lane], self.rows) = (place(lane), self.rows.max(row + self.width));
            if self.common_rows[j] != row as u32 {
                // A lane of weight zero may read any row.
                let agrees = |lane| places[lane] == place(lane) || self.weights[j].get(lane) == 0.0;
                self.common_rows[j] = SCATTERED;
                if (0..V::LANES).all(agrees) {
                    self.common_rows[j] = row as u32;
                    (0..V::LANES).for_each(|lane| places[lane] = place(lane));
                }
            }
        }
    }

    pub(super) fn terms(&self) -> usize {
        self.weights.len()
    }

    /// Appends all but the misfits.
    pub(super) fn pack(&self, parcel: &mut Vec<u8>) {
        for vectors in [&self.weights, &self.targets, &self.units] {
            parcel.extend_from_slice(bytes(vectors));
        }
        for indices in [&self.common_rows, &self.places] {
            parcel.extend_from_slice(bytemuck::cast_slice(indices));
        }
    }

    /// Takes back what [`pack`](Self::pack) made of as many terms.
    pub(super) fn unpack(&mut self, parcel: &mut &[u8]) -> io::Result<()> {
        for vectors in [&mut self.weights, &mut self.targets, &mut self.units] {
            parcel.read_exact(bytes_mut(vectors))?;
        }
        for indices in [&mut self.common_rows, &mut self.places] {
            parcel.read_exact(bytemuck::cast_slice_mut(indices))?;
        }
        let last = self.places.iter().copied().max().unwrap_or(0);
        self.rows = last as usize / V::LANES + self.width;
        Ok(())
    }

    /// Takes the misfits of these coordinates.
    pub(super) fn compare(&mut self, coordinates: &[V]) {
        match self.width {
            1 => self.compare_groups::<1>(coordinates),
            _ => self.compare_groups::<2>(coordinates),
        }
    }

    fn compare_groups<const W: usize>(&mut self, coordinates: &[V]) {
        vectorised!(coordinates[0], {
            let misfits = self.misfits.as_chunks_mut::<W>().0;
            let numbers = numbers(&coordinates[..self.rows]);
            let scattered = (self
                .common_rows
                .iter()
                .zip(self.places.chunks_exact(V::LANES)))
            .zip(&mut *misfits)
            .filter(|((common, _), _)| **common == SCATTERED);
            for ((_, places), found) in scattered {
                for (lane, &place) in places.iter().enumerate() {
                    for (part, found) in found.iter_mut().enumerate() {
                        // SAFETY: `load` and `unpack` keep the `W` rows from every place below `self.rows`.
                        found.lanes_mut()[lane] =
                            unsafe { *numbers.get_unchecked(place as usize + part * V::LANES) };
                    }
                }
            }
            // A loop of its own: a vector load straight after scalar stores would stall.
            let terms = self.common_rows.iter().zip(self.targets.as_chunks::<W>().0);
            for (misfit, (&common, target)) in misfits.iter_mut().zip(terms) {
                for part in 0..W {
                    let found = match common {
                        SCATTERED => misfit[part],
                        row => coordinates[row as usize + part],
                    };
                    misfit[part] = target[part] - found;
                }
            }
        });
    }

    /// `φ(μ)` and `-φ'(μ)/2`.
    pub(super) fn secular(&mut self, multiplier: V) -> [V; 2] {
        self.fit_offset(multiplier);
        match self.width {
            1 => self.secular_groups::<1>(multiplier),
            _ => self.secular_groups::<2>(multiplier),
        }
    }

    fn secular_groups<const W: usize>(&self, multiplier: V) -> [V; 2] {
        vectorised!(multiplier, {
            let (one, mut value) = (multiplier.constant(1.0), multiplier.constant(0.0));
            let mut slope = value;
            for (&weight, misfit) in self.weights.iter().zip(self.misfits.as_chunks::<W>().0) {
                let left = multiplier.mul_add(weight, one).recip();
                let share = weight * left * left * super::shrink::squared_norm(*misfit);
                value = value + share;
                slope = share.mul_add(weight * left, slope);
            }
            [value, slope]
        })
    }

    /// Moves the coordinates by `δ`. It can be repeated on other coordinates.
    pub(super) fn correct(&mut self, multiplier: V, coordinates: &mut [V]) {
        self.fit_offset(multiplier);
        match self.width {
            1 => self.correct_groups::<1>(multiplier, coordinates),
            _ => self.correct_groups::<2>(multiplier, coordinates),
        }
    }

    fn correct_groups<const W: usize>(&self, multiplier: V, coordinates: &mut [V]) {
        vectorised!(multiplier, {
            let terms =
                (self.weights.iter().zip(&self.common_rows)).zip(self.misfits.as_chunks::<W>().0);
            for (j, ((&weight, &common), &misfit)) in terms.enumerate() {
                let (pull, mut moves) = (multiplier * weight, misfit);
                for delta in &mut moves {
                    *delta = *delta * (pull * (pull + pull.constant(1.0)).recip());
                }
                if common != SCATTERED {
                    let values = &mut coordinates[common as usize..][..W];
                    for (value, delta) in values.iter_mut().zip(moves) {
                        *value = *value + delta;
                    }
                    continue;
                }
                let numbers = numbers_mut(&mut coordinates[..self.rows]);
                // From memory: taking lanes out of a register one by one is slower.
                let moves = std::hint::black_box(&moves);
                for (lane, &place) in self.places[j * V::LANES..][..V::LANES].iter().enumerate() {
                    for (part, delta) in moves.iter().enumerate() {
                        // SAFETY: as in `compare_groups`.
                        let value =
                            unsafe { numbers.get_unchecked_mut(place as usize + part * V::LANES) };
                        *value = *value + delta.lanes()[lane];
                    }
                }
            }
        });
    }

    /// What [`correct`](Self::correct) has just done with this multiplier.
    pub(super) fn moved(&self, multiplier: V) -> Moved<V> {
        vectorised!(multiplier, {
            let (one, mut residual) = (multiplier.constant(1.0), multiplier.constant(0.0));
            let mut correlation = residual;
            for (j, &weight) in self.weights.iter().enumerate() {
                let pull = multiplier * weight;
                let left = (pull + one).recip();
                for i in j * self.width..(j + 1) * self.width {
                    let (rest, delta) = (self.misfits[i] * left, self.misfits[i] * (pull * left));
                    residual = (weight * rest).mul_add(rest, residual);
                    correlation = delta.mul_add(self.targets[i], correlation);
                }
            }
            Moved {
                residual,
                correlation,
            }
        })
    }

    /// Shifts the misfits by the constant that is best for this multiplier, which makes `δ`
    /// orthogonal to constants.
    fn fit_offset(&mut self, multiplier: V) {
        if self.units.is_empty() {
            return;
        }
        vectorised!(multiplier, {
            let (one, mut along) = (multiplier.constant(1.0), multiplier.constant(0.0));
            let mut length = multiplier.constant(V::Scalar::TINY);
            for (j, (&weight, &unit)) in self.weights.iter().zip(self.units.iter()).enumerate() {
                let pull = weight * unit * multiplier.mul_add(weight, one).recip();
                along = pull.mul_add(self.misfits[j * self.width], along);
                length = pull.mul_add(unit, length);
            }
            let offset = along / length;
            for (misfit, &unit) in self
                .misfits
                .iter_mut()
                .step_by(self.width)
                .zip(self.units.iter())
            {
                *misfit = offset.neg_mul_add(unit, *misfit);
            }
        });
    }
}
