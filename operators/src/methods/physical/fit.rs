//! The course of the fit.
//!
//! 1. One component gives the origin, its tilt, the lamp and the mean bleaching.
//! 2. Free components are added while the residuals hold another, and are turned to the purest pixels.
//! 3. They settle into dyes, whose compact spectra fill in the positions that were not visited.
//! 4. Weak components follow one by one, with the instrument held.

use super::band::Search;
use super::curves::{Curves, Nodes};
use super::first_look::FirstLook;
use super::fringes::{Component, Equations, Fringes, Task};
use super::origin::{self, Start};
use super::rank::{Candidate, Scale};
use super::separation::{Frames, Separation};
use super::workspace::Workspace;
use super::{growth, statistics};
use crate::linalg::factor::general_inverse;
use ndarray::{Array2, Axis, s};
use std::ops::Range;

/// The dyes settle in so many rounds of so many steps. Twice as many gain about 0.2 dB.
const ROUNDS: usize = 4;
const STEPS: usize = 4;
/// A weak component starts from a flat prior, and takes so many steps to find its own.
const WEAK_STEPS: usize = 6;
/// A weak component has at least this share of the fringes' energy, -47 dB, and a spectrum leaves at
/// most this rms of its curve.
const LEAST_SHARE: f64 = 2e-5;
const MOST_REST: f64 = 0.5;
/// Origins whose cost for the mean curve is within this of the best are tried with the dyes.
const RIVAL_COST: f64 = 25.0;
/// How far a dye's phase may lie from the model's, in radians: before it is fitted, and after.
const PHASE_SIGMAS: [f64; 2] = [0.3, 0.05];

/// The most components that are fitted together, and the most unknowns of their spectra.
const MAX_DYES: usize = 8;
const MAX_UNKNOWNS: usize = 1100;
/// The most components in all. A pixel's solve grows with their square.
const MAX_COMPONENTS: usize = 20;
/// With known spectra the rest settles in so many rounds.
const ADOPTING_ROUNDS: usize = 6;

/// Over more nodes, free curves mix the dyes in another way at each, so only one is used.
/// So it is in a second look, whose rare dye was seen at one origin only.
const MOST_FREE_NODES: usize = 6;

/// The search is repeated, up to so many times, while the rests hold this share of the fringes, -35 dB.
const MOST_SEARCHES: usize = 2;
const SETTLED: f64 = 3e-4;

pub(super) struct Fit<'w, 'a> {
    pub work: &'w mut Workspace<'a>,
    pub fringes: Fringes,
    /// The first so many components are fitted together with the instrument.
    pub dyes: usize,
    /// The sums over the bins of the covariances of the spectra.
    pub errors: Array2<f64>,
    /// The variance of how much of each dye's curve (column) that of each map (row) holds.
    pub leaks: Array2<f64>,
    /// The last component that was not taken.
    pub left_over: Option<Candidate>,
}

/// Some components, and how many steps they take in a round.
type Steps = (Range<usize>, usize);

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
            &work.rig,
            look,
        );
        let mut fit = Self {
            work,
            fringes,
            dyes: 1,
            errors: Array2::zeros((1, 1)),
            leaks: Array2::zeros((1, 1)),
            left_over: None,
        };
        // The first curves have no spectrum, and so say nothing of a tilt that was guessed.
        fit.work.holds_tilt = true;
        fit.settle(1, 2, false);
        fit.work.holds_tilt = false;
        fit.settle(2, 2, false);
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
    fn settle(&mut self, rounds: usize, steps: usize, may_mix: bool) {
        for _ in 0..rounds {
            self.round(&self.curves(), &[(0..self.dyes, steps)], may_mix);
        }
    }

    fn round(&mut self, curves: &Curves, tasks: &[Steps], may_mix: bool) {
        let equations = self.work.round(curves);
        self.follow(equations, &curves.nodes, tasks, may_mix);
    }

    /// Steps of the physical model. The maps and the rig then follow it.
    fn follow(&mut self, mut equations: Equations, nodes: &Nodes, tasks: &[Steps], may_mix: bool) {
        let mut total = Array2::eye(self.rank());
        for (components, steps) in tasks {
            let block = s![components.clone(), components.clone()];
            for step in 1..=*steps {
                let task = Task {
                    components: components.clone(),
                    fits_instrument: components.start == 0,
                    may_mix: may_mix && components.len() > 1,
                    learns_scatter: step % 2 == 0 || step == *steps,
                };
                let posterior = self
                    .fringes
                    .step(&task, &mut equations, &self.work.rig, nodes);
                let mixed = posterior.mixing.t().dot(&total.slice(block));
                total.slice_mut(block).assign(&mixed);
                self.errors.slice_mut(block).assign(&posterior.errors);
                if task.fits_instrument {
                    self.leaks = posterior.leaks;
                }
            }
        }
        self.fringes.components[..self.dyes]
            .iter_mut()
            .for_each(Component::reclassify);
        self.fringes.absorb(&equations, &self.work.rig, nodes);
        let stretch = std::mem::take(&mut self.fringes.stretch);
        self.work.rig.tilt = self.work.rig.tilt.map(|tilt| tilt * (1.0 + stretch));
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
    }

    /// The mean square of the fringes over all samples.
    pub(super) fn fringe_energy(&self) -> f64 {
        let waves = self.fringes.waves(&self.work.rig, &Nodes(vec![0.0]));
        let fringes = waves.cos.dot(&self.fringes.spectra().t());
        (fringes.t().dot(&fringes) * self.work.moment(self.rank())).sum() / fringes.nrows() as f64
    }

    /// What the curves hold beyond the physical model, as a share of the fringes' energy.
    pub(super) fn rest_share(&self) -> f64 {
        let frames = self.work.rig.frames.len();
        let rests = Array2::from_shape_fn((self.rank(), frames), |(d, t)| {
            self.fringes.components[d].rest.values[t]
        });
        (rests.dot(&rests.t()) * self.work.moment(self.rank())).sum()
            / frames as f64
            / self.fringe_energy().max(f64::MIN_POSITIVE)
    }

    /// The peak of the mean pixel's fringes over its DC level.
    pub(super) fn contrast(&self) -> f64 {
        let maps = self
            .work
            .table(
                self.work.amounts.iter().map(|amounts| &amounts.values[..]),
                self.rank(),
            )
            .sum_axis(Axis(0));
        let level: f64 = maps
            .iter()
            .zip(&self.fringes.components)
            .map(|(amount, component)| amount * component.level)
            .sum();
        maps.dot(&self.fringes.spectra()).mapv(f64::abs).sum() / level.abs()
    }

    fn replace_components(&mut self, components: Vec<Component>) {
        self.fringes.replace_components(components);
        (self.dyes, self.errors) = (self.rank(), Array2::zeros((self.rank(), self.rank())));
    }

    /// Adds the residuals' next component, if it is beyond chance and large enough to matter.
    fn add_weak(&mut self) -> bool {
        let (curves, rank) = (self.curves(), self.rank());
        let candidate = self.work.candidate(&curves, Scale::Pixels);
        let share = candidate.energy / self.fringe_energy();
        if !(candidate.is_real()
            && share > LEAST_SHARE
            && rank < MAX_COMPONENTS
            && self.work.has_room(rank + 1))
        {
            self.left_over = Some(candidate);
            return false;
        }
        let component = self.fringes.component(&candidate.curve, &self.work.rig);
        self.fringes.components.push(component.weak());
        self.work.add_map(rank);
        let mut errors = Array2::zeros((rank + 1, rank + 1));
        errors.slice_mut(s![..rank, ..rank]).assign(&self.errors);
        self.errors = errors;
        true
    }

    /// Drops the last component if no spectrum explains most of its curve. It is then a fault's trace.
    fn drop_unphysical(&mut self) -> bool {
        let rank = self.rank() - 1;
        // Its curve has an rms of 1.
        let is_dropped =
            statistics::rms(self.fringes.components[rank].rest.values.iter().copied()) > MOST_REST;
        if is_dropped {
            self.fringes.components.pop();
            self.work
                .mix(&Array2::from_shape_fn((rank, rank + 1), |(d, e)| {
                    f64::from(d == e)
                }));
            self.errors = self.errors.slice(s![..rank, ..rank]).to_owned();
        }
        is_dropped
    }

    /// Takes these spectra, indexed `(component, bin)`, as known, and fits all else.
    pub(super) fn adopt(&mut self, spectra: &Array2<f64>, levels: &[f64], dyes: usize) {
        let frames = self.work.rig.frames.len();
        let known = spectra
            .outer_iter()
            .zip(levels)
            .map(|(spectrum, &level)| Component::known(spectrum.to_owned(), level, frames));
        self.replace_components(
            known
                .enumerate()
                .map(|(d, component)| {
                    if d < dyes {
                        component
                    } else {
                        component.weak()
                    }
                })
                .collect(),
        );
        self.work.clear(self.rank());
        for _ in 0..ADOPTING_ROUNDS {
            self.work.refine_blur(&self.curves());
            self.settle(1, 2, false);
        }
        self.left_over = Some(self.work.candidate(&self.curves(), Scale::Pixels));
        self.dyes = dyes;
    }

    fn separate(&self, curves: &Curves, phase_sigma: f64) -> Option<Separation> {
        let rig = &self.work.rig;
        let curves = curves.resampled(Nodes(vec![self.work.best_known_origin(curves.rank)]));
        let waves = self.fringes.waves(rig, &curves.nodes);
        let gains = ndarray::Array1::from(self.fringes.gains(rig)).insert_axis(Axis(1));
        let (doses, distances): (Vec<_>, Vec<_>) = rig
            .frames
            .iter()
            .map(|frame| (frame.dose, frame.position - self.fringes.origin))
            .unzip();
        Frames::nearest(&(curves.central() / gains), &waves, &doses, &distances)
            .separate(phase_sigma)
    }

    /// Starts the physical model anew, from mixtures of the present curves.
    fn become_dyes(
        &mut self,
        curves: Curves,
        separation: &Separation,
        is_free: bool,
    ) -> Option<()> {
        self.work
            .mix(&general_inverse(&separation.mixtures)?.reversed_axes());
        let curves = curves.mixed(&separation.mixtures);
        let central = curves
            .resampled(Nodes(vec![self.work.best_known_origin(curves.rank)]))
            .central();
        let dye = |(curve, &peak): (ndarray::ArrayView1<f64>, _)| {
            let mut component = self.fringes.component(&curve.to_vec(), &self.work.rig);
            component.prior.focus(peak);
            component
        };
        self.replace_components(
            central
                .columns()
                .into_iter()
                .zip(&separation.peaks)
                .map(dye)
                .collect(),
        );
        let steps = [(0..self.dyes, STEPS)];
        if is_free && (curves.nodes.len() > MOST_FREE_NODES || self.work.has_strangers) {
            let middle = curves.resampled(Nodes(vec![self.work.best_known_origin(curves.rank)]));
            let equations = self.work.round(&curves).at_one_node(&middle);
            self.follow(equations, &middle.nodes, &steps, false);
            self.work.clear(self.dyes);
        } else {
            self.round(&curves, &steps, false);
        }
        Some(())
    }

    /// `None` if the curves are too degenerate to be separated.
    pub(super) fn complete(&mut self, starts: &[Start]) -> Option<()> {
        let most = MAX_DYES.min(MAX_UNKNOWNS / self.fringes.frequencies.len());
        let (first, frequency, energy) = (
            self.curves(),
            self.fringes.highest_frequency(),
            self.fringe_energy(),
        );
        let free = growth::grow(self.work, first, frequency, energy, most);
        let pure = growth::turn_to_purest(self.work, free);
        let rivals = starts
            .iter()
            .take_while(|start| start.cost < starts[0].cost + RIVAL_COST);
        let tried = rivals.filter_map(|start| {
            self.fringes.restart(start);
            Some((self.separate(&pure, PHASE_SIGMAS[0])?, start))
        });
        let tried: Vec<_> = tried.collect();
        let best = tried.into_iter().min_by(|a, b| {
            (a.0.cost + origin::surprise(self.work.known, a.1))
                .total_cmp(&(b.0.cost + origin::surprise(self.work.known, b.1)))
        });
        let (separation, start) = best?;
        self.fringes.restart(start);
        self.fringes.centre_phase(&separation.peaks);
        self.work.holds_tilt = true;
        self.become_dyes(pure, &separation, true)?;
        self.work.holds_tilt = false;
        // With the phase, the lamp and the jitter now known, the search is far sharper.
        self.settle(1, STEPS, true);
        for _ in 0..MOST_SEARCHES {
            let curves = self.curves();
            let separation = self.separate(&curves, PHASE_SIGMAS[1])?;
            self.become_dyes(curves, &separation, false)?;
            self.settle(ROUNDS, STEPS, true);
            if self.rest_share() < SETTLED {
                break;
            }
        }
        self.work.refine_blur(&self.curves());
        while self.add_weak() {
            self.round(
                &self.curves(),
                &[(self.rank() - 1..self.rank(), WEAK_STEPS)],
                false,
            );
            if self.drop_unphysical() {
                break;
            }
        }
        if self.rank() > self.dyes {
            for _ in 0..2 {
                let weak = (self.dyes..self.rank()).map(|d| (d..d + 1, 2));
                self.round(
                    &self.curves(),
                    &[(0..self.dyes, 2)]
                        .into_iter()
                        .chain(weak)
                        .collect::<Vec<_>>(),
                    true,
                );
            }
        }
        Some(())
    }
}
