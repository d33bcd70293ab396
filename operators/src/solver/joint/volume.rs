//! The joint iteration for one vector type: a pass out to the samples, and a pass back.
//!
//! Between the two lies the search for the one multiplier, which needs sums over all tiles. Only
//! the misfits are kept across it where that suffices, so the volume is stored once.

use super::coarse::Coarse;
use super::field::Visit;
use super::tile::{Plan, Scratch, Tile};
use super::{JointSolve, Slot, gather, sum};
use crate::acquisition::Window;
use crate::simd::{Buffer, Scalar, Vector, buffer, bytes_mut};
use crate::solver::column::{self, Bench, Column};
use crate::solver::cone::{self, Step};
use crate::solver::control::{Control, Evidence};
use crate::solver::data::{Moved, find_multiplier};
use crate::solver::shrink::retune;
use crate::solver::spectral::LOOSE_ACCURACY;
use crate::solver::{Certificate, Settings, Solution, SpatialBasis};
use crate::transform::Layout;
use crate::transform::spatial::{SIDE, SLOTS};
use crate::{Collective, Result};
use std::collections::HashMap;
use std::rc::Rc;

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

/// A column, and its coordinates from the pass out if the pass back needs them.
pub(super) struct Held<V: Vector> {
    pub(super) column: Column<V>,
    coordinates: Buffer<V>,
}

pub(super) struct Volume<V: Vector, const P: usize> {
    pub(super) bench: Bench<V, P>,
    scratch: Scratch<V, P>,
    pub(super) tiles: Vec<(Tile<V, P>, Vec<Held<V>>)>,
    pub(super) first_tile: usize,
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
        let mut bench = Bench::<V, P>::new(zero, settings, has_phase);
        // The projection also removes the odd part, and the third block needs the point itself.
        let is_move = bench.cone.is_none() && settings.layout(has_phase) != Layout::Cosine;
        let kept = if is_move {
            0
        } else {
            bench.fourier.coordinates().len()
        };
        let own = JointSolve::tiles_of(window, team);
        let (mut plans, mut mail_offset, mut tiles) = (HashMap::new(), 0, Vec::new());
        for (index, slots) in own.clone().zip(build.slots) {
            let shape = window.tile(SIDE, index).shape();
            let plan = plans
                .entry(shape)
                .or_insert_with(|| Rc::new(Plan::new(basis, shape)));
            let hold = |slots: &[Slot]| {
                let terms = slots.iter().map(|slot| slot.merged.terms.len()).max();
                let mut column = bench.column(terms.unwrap_or(0));
                for (lane, slot) in slots.iter().enumerate() {
                    bench.load(
                        &mut column,
                        lane,
                        &slot.merged.terms,
                        &slot.phase,
                        control.scale,
                    );
                }
                Held {
                    column,
                    coordinates: buffer(zero, kept),
                }
            };
            let columns = slots.chunks(V::LANES).map(hold).collect();
            drop(slots);
            tiles.push((
                Tile::new(zero, Rc::clone(plan), mail_offset, bench.len),
                columns,
            ));
            mail_offset += plan.coarse.len();
        }
        Self {
            scratch: Scratch::new(zero, bench.len),
            coarse: Coarse::new(zero, basis, window, bench.len / V::LANES, team),
            first_tile: own.start,
            multiplier: zero,
            iterations: 0,
            gap: 1.0,
            bench,
            tiles,
            is_move,
            control,
        }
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
        let threshold = self.threshold();
        let (tile, columns) = &mut self.tiles[tile];
        if self.iterations > 0 {
            tile.synthesise(
                threshold,
                &self.coarse.inbox,
                self.coarse.own_slots(),
                &mut self.scratch,
            );
        }
        let mut solutions = Vec::with_capacity(SLOTS);
        for (index, held) in columns.iter_mut().enumerate() {
            measure(
                &mut self.bench,
                &mut held.column,
                self.scratch.column(index),
            );
            self.bench.project(&mut held.column, self.multiplier);
            self.bench.cone_step(Step::Project, &mut held.column);
            for lane in 0..V::LANES {
                let slot = index * V::LANES + lane;
                let place = (
                    (window.rows.start + slot / SIDE) as u32,
                    (window.cols.start + slot % SIDE) as u32,
                );
                if window.contains(place.0, place.1) {
                    let (spectrum, scale) = (self.bench.fourier.spectrum(), self.control.scale);
                    solutions.push(column::solution::<V, P>(
                        spectrum,
                        lane,
                        scale,
                        place,
                        certificate,
                    ));
                }
            }
        }
        solutions
    }

    fn threshold(&self) -> V {
        self.bench.zero.constant(self.control.threshold())
    }

    /// Carries the state over from the old threshold to the one that is due.
    fn retune(&mut self, old: V) {
        let factor = self.threshold() / old;
        if factor.get(0) == 1.0 {
            return;
        }
        retune(&mut self.coarse.state, old, factor);
        for (tile, columns) in &mut self.tiles {
            retune(&mut tile.state, old, factor);
            columns
                .iter_mut()
                .for_each(|held| self.bench.retune(&mut held.column, factor));
        }
        self.multiplier = self.multiplier * factor;
    }

    /// Compares the reflection with the samples, and finds the multiplier.
    fn pass_out(&mut self, accuracy: f64, team: &mut dyn Collective) -> Result<()> {
        let (zero, threshold) = (self.bench.zero, self.threshold());
        self.coarse.spread(threshold, team)?;
        let secular = |columns: &mut [Held<V>], multiplier: V| {
            sum(columns
                .iter_mut()
                .map(|held| held.column.data.secular(multiplier).map(|sum| sum.total())))
        };
        // The first Newton step's sums are taken while the misfits are in the cache.
        let mut first = Vec::with_capacity(self.tiles.len());
        for (tile, columns) in &mut self.tiles {
            tile.synthesise(
                threshold,
                &self.coarse.inbox,
                self.coarse.own_slots(),
                &mut self.scratch,
            );
            for (index, held) in columns.iter_mut().enumerate() {
                measure(
                    &mut self.bench,
                    &mut held.column,
                    self.scratch.column(index),
                );
                if !self.is_move {
                    std::mem::swap(&mut held.coordinates, self.bench.fourier.coordinates());
                }
            }
            first.push(secular(columns, self.multiplier));
        }
        let mut first = Some(first);
        let (aim, accuracy) = (zero.constant(self.control.aim), zero.constant(accuracy));
        self.multiplier = find_multiplier(self.multiplier, aim, accuracy, |multiplier| {
            let again = || {
                self.tiles
                    .iter_mut()
                    .map(|(_, columns)| secular(columns, multiplier))
                    .collect()
            };
            gather(team, first.take().unwrap_or_else(again))
                .map(|terms| sum(terms).map(|x| zero.constant(x)))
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
        let (stride, mut by_tile) = (
            self.coarse.own_slots(),
            Vec::with_capacity(self.tiles.len()),
        );
        for (tile, columns) in &mut self.tiles {
            let mut sums = [0.0; 3];
            for (index, held) in columns.iter_mut().enumerate() {
                let moved = project(&mut self.bench, held, self.multiplier, visit.advances);
                self.bench.cone_step(step, &mut held.column);
                let coefficients = self.scratch.column(index);
                self.bench.analyse(
                    (),
                    #[inline(always)]
                    move |(), i, value| coefficients[i] = value,
                );
                let cone_residual = match step {
                    Step::Project => self.bench.squared_residual(&held.column).total(),
                    _ => 0.0,
                };
                sums = sum([
                    sums,
                    [
                        moved.residual.total(),
                        cone_residual,
                        moved.correlation.total(),
                    ],
                ]);
            }
            let norms = tile.analyse(visit, &mut self.coarse.outbox, stride, &mut self.scratch);
            by_tile.push([norms[0], norms[1], sums[0], sums[1], sums[2]]);
        }
        let by_chunk = self.coarse.collect(visit, team)?;
        Ok([
            by_tile,
            by_chunk
                .iter()
                .map(|norms| [norms[0], norms[1], 0.0, 0.0, 0.0])
                .collect(),
        ])
    }

    fn survey(&mut self, step: Step, team: &mut dyn Collective) -> Result<Found> {
        let [by_tile, by_chunk] = self.pass_back(step, team)?;
        let terms = [gather(team, by_tile)?, gather(team, by_chunk)?].concat();
        let dual_norm = terms.iter().map(|term| term[1]).fold(0.0, f64::max).sqrt();
        let [objective, _, residual, cone_residual, correlation] = sum(terms);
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
        let (objective, residual, gain) = if self.bench.cone.is_some() {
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

fn measure<V: Vector, const P: usize>(
    bench: &mut Bench<V, P>,
    column: &mut Column<V>,
    reflection: &[[V; P]],
) {
    bench.measure(
        column,
        #[inline(always)]
        move |i| reflection[i],
    );
}

/// Leaves the projection in the spectrum, or only its move if no coordinates were kept.
fn project<V: Vector, const P: usize>(
    bench: &mut Bench<V, P>,
    held: &mut Held<V>,
    multiplier: V,
    is_last_use: bool,
) -> Moved<V> {
    if held.coordinates.is_empty() {
        bytes_mut(bench.fourier.coordinates()).fill(0);
    } else if is_last_use {
        std::mem::swap(&mut held.coordinates, bench.fourier.coordinates());
    } else {
        bench
            .fourier
            .coordinates()
            .copy_from_slice(&held.coordinates);
    }
    bench.project(&mut held.column, multiplier)
}
