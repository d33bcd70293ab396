//! The prior of a spectrum: a sum of Gaussian bumps of several widths at every bin, and of the dyes
//! that the user gave, with independent Gaussian heights.
//!
//! A bump's variance is `scale[width] · envelope[bin]`. Both follow the evidence, so a smooth dye
//! gets broad bumps, a filter's edge narrow ones, and the rest of the band none. A free variance for
//! each bump would fit a few frames with a few spikes.

use crate::linalg::factor::{cholesky, invert_lower};
use crate::methods::physical::separation::Peak;
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};

// These were set on simulated dyes. The quality changes little near them.
/// Evidence is shared over about this part of the band: 4 bins of a camera's 100.
const POOLS: f64 = 23.5;
/// The first prior is this many times as wide as the fringes' peak needs, since it narrows faster
/// than it widens.
const GENEROSITY: f64 = 4.0;
/// Around a rough band the envelope is `(1 + (distance / (a·width))²)^(−b)`, with tails for a shoulder.
const FOCUSED_ENVELOPE: (f64, f64) = (1.5, 3.0);
/// The likeliest bumps have this share of its width, and narrower and wider ones fall by these powers.
const FOCUSED_SCALES: (f64, f64, f64) = (0.85, 5.5, 4.0);
/// A scale keeps its size with the weight of this many well-measured bumps.
const INERTIA: f64 = 0.2;
/// The envelope takes this power of its update, since neighbouring bins explain the same light.
const DAMPING: f64 = 0.75;
/// Where a dye's estimate is negative, its envelope falls by this factor in each step.
const NEGATIVE_FALL: f64 = 0.5;
/// The weight of a bin of which the frames say nothing, when the envelope is made unimodal.
const LEAST_WEIGHT: f64 = 1e-3;

/// In bins. A narrower bump is one bin. Each further one is twice as wide, up to an eighth of the band.
const NARROWEST: f64 = 0.6;
/// The least variance against the greatest. It keeps the covariance invertible.
const FLOOR: f64 = 1e-9;

/// The shapes that spectra are made of.
pub(crate) struct Atoms {
    /// `(bin, atom)`: the bumps, width by width, and then the dyes. Each has the sum 1.
    shapes: Array2<f64>,
    widths: Vec<f64>,
    /// The weights with which neighbouring bins share their evidence.
    pool: Array2<f64>,
    /// How likely light is at each bin, before any is seen.
    envelope: Array1<f64>,
}

#[derive(Clone)]
pub(crate) enum Prior {
    Bumps {
        scales: Vec<f64>,
        envelope: Array1<f64>,
        dyes: Vec<f64>,
    },
    /// The spectrum is this one, up to a factor.
    Known(Array1<f64>),
}

impl Atoms {
    /// The envelope and the dyes have a value for each bin of the band.
    pub(crate) fn new(envelope: Array1<f64>, dyes: &[Vec<f64>]) -> Self {
        let bins = envelope.len();
        let widths = std::iter::successors(Some(NARROWEST), |width| Some(2.0 * width));
        let widths: Vec<f64> = widths
            .take_while(|&width| width <= (bins as f64 / 8.0).max(NARROWEST))
            .collect();
        let mut shapes =
            Array2::from_shape_fn((bins, widths.len() * bins + dyes.len()), |(bin, atom)| {
                match widths.get(atom / bins) {
                    // Far tails would be subnormal numbers, which are slow.
                    Some(width) => {
                        (-0.5 * (bin.abs_diff(atom % bins) as f64 / width).min(9.0).powi(2)).exp()
                            / width
                    }
                    None => dyes[atom - widths.len() * bins][bin],
                }
            });
        for mut dye in shapes
            .slice_mut(s![.., widths.len() * bins..])
            .columns_mut()
        {
            dye /= dye.sum().max(f64::MIN_POSITIVE);
        }
        shapes
            .slice_mut(s![.., ..widths.len() * bins])
            .mapv_inplace(|x| x / std::f64::consts::TAU.sqrt());
        let reach = bins as f64 / POOLS;
        Self {
            shapes,
            widths,
            pool: Array2::from_shape_fn((bins, bins), |(a, b)| {
                (-(a.abs_diff(b) as f64) / reach).exp()
            }),
            envelope,
        }
    }

    pub(crate) fn bins(&self) -> usize {
        self.envelope.len()
    }

    fn bumps(&self) -> usize {
        self.widths.len() * self.bins()
    }
}

/// The weighted least squares that falls away from the peak on both sides, by pooling adjacent
/// violators. An alias or another dye far from the peak then has to pay for all that lies between.
fn make_unimodal(heights: &mut Array1<f64>, weights: &Array1<f64>) {
    let peak = (0..heights.len())
        .max_by(|&a, &b| heights[a].total_cmp(&heights[b]))
        .unwrap_or(0);
    for side in [s![peak..], s![..=peak;-1]] {
        let mut pools: Vec<(f64, f64, usize)> = Vec::new();
        for (&height, &weight) in heights.slice(side).iter().zip(weights.slice(side)) {
            let mut pool = (height, weight, 1);
            while let Some(nearer) = pools.pop_if(|nearer| nearer.0 < pool.0) {
                let weight = nearer.1 + pool.1;
                pool = (
                    (nearer.0 * nearer.1 + pool.0 * pool.1) / weight,
                    weight,
                    nearer.2 + pool.2,
                );
            }
            pools.push(pool);
        }
        let pooled = pools
            .into_iter()
            .flat_map(|(height, _, bins)| std::iter::repeat_n(height, bins));
        heights
            .slice_mut(side)
            .iter_mut()
            .zip(pooled)
            .for_each(|(height, pooled)| *height = pooled);
    }
}

impl Prior {
    /// A prior for fringes that reach `peak`, of which nothing else is known.
    pub(crate) fn broad(atoms: &Atoms, peak: f64, smoothness: f64) -> Self {
        let tilt = |width: &f64| width.powf(smoothness);
        let share = peak.max(1e-6).powi(2)
            / atoms.envelope.sum()
            / atoms.widths.iter().map(tilt).sum::<f64>();
        Self::Bumps {
            scales: atoms
                .widths
                .iter()
                .map(|width| GENEROSITY * share * tilt(width))
                .collect(),
            envelope: atoms.envelope.clone(),
            dyes: vec![peak * peak; atoms.shapes.ncols() - atoms.bumps()],
        }
    }

    /// Narrows a broad prior to a band that is known roughly.
    pub(crate) fn focus(&mut self, Peak { centre, width }: Peak) {
        let Self::Bumps {
            scales, envelope, ..
        } = self
        else {
            return;
        };
        let (before, total) = (envelope.sum(), scales.iter().sum::<f64>());
        for (bin, height) in envelope.iter_mut().enumerate() {
            *height *= (1.0 + ((bin as f64 - centre) / (FOCUSED_ENVELOPE.0 * width)).powi(2))
                .powf(-FOCUSED_ENVELOPE.1);
        }
        for (step, scale) in scales.iter_mut().enumerate() {
            let ratio = NARROWEST * 2f64.powi(step as i32) / (FOCUSED_SCALES.0 * width);
            *scale = if ratio < 1.0 {
                ratio.powf(FOCUSED_SCALES.1)
            } else {
                ratio.powf(-FOCUSED_SCALES.2)
            };
        }
        let factor = total * before / envelope.sum() / scales.iter().sum::<f64>();
        scales.iter_mut().for_each(|scale| *scale *= factor);
    }

    pub(crate) fn scale(&mut self, factor: f64) {
        match self {
            Self::Bumps { scales, dyes, .. } => scales
                .iter_mut()
                .chain(dyes)
                .for_each(|variance| *variance *= factor * factor),
            Self::Known(spectrum) => *spectrum *= factor,
        }
    }

    fn variances(scales: &[f64], envelope: &Array1<f64>, dyes: &[f64]) -> Array1<f64> {
        let bumps = scales
            .iter()
            .flat_map(|scale| envelope.iter().map(move |height| scale * height));
        bumps.chain(dyes.iter().copied()).collect()
    }

    /// `L`, for which the spectrum is `L·z` with independent standard `z`.
    pub(super) fn root(&self, atoms: &Atoms) -> Array2<f64> {
        match self {
            Self::Bumps {
                scales,
                envelope,
                dyes,
            } => {
                let scaled =
                    &atoms.shapes * &Self::variances(scales, envelope, dyes).mapv(f64::sqrt);
                let mut covariance = scaled.dot(&scaled.t());
                let floor = FLOOR
                    * covariance
                        .diag()
                        .fold(0.0, |most: f64, &entry| most.max(entry));
                covariance.diag_mut().mapv_inplace(|entry| entry + floor);
                cholesky(&covariance)
            }
            Self::Known(spectrum) => spectrum.clone().insert_axis(Axis(1)),
        }
    }

    /// Follows the evidence, from the posterior mean and covariance of `z`.
    ///
    /// For an atom `b` of variance `γ`, and `u = L⁻¹b`, its squared height in prior sizes is
    /// `γ(u·z)²`, and the frames determine the share `γ·uᵀ(I − Σ)u` of it. At the best variances the
    /// two are equal, so each is multiplied by their ratio, summed over the atoms that share it.
    pub(super) fn learn(
        &mut self,
        atoms: &Atoms,
        root: &Array2<f64>,
        mean: ArrayView1<f64>,
        covariance: ArrayView2<f64>,
        is_one_band: bool,
    ) {
        let Self::Bumps {
            scales,
            envelope,
            dyes,
        } = self
        else {
            return;
        };
        let variances = Self::variances(scales, envelope, dyes);
        let whitened = invert_lower(root).dot(&atoms.shapes);
        let seen = (Array2::<f64>::eye(mean.len()) - covariance).dot(&whitened);
        let squares = mean.dot(&whitened).mapv(|x| x * x) * &variances;
        let determined = (seen * whitened).sum_axis(Axis(0)).mapv(|x| x.max(0.0)) * &variances;

        let shape = (scales.len(), atoms.bins());
        let [of_squares, of_determined] = [&squares, &determined]
            .map(|all| Array2::from_shape_fn(shape, |(width, bin)| all[width * shape.1 + bin]));
        for (width, scale) in scales.iter_mut().enumerate() {
            *scale *= (of_squares.row(width).sum() + INERTIA)
                / (of_determined.row(width).sum() + INERTIA);
        }
        let [above, below] =
            [of_squares, of_determined].map(|sums| atoms.pool.dot(&sums.sum_axis(Axis(0))));
        // The scales have taken up the common part of the ratio.
        let common = (above.sum() + FLOOR) / (below.sum() + FLOOR);
        for (height, (above, below)) in envelope.iter_mut().zip(above.iter().zip(&below)) {
            *height *= ((above / common + FLOOR) / (below + FLOOR)).powf(DAMPING);
        }
        if is_one_band {
            // A dye has no light where its estimate is negative.
            for (height, value) in envelope.iter_mut().zip(root.dot(&mean)) {
                *height *= if value < 0.0 { NEGATIVE_FALL } else { 1.0 };
            }
            make_unimodal(envelope, &below.mapv(|weight| weight + LEAST_WEIGHT));
        }
        let greatest = envelope.fold(0.0, |most: f64, &height| most.max(height));
        envelope.mapv_inplace(|height| (height / greatest).max(FLOOR));
        scales.iter_mut().for_each(|scale| *scale *= greatest);

        for (atom, variance) in (atoms.bumps()..).zip(dyes) {
            *variance *= (squares[atom] + FLOOR) / (determined[atom] + FLOOR);
        }
    }
}
