//! Sums up, frame by frame, all that the pixels say about what they share.
//!
//! With the maps held, a frame is linear in the curves' values at the nodes, and nearly so in each
//! [`Term`]. The weighted products of those derivatives and of the residual are its normal equations.

use super::lanes::{self, Lanes, zeros};
use super::view::{View, faded};
use super::{Amounts, Sheet};
use crate::forward::separable::Edge;
use crate::methods::physical::Knowledge;
use crate::methods::physical::curves::Curves;
use crate::methods::physical::rig::{NoiseSums, Rig, interpolation};
use crate::simd::loops::vectorised;
use ndarray::Array2;

/// The columns that follow those of the curves.
#[derive(Clone, Copy)]
pub(crate) enum Term {
    Offset,
    TiltDown,
    TiltAcross,
    Curvature,
    Sharpness,
    ShiftDown,
    ShiftAcross,
    Residual,
}
pub(crate) const TERMS: usize = Term::Residual as usize + 1;

/// The runs of frames. Each sets up every sheet anew, at about the cost of one frame.
const RUNS: usize = 4;

pub(crate) struct Survey {
    /// For each frame, the products of `rank · nodes` columns for the curves, and of the terms.
    pub grams: Vec<Array2<f64>>,
    pub noise: NoiseSums,
}

impl Survey {
    /// Runs of frames are taken side by side. Each goes through the sheets in their order, so that
    /// no sum depends on the threads.
    pub(crate) fn of(
        known: &Knowledge,
        sheets: &[Sheet],
        amounts: &[Amounts],
        rig: &Rig,
        curves: &Curves,
    ) -> Self {
        let (order, frames) = (curves.rank * curves.nodes.len() + TERMS, rig.frames.len());
        let edge = |run: usize| run * frames / RUNS;
        let runs = known.on_threads(0..RUNS, |run| {
            let mut own = Self {
                grams: vec![Array2::zeros((order, order)); edge(run + 1) - edge(run)],
                noise: NoiseSums::default(),
            };
            for (sheet, amounts) in sheets.iter().zip(amounts) {
                own.add(edge(run), sheet, amounts, rig, curves);
            }
            own
        });
        let joined = runs.into_iter().reduce(|mut all, next| {
            all.grams.extend(next.grams);
            all.noise.join(&next.noise);
            all
        });
        joined.expect("there are runs")
    }

    /// Adds a sheet to the frames from `first` on.
    fn add(&mut self, first: usize, sheet: &Sheet, amounts: &Amounts, rig: &Rig, curves: &Curves) {
        let (len, nodes) = (sheet.layout.len(), curves.nodes.len());
        let (top, left) = (sheet.window.rows.start, sheet.window.cols.start);
        let bases = [0, 1, 2].map(|k| {
            (sheet.layout).paint(|row, col| rig.origin_basis(top + row, left + col)[k] as f32)
        });
        let slopes = curves.slopes();
        let mut view = View::new(sheet, rig, curves);
        let mut columns = zeros((curves.rank * nodes + TERMS) * len);
        let [mut map, mut slope, mut root, mut lit_root] = [(); 4].map(|()| zeros(len));
        (0..first).for_each(|frame| view.expose(frame));
        for (frame, gram) in (first..).zip(&mut self.grams) {
            view.turn_to(frame, amounts);
            self.noise.add(&view, sheet.lit(frame));
            let (of_curves, terms) = columns.split_at_mut(curves.rank * nodes * len);
            let taps = rig.shift_taps(frame);
            let shift = |view: &mut View, plane: &[Lanes], out: &mut [Lanes]| match &taps {
                Some([down, across]) => {
                    view.filter.apply(plane, [down, across], Edge::Nearest, out)
                }
                None => out.copy_from_slice(plane),
            };
            vectorised(
                #[inline(always)]
                || {
                    for at in 0..len {
                        root[at] = view.weight[at].sqrt();
                        lit_root[at] = sheet.lit(frame).map_or(root[at], |lit| lit[at] * root[at]);
                    }
                    slope.fill(Lanes::ZERO);
                    for (d, columns) in of_curves.chunks_exact_mut(nodes * len).enumerate() {
                        shift(&mut view, &amounts.values[d * len..][..len], &mut map);
                        multiply(&mut map, &lit_root);
                        for (map, &overdose) in map.iter_mut().zip(&view.overdose) {
                            *map = *map * faded(overdose * curves.fading(frame, d) as f32);
                        }
                        let shares = view.shares.chunks_exact(len).zip(slopes.at(frame, d));
                        for (column, (shares, &rise)) in columns.chunks_exact_mut(len).zip(shares) {
                            product(column, &map, shares);
                            lanes::add_scaled(&mut slope, rise as f32, column);
                        }
                    }
                    for (term, basis) in [Term::TiltDown, Term::TiltAcross, Term::Curvature]
                        .into_iter()
                        .zip(&bases)
                    {
                        product(plane(terms, term), &slope, basis);
                    }
                    product(plane(terms, Term::Residual), &view.residual, &root);

                    // The maps would take up most of a change of the offset, so only the rest counts.
                    map.fill(Lanes::ONE);
                    for (amounts, curve) in amounts
                        .of_constant
                        .chunks_exact(len)
                        .zip(view.curve.chunks_exact(len))
                    {
                        for ((rest, &amount), &curve) in map.iter_mut().zip(amounts).zip(curve) {
                            *rest -= amount * curve;
                        }
                    }
                    product(plane(terms, Term::Offset), &map, &root);

                    let [value, d_shift, d_sharpness] = [
                        interpolation::value,
                        interpolation::d_shift,
                        interpolation::d_sharpness,
                    ]
                    .map(|taps| {
                        rig.frames[frame]
                            .shift
                            .map(|shift| taps(rig.sharpness, shift))
                    });
                    terms[Term::Sharpness as usize * len..Term::Residual as usize * len]
                        .fill(Lanes::ZERO);
                    for (term, taps) in [
                        (Term::Sharpness, [&d_sharpness[0], &value[1]]),
                        (Term::Sharpness, [&value[0], &d_sharpness[1]]),
                        (Term::ShiftDown, [&d_shift[0], &value[1]]),
                        (Term::ShiftAcross, [&value[0], &d_shift[1]]),
                    ] {
                        view.filter
                            .apply(&view.specimen, taps, Edge::Nearest, &mut map);
                        multiply(&mut map, &lit_root);
                        lanes::add_scaled(plane(terms, term), 1.0, &map);
                    }
                },
            );
            let gram = gram.as_slice_mut().expect("a new array is contiguous");
            lanes::add_gram(gram, &columns, len);
        }
    }
}

#[inline(always)]
fn plane(terms: &mut [Lanes], term: Term) -> &mut [Lanes] {
    let len = terms.len() / TERMS;
    &mut terms[term as usize * len..][..len]
}

#[inline(always)]
pub(crate) fn product(out: &mut [Lanes], a: &[Lanes], b: &[Lanes]) {
    for ((out, &a), &b) in out.iter_mut().zip(a).zip(b) {
        *out = a * b;
    }
}

#[inline(always)]
fn multiply(plane: &mut [Lanes], factors: &[Lanes]) {
    for (value, &factor) in plane.iter_mut().zip(factors) {
        *value = *value * factor;
    }
}
