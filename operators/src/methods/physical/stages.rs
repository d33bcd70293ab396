//! The course of the fit.
//!
//! 1. One component gives the origin, its tilt, the lamp and the mean bleaching.
//! 2. Free components are added while the residuals hold another, and are turned to the purest pixels.
//! 3. They settle into dyes, whose compact spectra fill in the positions that were not visited.
//! 4. Weak components follow one by one, with the instrument held.

use super::curves::{Curves, Nodes};
use super::fit::Fit;
use super::fringes::Component;
use super::origin::{self, Start};
use super::rank::Scale;
use super::separation::{Frames, Separation};
use super::{growth, statistics};
use crate::linalg::factor::general_inverse;
use ndarray::{Array2, Axis, s};

/// The dyes settle in so many rounds of so many steps. More gained little on simulated dyes.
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

impl Fit<'_, '_> {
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

    /// Adds and fits weak components while the residuals hold one. The dyes are held.
    pub(super) fn add_weak_ones(&mut self) {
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
    pub(super) fn complete(&mut self, starts: &[Start], most_dyes: usize) -> Option<()> {
        let most = most_dyes
            .min(MAX_DYES)
            .min(MAX_UNKNOWNS / self.fringes.frequencies.len());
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
        self.add_weak_ones();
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
