//! The course of the fit.
//!
//! 1. Components are added one at a time, while the residuals hold another.
//! 2. They are turned to the purest pixels, and settle into dyes, whose compact spectra and own
//!    bleaching fill in the positions that were not visited.
//! 3. Weak components follow one by one, with the instrument held.

use super::band::Search;
use super::curves::Curves;
use super::first_look::FirstLook;
use super::fringes::{Component, Fringes, Prior, Scatter, Task};
use super::knob;
use super::origin::Start;
use super::rank::Candidate;
use super::workspace::Workspace;
use crate::linalg::factor::{cholesky, general_inverse};
use ndarray::{Array2, Axis, s};
use std::ops::Range;

/// The most components that are fitted together, and the most unknowns of their spectra.
const MAX_DYES: usize = 8;
const MAX_UNKNOWNS: usize = 1100;
/// The most components in all. A pixel's solve grows with their square.
const MAX_COMPONENTS: usize = 20;

/// With known spectra the rest settles in so many rounds.
const ADOPTING_ROUNDS: usize = 6;

pub(super) struct Fit<'w, 'a> {
    pub work: &'w mut Workspace<'a>,
    pub fringes: Fringes,
    /// The first so many components are fitted together with the instrument.
    pub dyes: usize,
    /// Whether those are near to single dyes yet.
    are_dyes: bool,
    /// The sums over the bins of the covariances of the spectra.
    pub errors: Array2<f64>,
    /// The last component that was not taken.
    pub left_over: Option<Candidate>,
}

impl<'w, 'a> Fit<'w, 'a> {
    pub(super) fn start(
        work: &'w mut Workspace<'a>,
        search: &Search,
        start: &Start,
        look: &FirstLook,
    ) -> Self {
        let fringes = Fringes::new(
            search.frequencies.clone(),
            search.atoms(work.known),
            start,
            look.curve.clone(),
        );
        let mut fit = Self {
            work,
            fringes,
            dyes: 1,
            are_dyes: false,
            errors: Array2::zeros((1, 1)),
            left_over: None,
        };
        fit.settle(knob("R1", 3.0) as usize, 2, false);
        fit
    }

    pub(super) fn rank(&self) -> usize {
        self.fringes.components.len()
    }

    pub(super) fn curves(&self) -> Curves {
        self.fringes
            .curves(&self.work.rig, &self.fringes.nodes(&self.work.rig))
    }

    /// Rounds of the pixels and the rig, each followed by `steps` steps of the dyes.
    pub(super) fn settle(&mut self, rounds: usize, steps: usize, may_mix: bool) {
        for _ in 0..rounds {
            self.round(&[(0..self.dyes, steps)], may_mix);
        }
    }

    fn round(&mut self, tasks: &[(Range<usize>, usize)], may_mix: bool) {
        let (curves, rank) = (self.curves(), self.rank());
        let clock = std::time::Instant::now();
        let mut equations = self.work.round(&curves);
        let pixel_time = clock.elapsed();
        let mut total = Array2::eye(rank);
        for (components, steps) in tasks {
            let block = s![components.clone(), components.clone()];
            for step in 1..=*steps {
                let task = Task {
                    components: components.clone(),
                    fits_instrument: components.start == 0,
                    may_mix: may_mix && components.len() > 1,
                    fits_own_rates: self.are_dyes && components.start == 0,
                    learns_scatter: step % 2 == 0 || step == *steps,
                };
                let posterior =
                    self.fringes
                        .step(&task, &mut equations, &self.work.rig, &curves.nodes);
                let mixed = posterior.mixing.t().dot(&total.slice(block));
                total.slice_mut(block).assign(&mixed);
                self.errors.slice_mut(block).assign(&posterior.errors);
            }
        }
        self.fringes
            .absorb(&equations, &self.work.rig, &curves.nodes);
        let sizes = self
            .curves()
            .gram()
            .diag()
            .mapv(|square| square.sqrt().max(1e-6));
        for (d, size) in sizes.iter().enumerate() {
            self.fringes.scale(d, size.recip());
        }
        let column = sizes.view().insert_axis(Axis(1));
        self.errors = &self.errors / &column / &sizes;
        self.work.mix(&(total * column));
        if knob("LOG", 0.0) > 0.0 {
            let (r, f) = (&self.work.rig, &self.fringes);
            eprintln!(
                "K{rank} J{} off {:.1} dark {:.1} gain {:.3} rel {:.4} tilt {:.2?} sh {:.2} far {:.2} spr {:.4} lamp {:.4} jit {:.3} org {:.2} ph {:.2?} rest {:.4?} rate {:.2?} tr {:.3?} hot {} {:.0?} {:.0?}",
                curves.nodes.len(),
                r.offset * r.unit,
                r.noise.dark * r.unit * r.unit,
                r.noise.gain * r.unit,
                r.noise.relative_squared.sqrt(),
                r.tilt,
                r.sharpness,
                r.farthest_shift(),
                f.spread,
                f.lamp.sigma,
                f.jitter.sigma,
                f.group_origin(),
                f.phase,
                f.components
                    .iter()
                    .take(8)
                    .map(|c| c.rest.sigma)
                    .collect::<Vec<_>>(),
                f.components
                    .iter()
                    .take(8)
                    .map(|c| c.rates[0] + f.rates[0])
                    .collect::<Vec<_>>(),
                f.components
                    .iter()
                    .take(8)
                    .map(|c| c.trend_sigma)
                    .collect::<Vec<_>>(),
                self.work.hot_pixels,
                pixel_time,
                clock.elapsed() - pixel_time
            );
        }
    }

    /// The mean square of the fringes over all samples.
    pub(super) fn fringe_energy(&self) -> f64 {
        let waves = self
            .fringes
            .waves(&self.work.rig, &super::curves::Nodes(vec![0.0]));
        let fringes = waves.cos.dot(&self.fringes.spectra().t());
        (fringes.t().dot(&fringes) * self.work.moment(self.rank())).sum() / fringes.nrows() as f64
    }

    /// Adds the residuals' next component if it is beyond chance, and has `least_share` of the
    /// fringes' energy.
    fn grow(&mut self, least_share: f64) -> bool {
        let (curves, rank) = (self.curves(), self.rank());
        self.work.refine_blur(&curves);
        let candidate = self.work.candidate(&curves);
        let share = candidate.energy / self.fringe_energy();
        if knob("LOG", 0.0) > 0.0 {
            eprintln!(
                "  candidate strength {:.2} share {:.1} dB",
                candidate.strength,
                10.0 * share.log10()
            );
        }
        let is_taken = candidate.strength > knob("STRENGTH", 1.15) && share > least_share;
        // A pixel needs samples to spare, or outliers could not be told.
        let has_room =
            (rank + 1) as f64 <= 0.5 * self.work.noise.lit_samples / self.work.pixels() as f64;
        if !(is_taken && has_room && rank < MAX_COMPONENTS.min(self.work.pixels())) {
            self.left_over = Some(candidate);
            return false;
        }
        let mut component = Component::new(Vec::new(), &self.fringes.atoms);
        let frames = self.work.rig.frames.iter().zip(&self.fringes.lamp.values);
        let gains =
            frames.map(|(frame, lamp)| (1.0 + lamp) * self.fringes.left(&component, frame.dose));
        component = Component::new(
            candidate
                .curve
                .iter()
                .zip(gains)
                .map(|(value, gain)| value / gain)
                .collect(),
            &self.fringes.atoms,
        );
        self.fringes.components.push(component);
        self.work
            .mix(&Array2::from_shape_fn((rank + 1, rank), |(d, e)| {
                f64::from(d == e)
            }));
        let mut errors = Array2::zeros((rank + 1, rank + 1));
        errors.slice_mut(s![..rank, ..rank]).assign(&self.errors);
        self.errors = errors;
        true
    }

    /// Starts the dyes anew at the purest pixels: each is the farthest from the span of those before
    /// (successive projections, Araújo et al. 2001).
    fn turn_to_purest(&mut self) {
        let (gram, rank) = (self.curves().gram(), self.rank());
        let table = self.work.posterior(&self.curves()).amounts;
        let mut points = table.dot(&cholesky(&gram));
        // A dim pixel's colour is mostly noise, so it is drawn towards the middle.
        let norms = points.map_axis(Axis(1), |point| point.dot(&point).sqrt());
        let typical = knob("DIM", 0.5) * norms.mean().unwrap_or(1.0);
        points /= &norms.mapv(|norm| norm + typical).insert_axis(Axis(1));
        let mut mixtures = Array2::zeros((rank, rank));
        for mut mixture in mixtures.outer_iter_mut() {
            let distances = points.map_axis(Axis(1), |point| point.dot(&point));
            let farthest = (0..distances.len())
                .max_by(|&a, &b| distances[a].total_cmp(&distances[b]))
                .unwrap_or(0);
            mixture.assign(&(&table.row(farthest) / norms[farthest]));
            let unit = (&points.row(farthest) / distances[farthest].sqrt()).insert_axis(Axis(1));
            points -= &points.dot(&unit).dot(&unit.t());
        }
        if let Some(mixing) = general_inverse(&mixtures).filter(|mixing| mixing.sum().is_finite()) {
            self.fringes.restart(&mixtures);
            self.work.mix(&mixing.reversed_axes());
        }
    }

    /// Takes these spectra, indexed `(component, bin)`, as known, and fits all else.
    pub(super) fn adopt(&mut self, spectra: &Array2<f64>, levels: &[f64], dyes: usize) {
        let (first, frames) = (
            self.fringes.components[0].clone(),
            self.work.rig.frames.len(),
        );
        let component = |(spectrum, &level): (ndarray::ArrayView1<f64>, &f64)| Component {
            spectrum: spectrum.to_owned(),
            level,
            trend: first.trend,
            trend_sigma: first.trend_sigma,
            rates: first.rates,
            rest: Scatter::rest(vec![0.0; frames], spectrum.mapv(f64::abs).sum()),
            prior: Prior::Known(spectrum.to_owned()),
        };
        self.fringes.components = spectra.outer_iter().zip(levels).map(component).collect();
        (self.dyes, self.errors) = (self.rank(), Array2::zeros((self.rank(), self.rank())));
        self.are_dyes = true;
        self.work.clear(self.rank());
        for _ in 0..ADOPTING_ROUNDS {
            self.work.refine_blur(&self.curves());
            self.settle(1, 2, false);
        }
        self.left_over = Some(self.work.candidate(&self.curves()));
        self.dyes = dyes;
    }

    pub(super) fn complete(&mut self) {
        let most = MAX_DYES
            .min(MAX_UNKNOWNS / self.fringes.frequencies.len())
            .min(knob("DYES", 8.0) as usize);
        while self.rank() < most && self.grow(knob("CORE", 1e-3)) {
            self.dyes += 1;
            self.settle(knob("R2", 2.0) as usize, knob("S2", 1.0) as usize, false);
        }
        if knob("PURE", 1.0) > 0.0 {
            self.turn_to_purest();
        }
        self.are_dyes = true;
        self.settle(1, 2, false);
        self.settle(knob("R3", 5.0) as usize, knob("S3", 4.0) as usize, true);
        while self.grow(knob("EXTRA", 1e-4)) {
            self.round(&[(self.rank() - 1..self.rank(), 6)], false);
        }
        if self.rank() > self.dyes {
            for _ in 0..2 {
                let weak = (self.dyes..self.rank()).map(|d| (d..d + 1, 2));
                self.round(
                    &[(0..self.dyes, 2)]
                        .into_iter()
                        .chain(weak)
                        .collect::<Vec<_>>(),
                    true,
                );
            }
        }
    }
}
