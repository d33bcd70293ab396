//! Whether the residuals hold one more component.
//!
//! They are whitened, and cleared of what today's curves and maps could take up. Their greatest
//! singular value is then compared with that of the same values with random signs, which keeps
//! every spike and every noisy frame or pixel, and destroys all that is shared.

use super::curves::Curves;
use super::pixels::lanes::{self, Lanes, WIDTH, zeros};
use super::pixels::plane::Layout;
use crate::acquisition::{Shape, Window};
use crate::linalg::dense::{add_scaled, dot, eigen};
use crate::random;
use crate::simd::loops::vectorised;
use nalgebra::DMatrix;
use rand::{Rng, RngExt};

/// The shift filter correlates neighbours' noise, which raises the greatest value by up to a tenth.
const LEAST_STRENGTH: f64 = 1.15;
/// A specimen's map is at least as smooth as white noise, whose correlation scatters by less than this.
const LEAST_CORRELATION: f64 = -0.1;
/// The share of the greatest squared singular value of noise that one pixel may reach.
const PIXEL_CAP: f64 = 0.4;

/// Lanczos' method finds the edge of a bulk of singular values to 1 % in so many steps.
const STEPS: usize = 14;

pub(super) struct Candidate {
    /// Its rms is 1.
    pub curve: Vec<f64>,
    /// Its squared singular value over that of chance.
    pub strength: f64,
    /// Its mean square over all samples, without the noise's part.
    pub energy: f64,
    /// That of neighbours in its map, without the noise's part.
    pub correlation: f64,
}

impl Candidate {
    /// Whether it is beyond chance, and is of the specimen. What the shift filter misses is shared
    /// by the frames too, but it has the finest detail only, in which neighbours differ in sign.
    pub(super) fn is_real(&self) -> bool {
        self.strength > LEAST_STRENGTH && self.correlation > LEAST_CORRELATION
    }
}

/// At which the residuals are looked at.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scale {
    Pixels,
    /// Sums of 2 × 2, in which a dye stands out more, and errors of single pixels less.
    Binned,
}

/// A sheet's weighted residuals and their weights in each frame, and its maps.
pub(super) struct Part {
    pub layout: Layout,
    pub pulls: Vec<Lanes>,
    pub holds: Vec<Lanes>,
    pub maps: Vec<Lanes>,
}

impl Part {
    fn plane<'a>(&self, planes: &'a [Lanes], number: usize) -> &'a [Lanes] {
        &planes[number * self.layout.len()..][..self.layout.len()]
    }

    /// Leaves out all but the rows and columns that are given.
    pub(super) fn within(mut self, inner: &Window) -> Self {
        let mask = self
            .layout
            .paint(|row, col| f32::from(inner.contains(row as u32, col as u32)));
        for plane in self
            .pulls
            .chunks_exact_mut(mask.len())
            .chain(self.holds.chunks_exact_mut(mask.len()))
        {
            plane
                .iter_mut()
                .zip(&mask)
                .for_each(|(value, &mask)| *value = *value * mask);
        }
        self
    }

    pub(super) fn at(self, scale: Scale) -> Self {
        /// A narrower image has too few pixels to spare.
        const NARROWEST: usize = 16;
        let fine = self.layout;
        if scale == Scale::Pixels || fine.rows.min(fine.cols) < NARROWEST {
            return self;
        }
        let layout = Layout::new(Shape {
            rows: fine.rows / 2,
            cols: fine.cols / 2,
        });
        let bin = |plane: &[Lanes]| {
            let pair = |row: usize, col: usize| {
                lanes::flat(plane)[fine.at(row, 2 * col)..][..2]
                    .iter()
                    .sum::<f32>()
            };
            layout.paint(|row, col| pair(2 * row, col) + pair(2 * row + 1, col))
        };
        let [pulls, holds, maps] = [self.pulls, self.holds, self.maps]
            .map(|planes| planes.chunks_exact(fine.len()).flat_map(bin).collect());
        Self {
            layout,
            pulls,
            holds,
            maps,
        }
    }
}

/// The lesser of the correlations of neighbours down and across, in a map over all parts.
fn correlation(parts: &[Part], map: &[Lanes]) -> f64 {
    let (mut sums, mut rest) = ([0.0; 2], map);
    for Part { layout, .. } in parts {
        let own = lanes::flat(rest.split_off(..layout.len()).unwrap_or_default());
        for (sum, step) in sums.iter_mut().zip([layout.at(1, 0), 1]) {
            *sum += own
                .iter()
                .zip(&own[step..])
                .map(|(a, b)| f64::from(a * b))
                .sum::<f64>();
        }
    }
    sums[0].min(sums[1]) / lanes::dot(map, map).max(f64::MIN_POSITIVE)
}

/// A matrix with a row for each frame, and orthonormal vectors to clear it of.
struct Residuals {
    values: Vec<Lanes>,
    len: usize,
    curves: Vec<Vec<f64>>,
    maps: Vec<Vec<Lanes>>,
}

fn clear(vector: &mut [f64], units: &[Vec<f64>]) {
    for unit in units {
        add_scaled(vector, -dot(unit, vector), unit);
    }
}

fn normalise(vector: &mut [f64]) -> f64 {
    let norm = dot(vector, vector).sqrt();
    vector
        .iter_mut()
        .for_each(|entry| *entry /= norm.max(f64::MIN_POSITIVE));
    norm
}

impl Residuals {
    /// `Rᵀ·curve`, without the maps.
    fn map(&self, curve: &[f64]) -> Vec<Lanes> {
        let mut map = zeros(self.len);
        vectorised(
            #[inline(always)]
            || {
                for (row, &value) in self.values.chunks_exact(self.len).zip(curve) {
                    lanes::add_scaled(&mut map, value as f32, row);
                }
                for unit in &self.maps {
                    let along = lanes::dot(unit, &map);
                    lanes::add_scaled(&mut map, -along as f32, unit);
                }
            },
        );
        map
    }

    /// The greatest eigenvalue of `R·Rᵀ`, and its vector.
    fn greatest(&self) -> (f64, Vec<f64>) {
        let frames = self.values.len() / self.len;
        let mut next: Vec<f64> = random::stream(0, "rank", 0)
            .random_iter::<f64>()
            .take(frames)
            .map(|x| x - 0.5)
            .collect();
        let (mut basis, mut images) = (Vec::new(), Vec::new());
        for _ in 0..STEPS.min(frames.saturating_sub(self.curves.len())).max(1) {
            // Twice, since once leaves rounding errors that grow.
            for _ in 0..2 {
                clear(&mut next, &self.curves);
                clear(&mut next, &basis);
                normalise(&mut next);
            }
            let (map, mut image) = (self.map(&next), vec![0.0; frames]);
            vectorised(
                #[inline(always)]
                || {
                    for (entry, row) in image.iter_mut().zip(self.values.chunks_exact(self.len)) {
                        *entry = lanes::dot(row, &map);
                    }
                },
            );
            basis.push(std::mem::replace(&mut next, image.clone()));
            images.push(image);
        }
        let (values, vectors) = eigen(DMatrix::from_fn(basis.len(), basis.len(), |i, j| {
            dot(&basis[i.max(j)], &images[i.min(j)])
        }));
        let mut curve = vec![0.0; frames];
        for (unit, &share) in basis.iter().zip(&vectors.column(0)) {
            add_scaled(&mut curve, share, unit);
        }
        (values[0], curve)
    }

    fn scramble(&mut self) {
        let mut random = random::stream(0, "signs", 0);
        for pair in self.values.chunks_mut(2) {
            let bits = random.next_u32();
            for (at, value) in lanes::flat_mut(pair).iter_mut().enumerate() {
                *value = f32::from_bits(value.to_bits() ^ ((bits >> at) << 31));
            }
        }
    }
}

pub(super) fn candidate(parts: &[Part], curves: &Curves) -> Candidate {
    let frames = curves.frames();
    let row = |t: usize, kind: usize| {
        parts
            .iter()
            .flat_map(move |part| part.plane([&part.pulls, &part.holds][kind], t))
            .copied()
    };
    let inside: Vec<Lanes> = parts
        .iter()
        .flat_map(|part| part.layout.paint(|_, _| 1.0))
        .collect();
    let len = inside.len();
    // The weights are about `of_frame[t] · of_pixel[p]²`.
    let mut of_pixel = zeros(len);
    for t in 0..frames {
        of_pixel
            .iter_mut()
            .zip(row(t, 1))
            .for_each(|(sum, weight)| *sum += weight / frames as f32);
    }
    let of_pixel: Vec<Lanes> = of_pixel
        .iter()
        .zip(&inside)
        .map(|(weight, &inside)| weight.max(Lanes::ZERO).sqrt() * inside)
        .collect();
    let whitening: Vec<Lanes> = of_pixel
        .iter()
        .map(|&root| root / (root * root + f32::MIN_POSITIVE))
        .collect();
    let pixels = lanes::flat(&inside).iter().sum::<f32>();
    let (mut values, mut roots) = (Vec::with_capacity(frames * len), Vec::new());
    for t in 0..frames {
        let weights: f64 = row(t, 1)
            .zip(&whitening)
            .map(|(weight, &factor)| (weight * factor * factor).sum())
            .sum();
        let root = (weights / f64::from(pixels)).sqrt().max(1e-3);
        values.extend(
            row(t, 0)
                .zip(&whitening)
                .map(|(pull, &factor)| pull * factor * root.recip() as f32),
        );
        roots.push(root);
    }
    limit_pixels(&mut values, len, pixels);

    let mut residuals = Residuals {
        values,
        len,
        curves: Vec::new(),
        maps: Vec::new(),
    };
    for (d, curve) in curves.central().columns().into_iter().enumerate() {
        let mut curve: Vec<f64> = curve
            .iter()
            .zip(&roots)
            .map(|(value, root)| value * root)
            .collect();
        clear(&mut curve, &residuals.curves);
        normalise(&mut curve);
        residuals.curves.push(curve);
        let map = parts.iter().flat_map(|part| part.plane(&part.maps, d));
        let mut map: Vec<Lanes> = map
            .zip(&of_pixel)
            .map(|(&amount, &root)| amount * root)
            .collect();
        for unit in &residuals.maps {
            let along = lanes::dot(unit, &map);
            lanes::add_scaled(&mut map, -along as f32, unit);
        }
        let scale = lanes::dot(&map, &map)
            .max(f32::MIN_POSITIVE.into())
            .sqrt()
            .recip() as f32;
        residuals
            .maps
            .push(map.into_iter().map(|amount| amount * scale).collect());
    }
    let (value, vector) = residuals.greatest();
    let map = residuals.map(&vector);
    let correlation = correlation(parts, &map);
    let map: Vec<Lanes> = map
        .into_iter()
        .zip(whitening)
        .map(|(amount, factor)| amount * factor)
        .collect();
    residuals.scramble();
    let chance = residuals.greatest().0.max(f64::MIN_POSITIVE);

    let mut curve: Vec<f64> = vector
        .iter()
        .zip(roots)
        .map(|(value, root)| value / root)
        .collect();
    let norm = normalise(&mut curve);
    Candidate {
        curve: curve
            .iter()
            .map(|value| value * (frames as f64).sqrt())
            .collect(),
        strength: value / chance,
        correlation: correlation / (1.0 - chance / value).max(0.1),
        energy: (1.0 - chance / value).max(0.0) * lanes::dot(&map, &map) * norm * norm
            / (f64::from(pixels) * frames as f64),
    }
}

/// Scales down each pixel that alone would come near the greatest singular value of noise, since it
/// would hide a weak component. Some four pixels of a rare dye still stand out together.
fn limit_pixels(values: &mut [Lanes], len: usize, pixels: f32) {
    let mut energies = zeros(len);
    for row in values.chunks_exact(len) {
        energies
            .iter_mut()
            .zip(row)
            .for_each(|(sum, &value)| *sum += value * value);
    }
    let total: f64 = energies.iter().map(|energy| energy.sum()).sum();
    let frames = (values.len() / len) as f32;
    let most =
        PIXEL_CAP as f32 * total as f32 / frames * (1.0 + frames / pixels.max(WIDTH as f32) * 4.0);
    let factors: Vec<Lanes> = energies
        .iter()
        .map(|&energy| (Lanes::splat(most) / energy).min(Lanes::ONE).sqrt())
        .collect();
    for row in values.chunks_exact_mut(len) {
        row.iter_mut()
            .zip(&factors)
            .for_each(|(value, &factor)| *value = *value * factor);
    }
}
