//! One tile's part of an iteration: from its state to its samples, and back.
//!
//! A tile has a few columns, with one slot in each lane: a pixel on the side of the samples, a
//! spatial coefficient on the side of the state. Between the two, its spectra stand in a scratch
//! area that stays in the cache.

use super::Slot;
use super::coarse::Mail;
use super::field::Visit;
use crate::acquisition::{Shape, Window};
use crate::collective::reduce::chain_sum;
use crate::simd::{Buffer, Vector, buffer, bytes_mut, vectorised};
use crate::solver::SpatialBasis;
use crate::solver::column::{Bench, Column};
use crate::solver::cone::Step;
use crate::solver::shrink::{Threshold, reflect, relax};
use crate::transform::Haar;
use crate::transform::spatial::{SIDE, SLOTS, coarse_slots};
use crate::transform::tile::TileTransform;
use std::collections::HashMap;
use std::rc::Rc;

/// What tiles of one shape share.
pub(super) struct Plan<V> {
    transform: TileTransform<V>,
    coarse: Vec<usize>,
}

impl<V: Vector> Plan<V> {
    /// A column's coarse slots: their number among the tile's, and their lane.
    fn coarse_lanes(&self, column: usize) -> impl Iterator<Item = (usize, usize)> {
        let slots = self.coarse.iter().enumerate();
        let own = slots.filter(move |(_, slot)| *slot / V::LANES == column);
        own.map(|(number, slot)| (number, slot % V::LANES))
    }
}

/// The plan of any tile of a window.
pub(super) struct Plans<V> {
    zero: V,
    basis: SpatialBasis,
    window: Window,
    by_shape: HashMap<Shape, Rc<Plan<V>>>,
}

impl<V: Vector> Plans<V> {
    pub(super) fn new(zero: V, basis: SpatialBasis, window: &Window) -> Self {
        Self {
            zero,
            basis,
            window: window.clone(),
            by_shape: HashMap::new(),
        }
    }

    pub(super) fn of(&mut self, tile: usize) -> Rc<Plan<V>> {
        let shape = self.window.tile(SIDE, tile).shape();
        let plan = || Plan {
            transform: TileTransform::new(self.zero, self.basis, shape),
            coarse: coarse_slots(self.basis, shape),
        };
        Rc::clone(self.by_shape.entry(shape).or_insert_with(|| plan().into()))
    }
}

/// The plans and the scratch space that a member's tiles take turns with.
pub(super) struct Workspace<V: Vector, const P: usize> {
    pub(super) bench: Bench<V, P>,
    haar: Haar<V, P>,
    /// The rows of each column in turn.
    rows: Buffer<V>,
    /// Room for one column's rows, and for its spectral coefficients.
    spare: Buffer<V>,
    coefficients: Buffer<[V; P]>,
}

impl<V: Vector, const P: usize> Workspace<V, P> {
    pub(super) fn new(bench: Bench<V, P>) -> Self {
        Self {
            haar: Haar::new(bench.zero, bench.len),
            rows: buffer(bench.zero, SLOTS / V::LANES * bench.fourier.rows()),
            spare: bench.rows(),
            coefficients: buffer([bench.zero; P], bench.len),
            bench,
        }
    }

    /// The spectra of a column, as [`Tile::settle`] leaves them.
    pub(super) fn spectrum(&mut self, column: usize) -> &[[V; P]] {
        self.bench
            .spectrum(&mut self.rows[column * self.spare.len()..])
    }
}

pub(super) struct Tile<V: Vector, const P: usize> {
    plan: Rc<Plan<V>>,
    /// Where its coarse slots start among this member's.
    pub(super) mail_offset: usize,
    /// By column and spectral coefficient. It stays zero in the coarse slots and outside the image.
    pub(super) state: Buffer<[V; P]>,
    pub(super) columns: Vec<Column<V>>,
}

impl<V: Vector, const P: usize> Tile<V, P> {
    /// The pixels are divided by `scale`.
    pub(super) fn new(
        bench: &Bench<V, P>,
        plan: Rc<Plan<V>>,
        slots: Vec<Slot>,
        scale: f64,
    ) -> Self {
        let load = |slots: &[Slot]| {
            let terms = slots.iter().map(|slot| slot.merged.terms.len()).max();
            let mut column = bench.column(terms.unwrap_or(0));
            for (lane, slot) in slots.iter().enumerate() {
                bench.load(&mut column, lane, &slot.merged.terms, &slot.phase, scale);
            }
            column
        };
        let columns = slots.chunks(V::LANES).map(load).collect();
        drop(slots);
        Self::of_columns(bench, plan, columns)
    }

    /// With a state of zeros.
    pub(super) fn of_columns(
        bench: &Bench<V, P>,
        plan: Rc<Plan<V>>,
        columns: Vec<Column<V>>,
    ) -> Self {
        Self {
            plan,
            mail_offset: 0,
            state: buffer([bench.zero; P], columns.len() * bench.len),
            columns,
        }
    }

    /// Compares the reflection with the samples, and leaves its coordinates on the workspace.
    pub(super) fn measure(
        &mut self,
        workspace: &mut Workspace<V, P>,
        threshold: Threshold<V>,
        inbox: &Mail<V, P>,
    ) {
        self.reflect(workspace, threshold, inbox);
        let rows = workspace.rows.chunks_exact_mut(workspace.spare.len());
        for (column, rows) in self.columns.iter_mut().zip(rows) {
            workspace.bench.measure(column, rows);
        }
    }

    /// Straight after [`measure`](Self::measure): leaves the spectra to offer on the workspace.
    pub(super) fn settle(&mut self, workspace: &mut Workspace<V, P>, multiplier: V) {
        let rows = workspace.rows.chunks_exact_mut(workspace.spare.len());
        for (column, rows) in self.columns.iter_mut().zip(rows) {
            workspace.bench.project(column, multiplier, rows);
            workspace.bench.cone_step(Step::Project, column, rows);
        }
    }

    /// The value and the slope of the secular equation.
    pub(super) fn secular(&mut self, multiplier: V) -> [f64; 2] {
        let terms = self
            .columns
            .iter_mut()
            .map(|column| column.data.secular(multiplier));
        chain_sum(terms.map(|term| term.map(|lanes| lanes.total())))
    }

    /// Projects onto the data, takes `step` of the third block, visits the coefficients and posts
    /// the coarse ones. Returns the visit's two norms, the squared residuals of the point and of its
    /// projection onto the cone, and the correlation.
    pub(super) fn project(
        &mut self,
        workspace: &mut Workspace<V, P>,
        multiplier: V,
        (step, visit): (Step, Visit<V>),
        inbox: &Mail<V, P>,
        outbox: &mut Mail<V, P>,
    ) -> [f64; 5] {
        let has_cone = workspace.bench.cone.is_some();
        if has_cone {
            self.reflect(workspace, visit.threshold, inbox);
        }
        let (bench, spare, mut sums) = (&workspace.bench, &mut *workspace.spare, [0.0; 3]);
        for (column, rows) in
            (self.columns.iter_mut()).zip(workspace.rows.chunks_exact_mut(spare.len()))
        {
            if has_cone {
                bench.cone_step(Step::Mix, column, rows);
                spare.copy_from_slice(rows);
            }
            bytes_mut(rows).fill(0);
            bench.project(column, multiplier, rows);
            if !visit.advances {
                let moved = column.data.moved(multiplier);
                sums[0] += moved.residual.total();
                sums[2] += moved.correlation.total();
            }
            if has_cone {
                add(rows, spare);
                bench.cone_step(step, column, rows);
            }
            if matches!(step, Step::Project) {
                spare.copy_from_slice(rows);
                sums[1] += bench.squared_residual(column, spare).total();
            }
        }
        let spectrum_rows = workspace.bench.fourier.spectrum_rows();
        self.plan
            .transform
            .analyse(&mut workspace.rows, spectrum_rows);
        let mut norms = [0.0; 2];
        for column in 0..self.columns.len() {
            // The reflection's even part is cheaper to find again than to fetch from memory.
            if !has_cone && !visit.is_move {
                self.synthesise(workspace, column, visit.threshold, inbox, true);
            }
            self.analyse(workspace, column, visit, outbox, &mut norms);
        }
        [norms[0], norms[1], sums[0], sums[1], sums[2]]
    }

    /// Puts the pixels of the reflection on the workspace.
    fn reflect(
        &mut self,
        workspace: &mut Workspace<V, P>,
        threshold: Threshold<V>,
        inbox: &Mail<V, P>,
    ) {
        for column in 0..self.columns.len() {
            self.synthesise(workspace, column, threshold, inbox, false);
        }
        let spectrum_rows = workspace.bench.fourier.spectrum_rows();
        self.plan
            .transform
            .synthesise(&mut workspace.rows, spectrum_rows);
    }

    /// Sets a column's rows to the reflection's spectra, or adds those.
    fn synthesise(
        &mut self,
        workspace: &mut Workspace<V, P>,
        column: usize,
        threshold: Threshold<V>,
        inbox: &Mail<V, P>,
        is_added: bool,
    ) {
        let state = &mut self.state[column * workspace.bench.len..][..workspace.bench.len];
        let spectrum = workspace
            .bench
            .spectrum(&mut workspace.rows[column * workspace.spare.len()..]);
        if self.plan.coarse_lanes(column).next().is_none() {
            return workspace.haar.synthesise(
                spectrum,
                state,
                is_added,
                #[inline(always)]
                move |z| reflect(z, threshold),
            );
        }
        let coefficients = &mut *workspace.coefficients;
        vectorised!(threshold.level, {
            for (value, &mut z) in coefficients.iter_mut().zip(state) {
                *value = reflect(z, threshold);
            }
        });
        for (number, lane) in self.plan.coarse_lanes(column) {
            inbox.read(self.mail_offset + number, &mut workspace.coefficients, lane);
        }
        workspace.haar.synthesise(
            spectrum,
            &mut workspace.coefficients,
            is_added,
            #[inline(always)]
            |value| value,
        );
    }

    /// Visits the coefficients of a column's spectra, apart from the coarse ones, which it posts.
    fn analyse(
        &mut self,
        workspace: &mut Workspace<V, P>,
        column: usize,
        visit: Visit<V>,
        outbox: &mut Mail<V, P>,
        norms: &mut [f64; 2],
    ) {
        let state = &mut self.state[column * workspace.bench.len..][..workspace.bench.len];
        let spectrum = workspace
            .bench
            .spectrum(&mut workspace.rows[column * workspace.spare.len()..]);
        let threshold = visit.threshold;
        if visit.advances && self.plan.coarse_lanes(column).next().is_none() {
            return match visit.is_move {
                true => relax_column::<V, P, true>(&mut workspace.haar, spectrum, state, threshold),
                false => {
                    relax_column::<V, P, false>(&mut workspace.haar, spectrum, state, threshold)
                }
            };
        }
        workspace.haar.analyse(
            spectrum,
            &mut workspace.coefficients,
            (),
            #[inline(always)]
            |(), entry, value| *entry = value.value(),
        );
        for (number, lane) in self.plan.coarse_lanes(column) {
            outbox.take(self.mail_offset + number, &mut workspace.coefficients, lane);
        }
        let coefficients = &*workspace.coefficients;
        vectorised!(threshold.level, { visit.apply(state, coefficients, norms) });
    }
}

fn relax_column<V: Vector, const P: usize, const IS_MOVE: bool>(
    haar: &mut Haar<V, P>,
    spectrum: &mut [[V; P]],
    state: &mut [[V; P]],
    threshold: Threshold<V>,
) {
    haar.analyse(
        spectrum,
        state,
        (),
        #[inline(always)]
        move |(), z, value| *z = relax::<V, P, IS_MOVE>(*z, value, threshold),
    );
}

fn add<V: Vector>(sums: &mut [V], terms: &[V]) {
    vectorised!(terms[0], {
        for (sum, &term) in sums.iter_mut().zip(terms) {
            *sum = *sum + term;
        }
    });
}
