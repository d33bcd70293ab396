//! The course of the fit.
//!
//! 1. One component gives the origin, its tilt, the lamp and the mean bleaching.
//! 2. Free components are added while the residuals hold another, and are turned to the purest pixels.
//! 3. They settle into dyes, whose compact spectra fill in the positions that were not visited.
//! 4. Weak components follow one by one, with the instrument held.

use super::band::Search;
use super::curves::{Curves, Nodes};
use super::first_look::FirstLook;
use super::fringes::{Component, Fringes, Task};
use super::origin::{self, Start};
use super::rank::{Candidate, Scale};
use super::separation::{Frames, Separation};
use super::workspace::Workspace;
use super::{growth, knob};
use crate::linalg::factor::general_inverse;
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
    fn settle(&mut self, rounds: usize, steps: usize, may_mix: bool) {
        for _ in 0..rounds {
            self.round(&self.curves(), &[(0..self.dyes, steps)], may_mix);
        }
    }

    fn round(&mut self, curves: &Curves, tasks: &[Steps], may_mix: bool) {
        let clock = std::time::Instant::now();
        let mut equations = self.work.round(curves);
        let pixel_time = clock.elapsed();
        let mut total = Array2::eye(curves.rank);
        for (components, steps) in tasks {
            let block = s![components.clone(), components.clone()];
            for step in 1..=*steps {
                let task = Task {
                    components: components.clone(),
                    fits_instrument: components.start == 0,
                    may_mix: may_mix && components.len() > 1,
                    learns_scatter: step % 2 == 0 || step == *steps,
                };
                let posterior =
                    self.fringes
                        .step(&task, &mut equations, &self.work.rig, &curves.nodes);
                let mixed = posterior.mixing.t().dot(&total.slice(block));
                total.slice_mut(block).assign(&mixed);
                self.errors.slice_mut(block).assign(&posterior.errors);
                if task.fits_instrument {
                    self.leaks = posterior.leaks;
                }
            }
        }
        self.fringes
            .components
            .iter_mut()
            .for_each(Component::weaken_if_no_dye);
        self.fringes
            .absorb(&equations, &self.work.rig, &curves.nodes);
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
        if knob("LOG", 0.0) > 0.0 {
            let (r, f) = (&self.work.rig, &self.fringes);
            eprintln!(
                "K{} J{} off {:.1} dark {:.1} gain {:.3} rel {:.4} bl {:.3} tilt {:.2?} sh {:.2} far {:.2} spr {:.4} lamp {:.4} jit {:.3} org {:.2} ph {:.2?} rest {:.4?} rate {:.2?} hot {} {:.0?} {:.0?}",
                curves.rank,
                curves.nodes.len(),
                r.offset * r.unit,
                r.noise.dark * r.unit * r.unit,
                r.noise.gain * r.unit,
                r.noise.relative_squared.sqrt(),
                r.noise.blurred.sqrt(),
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
                self.work.hot_pixels,
                pixel_time,
                clock.elapsed() - pixel_time
            );
        }
    }

    /// The mean square of the fringes over all samples.
    pub(super) fn fringe_energy(&self) -> f64 {
        let waves = self.fringes.waves(&self.work.rig, &Nodes(vec![0.0]));
        let fringes = waves.cos.dot(&self.fringes.spectra().t());
        (fringes.t().dot(&fringes) * self.work.moment(self.rank())).sum() / fringes.nrows() as f64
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
        if knob("LOG", 0.0) > 0.0 {
            eprintln!(
                "  candidate strength {:.2} share {:.1} dB corr {:.2}",
                candidate.strength,
                10.0 * share.log10(),
                candidate.correlation
            );
        }
        if !(candidate.is_real()
            && share > knob("EXTRA", 2e-5)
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
        let waves = self.fringes.waves(rig, &Nodes(vec![curves.nodes.middle()]));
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
    fn become_dyes(&mut self, curves: Curves, separation: &Separation) -> Option<()> {
        self.work
            .mix(&general_inverse(&separation.mixtures)?.reversed_axes());
        let curves = curves.mixed(&separation.mixtures);
        let central = curves.central();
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
        self.round(&curves, &[(0..self.dyes, knob("S2", 4.0) as usize)], false);
        Some(())
    }

    /// `None` if the curves are too degenerate to be separated.
    pub(super) fn complete(&mut self, starts: &[Start]) -> Option<()> {
        let most = MAX_DYES
            .min(MAX_UNKNOWNS / self.fringes.frequencies.len())
            .min(knob("DYES", 8.0) as usize);
        let (first, frequency, energy) = (
            self.curves(),
            self.fringes.highest_frequency(),
            self.fringe_energy(),
        );
        let free = growth::grow(self.work, first, frequency, energy, most);
        let pure = growth::turn_to_purest(self.work, free);
        let rivals = starts
            .iter()
            .take_while(|start| start.cost < starts[0].cost + knob("GAP", 25.0));
        let tried = rivals.filter_map(|start| {
            self.fringes.restart(start);
            Some((self.separate(&pure, knob("LOOSE", 0.3))?, start))
        });
        let tried: Vec<_> = tried.collect();
        if knob("LOG", 0.0) > 0.0 {
            for (s, start) in &tried {
                eprintln!(
                    "R {:.2} {:.1} {:.1} {:.1?}",
                    start.origin, start.cost, s.cost, s.peaks
                );
            }
        }
        let best = tried.into_iter().min_by(|a, b| {
            (a.0.cost + origin::surprise(self.work.known, a.1))
                .total_cmp(&(b.0.cost + origin::surprise(self.work.known, b.1)))
        });
        let (separation, start) = best?;
        self.fringes.restart(start);
        self.fringes.centre_phase(&separation.peaks);
        self.work.holds_tilt = true;
        self.become_dyes(pure, &separation)?;
        self.work.holds_tilt = false;
        for _ in 0..knob("AGAIN", 1.0) as usize {
            self.settle(1, 4, true);
            let curves = self.curves();
            let separation = self.separate(&curves, knob("TIGHT", 0.05))?;
            if knob("LOG", 0.0) > 0.0 {
                eprintln!("R {:.1?} {:.2}", separation.peaks, separation.mixtures);
            }
            self.become_dyes(curves, &separation)?;
        }
        self.settle(knob("R3", 4.0) as usize, knob("S3", 4.0) as usize, true);
        self.work.refine_blur(&self.curves());
        while self.add_weak() {
            self.round(
                &self.curves(),
                &[(self.rank() - 1..self.rank(), knob("WS1", 6.0) as usize)],
                false,
            );
        }
        if self.rank() > self.dyes {
            for _ in 0..2 {
                let weak = (self.dyes..self.rank()).map(|d| (d..d + 1, knob("WS2", 2.0) as usize));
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
