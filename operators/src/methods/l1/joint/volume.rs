//! The joint iteration for one vector type: a pass out to the samples, and a pass back.
//!
//! Between the two lies the search for the one multiplier, which needs sums over all tiles. Only
//! the misfits are kept across it, so the volume is stored once.

use super::Slot;
use super::balance::Balance;
use super::coarse::Coarse;
use super::field::Visit;
use super::tile::{Plans, Tile, Workspace};
use crate::acquisition::Window;
use crate::collective::reduce::{chain_sum, gather_terms};
use crate::simd::{Scalar, Vector, vectorised};
use crate::solver::column::{self, Bench};
use crate::solver::cone::{self, Step};
use crate::solver::control::{Control, Evidence};
use crate::solver::multiplier::{LOOSE_ACCURACY, find_multiplier};
use crate::solver::shrink::{Threshold, retuned};
use crate::solver::{Certificate, Settings, Solution, SpatialBasis};
use crate::transform::Layout;
use crate::transform::spatial::{SIDE, slot};
use crate::{Collective, Result};

/// Iterations from one check to the next.
const PERIOD: u32 = 10;

pub(super) struct Build<'a> {
    pub(super) settings: &'a Settings,
    pub(super) basis: SpatialBasis,
    pub(super) window: &'a Window,
    pub(super) has_phase: bool,
    /// By own tile and slot.
    pub(super) slots: Vec<Vec<Slot>>,
    pub(super) control: Control,
    pub(super) team: &'a dyn Collective,
}

pub(super) struct Volume<V: Vector, const P: usize> {
    pub(super) workspace: Workspace<V, P>,
    pub(super) tiles: Vec<Tile<V, P>>,
    pub(super) plans: Plans<V>,
    pub(super) balance: Balance,
    pub(super) coarse: Coarse<V, P>,
    /// Whether the pass back yields the projection's move and not its result.
    is_move: bool,
    pub(super) control: Control,
    pub(super) multiplier: V,
    pub(super) iterations: u32,
    pub(super) gap: f64,
}

/// The sums of a pass back.
struct Found {
    objective: f64,
    dual_norm: f64,
    /// The squared residuals of the point, and of its projection onto the cone.
    residual: f64,
    cone_residual: f64,
    correlation: f64,
}

impl<V: Vector, const P: usize> Volume<V, P> {
    pub(super) fn new(zero: V, build: Build) -> Self {
        let Build {
            settings,
            basis,
            window,
            has_phase,
            control,
            team,
            ..
        } = build;
        let bench = Bench::<V, P>::new(zero, settings, has_phase);
        // The projection also removes the odd part, and the third block needs the point itself.
        let is_move = bench.cone.is_none() && settings.layout(has_phase) != Layout::Cosine;
        let balance = Balance::new(team, window.tiles(SIDE).pixels());
        let mut plans = Plans::new(zero, basis, window);
        let tiles = (balance.own().zip(build.slots))
            .map(|(tile, slots)| Tile::new(&bench, plans.of(tile), slots, control.scale))
            .collect();
        let mut volume = Self {
            coarse: Coarse::new(zero, basis, window, bench.len / V::LANES, team),
            plans,
            balance,
            multiplier: zero,
            iterations: 0,
            gap: 1.0,
            workspace: Workspace::new(bench),
            tiles,
            is_move,
            control,
        };
        volume.address_mail();
        volume
    }

    /// Iterates up to the next check.
    pub(super) fn iterate(&mut self, team: &mut dyn Collective) -> Result<Option<Certificate>> {
        for _ in 1..PERIOD {
            self.pass_out(LOOSE_ACCURACY, team)?;
            self.pass_back(Step::Relax, team)?;
        }
        self.pass_out(self.control.accuracy(V::Scalar::EPSILON), team)?;
        let evidence = self.evidence(team)?;
        self.iterations += PERIOD;
        let mut next = self.control.clone();
        let verdict = next.judge(&evidence, self.iterations);
        self.gap = next.gap(evidence.objective);
        // A finished solve keeps its state, from which `solutions` repeats the certified point.
        if verdict.is_none() {
            self.pass_back(Step::Relax, team)?;
            let old = self.threshold();
            self.control = next;
            self.retune(old);
        } else if self.move_home(team)? {
            self.coarse.spread(self.threshold(), team)?;
        }
        Ok(verdict)
    }

    /// The certified point in one of its own tiles.
    pub(super) fn spectra(
        &mut self,
        tile: usize,
        window: &Window,
        certificate: Certificate,
    ) -> Vec<Solution> {
        let (threshold, workspace) = (self.threshold(), &mut self.workspace);
        // Without an iteration the point is zero, as the workspace still is.
        if self.iterations > 0 {
            self.tiles[tile].measure(workspace, threshold, &self.coarse.inbox);
            self.tiles[tile].settle(workspace, self.multiplier);
        }
        let (shape, scale) = (window.shape(), self.control.scale);
        let solution = |(row, col): (usize, usize)| {
            let (column, lane) = (slot(row, col) / V::LANES, slot(row, col) % V::LANES);
            let place = (
                (window.rows.start + row) as u32,
                (window.cols.start + col) as u32,
            );
            column::solution(workspace.spectrum(column), lane, scale, place, certificate)
        };
        let places = ndarray::indices((shape.rows, shape.cols));
        places.into_iter().map(solution).collect()
    }

    fn threshold(&self) -> Threshold<V> {
        let zero = self.workspace.bench.zero;
        Threshold::new(
            zero.constant(self.control.threshold()),
            zero.constant(self.control.slack()),
        )
    }

    /// Carries the state over from the old threshold to the one that is due.
    fn retune(&mut self, old: Threshold<V>) {
        let factor = self.threshold().level / old.level;
        if factor.get(0) == 1.0 {
            return;
        }
        let change = factor - factor.constant(1.0);
        let retune = |state: &mut [[V; P]]| {
            vectorised!(factor, {
                for z in state {
                    *z = retuned(*z, old, change);
                }
            });
        };
        retune(&mut self.coarse.state);
        for tile in &mut self.tiles {
            retune(&mut tile.state);
            for column in &mut tile.columns {
                self.workspace.bench.retune(column, factor);
            }
        }
        self.multiplier = self.multiplier * factor;
    }

    /// Compares the reflection with the samples, and finds the multiplier.
    fn pass_out(&mut self, accuracy: f64, team: &mut dyn Collective) -> Result<()> {
        let (zero, threshold) = (self.workspace.bench.zero, self.threshold());
        self.rebalance(team)?;
        self.coarse.spread(threshold, team)?;
        let start = team.now();
        // The first Newton step's sums are taken while the misfits are in the cache.
        let measure = |tile: &mut Tile<V, P>| {
            tile.measure(&mut self.workspace, threshold, &self.coarse.inbox);
            tile.secular(self.multiplier)
        };
        let terms = self.tiles.iter_mut().map(measure).collect();
        self.balance.add_work(team.now() - start);
        let mut first = Some(self.balance.gather(team, terms)?);
        let (aim, accuracy) = (zero.constant(self.control.aim), zero.constant(accuracy));
        self.multiplier = find_multiplier(self.multiplier, aim, accuracy, |multiplier| {
            let terms = self.tiles.iter_mut().map(|tile| tile.secular(multiplier));
            (first.take())
                .map_or_else(|| gather_terms(team, terms.collect()), Ok)
                .map(|terms| chain_sum(terms).map(|x| zero.constant(x)))
        })?;
        Ok(())
    }

    /// Projects onto the data and takes `step` of the third block. [`Step::Relax`] advances the
    /// state. The other steps change nothing, and return this member's terms of the sums.
    fn pass_back(&mut self, step: Step, team: &mut dyn Collective) -> Result<[Vec<[f64; 5]>; 2]> {
        let visit = Visit {
            threshold: self.threshold(),
            is_move: self.is_move,
            advances: matches!(step, Step::Relax),
        };
        let Coarse { inbox, outbox, .. } = &mut self.coarse;
        let project = |tile: &mut Tile<V, P>| {
            tile.project(
                &mut self.workspace,
                self.multiplier,
                (step, visit),
                inbox,
                outbox,
            )
        };
        let start = team.now();
        // Backwards, since the last tiles of the pass out are still in the cache.
        let mut by_tile: Vec<_> = self.tiles.iter_mut().rev().map(project).collect();
        by_tile.reverse();
        self.balance.add_work(team.now() - start);
        let by_chunk = self.coarse.collect(visit, team)?.into_iter();
        let by_chunk = by_chunk.map(|norms| [norms[0], norms[1], 0.0, 0.0, 0.0]);
        Ok([by_tile, by_chunk.collect()])
    }

    fn survey(&mut self, step: Step, team: &mut dyn Collective) -> Result<Found> {
        let [by_tile, by_chunk] = self.pass_back(step, team)?;
        let terms = [gather_terms(team, by_tile)?, gather_terms(team, by_chunk)?].concat();
        let dual_norm = terms.iter().map(|term| term[1]).fold(0.0, f64::max).sqrt();
        let [objective, _, residual, cone_residual, correlation] = chain_sum(terms);
        Ok(Found {
            objective,
            dual_norm,
            residual,
            cone_residual,
            correlation,
        })
    }

    fn evidence(&mut self, team: &mut dyn Collective) -> Result<Evidence> {
        let dual = self.survey(Step::Dualise, team)?;
        let (objective, residual, gain) = if self.workspace.bench.cone.is_some() {
            let offer = self.survey(Step::Project, team)?;
            (offer.objective, offer.cone_residual, 1.0 + cone::WEIGHT)
        } else {
            (dual.objective, dual.residual, 1.0)
        };
        Ok(Evidence {
            objective,
            residual: residual.sqrt(),
            correlation: gain * dual.correlation,
            normal_length: gain * self.multiplier.get(0) * dual.residual.sqrt(),
            dual_norm: dual.dual_norm,
        })
    }
}
