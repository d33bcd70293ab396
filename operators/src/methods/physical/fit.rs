//! The sample together with the physical model, and the round in which each follows the other.

use super::band::Search;
use super::curves::{Curves, Nodes};
use super::first_look::FirstLook;
use super::fringes::{Component, Equations, Fringes, Task};
use super::origin::Start;
use super::rank::Candidate;
use super::workspace::Workspace;
use ndarray::{Array2, Axis, s};
use std::ops::Range;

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
    pub(super) fn settle(&mut self, rounds: usize, steps: usize, may_mix: bool) {
        for _ in 0..rounds {
            self.round(&self.curves(), &[(0..self.dyes, steps)], may_mix);
        }
    }

    pub(super) fn round(&mut self, curves: &Curves, tasks: &[Steps], may_mix: bool) {
        let equations = self.work.round(curves);
        self.follow(equations, &curves.nodes, tasks, may_mix);
    }

    /// Steps of the physical model. The maps and the rig then follow it.
    pub(super) fn follow(
        &mut self,
        mut equations: Equations,
        nodes: &Nodes,
        tasks: &[Steps],
        may_mix: bool,
    ) {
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
}
