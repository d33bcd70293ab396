//! Finds the mixtures of the curves that each look like one dye, whatever the maps are.
//!
//! A dye's curve is Gaussian, with a covariance `K_g` that depends on a rough band `g`: its centre,
//! its width and its noise. The mixtures `M` and the bands minimise
//!
//! `Σ_d (T·ln(m_dᵀ Q_g m_d) + ln det K_g) − 2T·ln |det M|`, `Q_g = Cᵀ K_g⁻¹ C`,
//!
//! for `T` frames of curves `C`. With the other rows held, the best row for each band is known in
//! closed form (iterative projection, Ono 2011). So each row is searched over all bands, which the
//! small steps of the full fit cannot do.

use super::fringes::Waves;
use crate::linalg::dense::{dot, product, quadratic};
use crate::linalg::factor::{general_inverse, inverse};
use ndarray::{Array1, Array2, Axis, s};

/// The bumps' size against the band, how fast that falls with their squared distance, and their
/// width against the band's. They let a band be skewed, or have a shoulder.
const BUMP_SHAPE: (f64, f64, f64) = (0.3, 0.2, 0.55);
/// The bands' centres lie so many widths apart, as the bumps do.
const SPACING: f64 = 0.7;

/// The frames nearest to the origin that are used. Farther ones hold little of any dye.
const FRAMES_USED: usize = 128;
/// The rms widths of the bands, in bins, start here and grow by this factor, up to a sixth of all bins.
const WIDTHS: (f64, f64) = (1.1, 1.45);
/// A dye differs from its band by bumps at so many widths from the centre.
const BUMPS: [f64; 9] = [-3.0, -2.1, -1.4, -0.7, 0.0, 0.7, 1.4, 2.1, 3.0];
/// The errors of a frame that are tried, against the peak of the fringes.
const NOISES: [f64; 3] = [0.004, 0.012, 0.04];
/// The prior sizes of the DC level, of the dye's own rate of bleaching, and of two bends of its level.
const SLOW_SIGMAS: [f64; 4] = [10.0, 0.5, 0.1, 0.2];
const SWEEPS: usize = 12;

/// A dye's band, in bins of the search.
#[derive(Debug, Clone, Copy)]
pub(super) struct Peak {
    pub centre: f64,
    pub width: f64,
}

pub(super) struct Separation {
    /// A row for each dye. Its curve has an rms of 1.
    pub mixtures: Array2<f64>,
    pub peaks: Vec<Peak>,
    pub cost: f64,
}

/// All that the frames say of one band.
struct Hypothesis {
    peak: Peak,
    /// `Q⁻¹`, row by row.
    inverse: Vec<f64>,
    log_determinant: f64,
    /// How much of the band's own fringes each curve holds.
    heights: Vec<f64>,
}

/// The curves and the waves of the frames in use.
pub(super) struct Frames {
    curves: Array2<f64>,
    waves: Waves,
    doses: Array1<f64>,
}

impl Frames {
    /// All have a row for each frame. `distances` are from the origin.
    pub(super) fn nearest(
        curves: &Array2<f64>,
        waves: &Waves,
        doses: &[f64],
        distances: &[f64],
    ) -> Self {
        let mut used: Vec<usize> = (0..doses.len()).collect();
        used.sort_by(|&a, &b| distances[a].abs().total_cmp(&distances[b].abs()));
        used.truncate(FRAMES_USED);
        let middle = super::statistics::mean(used.iter().map(|&t| doses[t]));
        Self {
            curves: curves.select(Axis(0), &used),
            waves: Waves {
                cos: waves.cos.select(Axis(0), &used),
                sin: waves.sin.select(Axis(0), &used),
            },
            doses: used.iter().map(|&t| doses[t] - middle).collect(),
        }
    }

    /// The columns of which `K` is the product, with the band's own fringes first.
    fn columns(&self, Peak { centre, width }: Peak, phase_sigma: f64) -> Array2<f64> {
        let bins = self.waves.cos.ncols();
        let near =
            (centre - 6.0 * width).max(0.0) as usize..bins.min((centre + 6.0 * width) as usize + 1);
        let gaussian =
            |x: f64| (-0.5 * (x * x).min(50.0)).exp() / (width * std::f64::consts::TAU.sqrt());
        let (size, tail, fine) = BUMP_SHAPE;
        let shapes = Array2::from_shape_fn((near.len(), BUMPS.len() + 1), |(bin, column)| {
            let x = ((near.start + bin) as f64 - centre) / width;
            match column.checked_sub(1) {
                None => gaussian(x),
                Some(bump) => {
                    size * (-tail * BUMPS[bump].powi(2)).exp() * gaussian((x - BUMPS[bump]) / fine)
                }
            }
        });
        let turned = Array2::from_shape_fn((near.len(), 2), |(bin, power)| {
            let x = ((near.start + bin) as f64 - centre) / width;
            phase_sigma * gaussian(x) * [1.0, 0.3 * x][power]
        });
        let fringes = self.waves.cos.slice(s![.., near.clone()]).dot(&shapes);
        let slow = Array2::from_shape_fn((self.doses.len(), SLOW_SIGMAS.len()), |(t, k)| {
            let dose = self.doses[t];
            SLOW_SIGMAS[k] * [1.0, dose * (1.0 + fringes[(t, 0)]), dose, dose * dose][k]
        });
        ndarray::concatenate![
            Axis(1),
            fringes,
            self.waves.sin.slice(s![.., near]).dot(&turned),
            slow
        ]
    }

    /// By Woodbury's identity, for `K = Φ·Φᵀ + σ²·I`.
    fn hypotheses(&self, phase_sigma: f64) -> Vec<Hypothesis> {
        let (frames, bins) = self.waves.cos.dim();
        let (own, mut all) = (self.curves.t().dot(&self.curves), Vec::new());
        let widths = std::iter::successors(Some(WIDTHS.0), |width| Some(width * WIDTHS.1));
        for width in widths.take_while(|&width| width <= (bins as f64 / 6.0).max(WIDTHS.0)) {
            let spacing = SPACING * width;
            for centre in (0..=((bins - 1) as f64 / spacing) as usize).map(|at| at as f64 * spacing)
            {
                let peak = Peak { centre, width };
                let columns = self.columns(peak, phase_sigma);
                let (gram, cross) = (columns.t().dot(&columns), columns.t().dot(&self.curves));
                for variance in NOISES.map(|noise| noise * noise) {
                    let (posterior, log_determinant) =
                        inverse(&(&gram / variance + Array2::<f64>::eye(gram.nrows())));
                    let fitted = posterior.dot(&cross) / variance;
                    all.push(Hypothesis {
                        peak,
                        inverse: inverse(&((&own - &cross.t().dot(&fitted)) / variance))
                            .0
                            .into_iter()
                            .collect(),
                        log_determinant: log_determinant + frames as f64 * variance.ln(),
                        heights: fitted.row(0).to_vec(),
                    });
                }
            }
        }
        all
    }

    /// `phase_sigma` is how far each dye's phase may lie from that of the waves, in radians.
    pub(super) fn separate(&self, phase_sigma: f64) -> Option<Separation> {
        let (frames, rank) = (self.curves.nrows() as f64, self.curves.ncols());
        let hypotheses = self.hypotheses(phase_sigma);
        let descend = |order: &Vec<usize>| {
            let (mut mixtures, mut chosen) = (Array2::eye(rank), vec![&hypotheses[0]; rank]);
            for &d in std::iter::repeat_n(order, SWEEPS).flatten() {
                let dual = general_inverse(&mixtures)?.column(d).to_vec();
                let cost = |one: &'_ Hypothesis| {
                    one.log_determinant - frames * quadratic(&one.inverse, &dual).ln()
                };
                let costs = hypotheses
                    .iter()
                    .map(|one| (cost(one), one))
                    .filter(|(cost, _)| cost.is_finite());
                chosen[d] = costs.min_by(|a, b| a.0.total_cmp(&b.0))?.1;
                let row: Vec<f64> = product(&chosen[d].inverse, &dual).collect();
                // With this size, mᵀQm is 1.
                let size = dot(&row, &dual).sqrt() * dot(&row, &chosen[d].heights).signum();
                mixtures.row_mut(d).assign(&(Array1::from(row) / size));
            }
            let volume = inverse(&mixtures.dot(&mixtures.t())).1;
            let sizes = self
                .curves
                .dot(&mixtures.t())
                .mapv(|value| value * value)
                .mean_axis(Axis(0))?
                .mapv(f64::sqrt);
            Some(Separation {
                mixtures: mixtures / &sizes.insert_axis(Axis(1)),
                peaks: chosen.iter().map(|one| one.peak).collect(),
                cost: chosen.iter().map(|one| one.log_determinant).sum::<f64>() - frames * volume,
            })
        };
        // The row that goes first has the free choice, so each gets its turn.
        let orders: Vec<Vec<usize>> = (0..rank)
            .map(|first| (0..rank).map(|d| (first + d) % rank).collect())
            .collect();
        let found = orders
            .iter()
            .filter_map(descend)
            .filter(|found| (found.cost + found.mixtures.sum()).is_finite());
        found.min_by(|a, b| a.cost.total_cmp(&b.cost))
    }
}
