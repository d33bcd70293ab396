//! Eight real Fourier transforms at once, one in each lane of a vector.

use crate::linalg::dense::vectorised;
use rustfft::num_complex::Complex64;
use std::array::from_fn;
use std::f64::consts::TAU;

pub(crate) const LANES: usize = 8;
pub(crate) type Lanes = [f64; LANES];

/// A complex number in each lane.
#[derive(Debug, Clone, Copy, Default)]
#[repr(align(64))]
pub(crate) struct Complexes {
    pub re: Lanes,
    pub im: Lanes,
}

impl Complexes {
    /// `self + sign · other`.
    #[inline(always)]
    fn plus(self, sign: f64, other: Self) -> Self {
        Self {
            re: from_fn(|s| self.re[s] + sign * other.re[s]),
            im: from_fn(|s| self.im[s] + sign * other.im[s]),
        }
    }

    #[inline(always)]
    pub(crate) fn times(self, factor: Complex64) -> Self {
        Self {
            re: from_fn(|s| self.re[s] * factor.re - self.im[s] * factor.im),
            im: from_fn(|s| self.re[s] * factor.im + self.im[s] * factor.re),
        }
    }
}

pub(crate) struct RealTransform {
    /// `exp(-2πi·j/N)` for `j` in `0..=N/2`.
    roots: Vec<Complex64>,
}

impl RealTransform {
    /// For a power of two `n`, at least 4.
    pub(crate) fn new(n: usize) -> Self {
        let root = |j: usize| Complex64::cis(-TAU * j as f64 / n as f64);
        Self {
            roots: (0..=n / 2).map(root).collect(),
        }
    }

    /// The entries `0..=N/2` of the transform of `input`, padded with zeros to `N`.
    pub(crate) fn forward(&self, input: &[Lanes]) -> Vec<Complexes> {
        vectorised(
            #[inline(always)]
            || {
                // Even and odd entries are the two parts of a complex sequence of half the length.
                let half = self.roots.len() - 1;
                let mut values = vec![Complexes::default(); half];
                for (j, pair) in input.chunks(2).enumerate() {
                    let value = &mut values[j.reverse_bits() >> (usize::BITS - half.ilog2())];
                    (value.re, value.im) = (pair[0], pair.get(1).copied().unwrap_or_default());
                }
                for level in 0..half.ilog2() {
                    for block in values.chunks_exact_mut(2 << level) {
                        let (low, high) = block.split_at_mut(1 << level);
                        for (j, (a, b)) in low.iter_mut().zip(high).enumerate() {
                            let turned = b.times(self.roots[j * (half >> level)]);
                            (*a, *b) = (a.plus(1.0, turned), a.plus(-1.0, turned));
                        }
                    }
                }
                let mut output = Vec::with_capacity(half + 1);
                for (j, root) in self.roots.iter().enumerate() {
                    let (a, mut b) = (values[j & (half - 1)], values[(half - j) & (half - 1)]);
                    b.im = from_fn(|s| -b.im[s]);
                    let odd = a.plus(-1.0, b).times(root * Complex64::new(0.0, -0.5));
                    output.push(odd.plus(0.5, a.plus(1.0, b)));
                }
                output
            },
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_the_definition() {
        for (n, len) in [(8, 5), (8, 8), (64, 33), (512, 512)] {
            let input: Vec<Lanes> = (0..len)
                .map(|j| from_fn(|s| ((j * j + 7 * s) as f64).sin()))
                .collect();
            for (k, found) in RealTransform::new(n).forward(&input).iter().enumerate() {
                for (s, (&re, &im)) in found.re.iter().zip(&found.im).enumerate() {
                    let term =
                        |j: usize| input[j][s] * Complex64::cis(-TAU * (j * k) as f64 / n as f64);
                    let expected: Complex64 = (0..len).map(term).sum();
                    assert!((expected - Complex64::new(re, im)).norm() < 1e-9);
                }
            }
        }
    }
}
