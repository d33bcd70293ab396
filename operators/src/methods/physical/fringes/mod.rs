//! The physical model of the curves, and its fit to the equations that the pixels give:
//!
//! ```text
//! c_d(t, δ) = (1 + lamp_t) · left_d(dose_t)
//!           · (level_d + rest_{t,d} + Σ_v x_d[v] · cos(phase[v] − ω[v]·(z_t + jitter_t − origin − δ)))
//! ```
//!
//! `x_d` is a component's spectrum times the contrast. Its DC `level` is free, since only for
//! fluorescence is it tied to the fringes. `rest` is what the model misses. Each unknown has a
//! Gaussian prior whose size follows the evidence (MacKay, *Bayesian Interpolation*, 1992), so an
//! effect that is absent gets no freedom.

mod basis;
mod frame;
mod linear;
mod prior;
mod step;

use super::curves::{Curves, Nodes};
use super::rig::Rig;
use crate::forward::interferometer::phasor;
use crate::linalg::dense::dot;
pub(super) use frame::Scatter;
use ndarray::{Array1, Array2};
pub(super) use prior::{Atoms, Prior};
use std::sync::Arc;
pub(super) use step::Task;

/// The terms of the phase: a constant, the origin's slope, and two orders of dispersion.
pub(super) const PHASE_TERMS: usize = 4;
pub(super) const BLEACH_TERMS: usize = 4;

/// For each frame, `N` and `b` in `N·c = b`, over the curves' values `(component, node)`.
#[derive(Clone, Default)]
pub(super) struct Equations {
    pub matrices: Vec<Array2<f64>>,
    pub vectors: Vec<Array1<f64>>,
}

#[derive(Clone)]
pub(super) struct Component {
    /// Over the band.
    pub spectrum: Array1<f64>,
    /// The DC level, and its slow change in the terms of [`bleach_basis`]. A single dye has no such
    /// change beyond its bleaching, but a mixture or a difference of dyes has.
    pub level: f64,
    pub trend: [f64; BLEACH_TERMS],
    pub trend_sigma: f64,
    /// How its bleaching differs from that which all share.
    pub rates: [f64; BLEACH_TERMS],
    pub rest: Scatter,
    pub prior: Prior,
}

#[derive(Clone)]
pub(super) struct Fringes {
    /// `ω` of each bin of the band.
    pub frequencies: Vec<f64>,
    pub atoms: Arc<Atoms>,
    /// The phase is `angle + Σ_k phase[k] · u^k`, with `u = (ω − carrier) / half_width`.
    pub origin: f64,
    pub angle: f64,
    pub carrier: f64,
    pub half_width: f64,
    pub phase: [f64; PHASE_TERMS],
    pub rates: [f64; BLEACH_TERMS],
    /// The prior sizes of the shared rates, and of the components' own.
    pub rate_sigmas: [[f64; BLEACH_TERMS]; 2],
    pub lamp: Scatter,
    pub jitter: Scatter,
    /// The size of what the model misses in how a curve changes with the origin. A colour that
    /// changes along the tilt, and is not yet a component, looks like that.
    pub spread: f64,
    pub components: Vec<Component>,
}

/// `−ln left` is a sum of these. Only the first is not 0 at the end, so its rate is the whole loss.
/// The others bend the curve, and most at its start, where a fast part of a dye is lost.
pub(super) fn bleach_basis(dose: f64) -> [f64; BLEACH_TERMS] {
    let (bow, slant) = (dose * (1.0 - dose), 1.0 - 2.0 * dose);
    [dose, bow, bow * slant, bow * (slant * slant - 0.2)]
}

/// The usual sizes of the shared rates and of a dye's own. Dyes lose from nothing to nine tenths,
/// and each further term is a fraction of the one before.
const RATE_SIGMAS: [[f64; BLEACH_TERMS]; 2] = [[2.0, 0.2, 0.05, 0.02], [0.3, 0.03, 0.01, 0.005]];

/// Curves have an rms of 1, and this is the size of a dye that is not yet found.
const FIRST_SPREAD: f64 = 0.03;

/// `cos` and `sin` of every bin's phase, indexed `((frame, node), bin)`.
pub(super) struct Waves {
    pub cos: Array2<f64>,
    pub sin: Array2<f64>,
}

impl Component {
    /// A component that is known only by a curve.
    pub(super) fn new(curve: Vec<f64>, atoms: &Atoms) -> Self {
        let level = super::statistics::mean(curve.iter().copied());
        let rest: Vec<f64> = curve.iter().map(|value| value - level).collect();
        let peak = rest.iter().fold(0.0, |most, value| value.abs().max(most));
        Self {
            spectrum: Array1::zeros(atoms.bins()),
            level,
            trend: [0.0; BLEACH_TERMS],
            trend_sigma: 1.0,
            rates: [0.0; BLEACH_TERMS],
            prior: Prior::broad(atoms, peak),
            rest: Scatter::rest(rest, peak),
        }
    }
}

impl Fringes {
    pub(super) fn new(
        frequencies: Vec<f64>,
        atoms: Atoms,
        start: &super::origin::Start,
        curve: Vec<f64>,
    ) -> Self {
        let frames = curve.len();
        Self {
            frequencies,
            origin: start.origin,
            angle: start.angle,
            carrier: start.carrier,
            half_width: start.half_width,
            phase: [0.0; PHASE_TERMS],
            rates: [0.0; BLEACH_TERMS],
            rate_sigmas: RATE_SIGMAS,
            lamp: Scatter::lamp(frames),
            jitter: Scatter::jitter(frames, start.carrier),
            spread: FIRST_SPREAD,
            components: vec![Component {
                trend_sigma: 1e-3,
                ..Component::new(curve, &atoms)
            }],
            atoms: Arc::new(atoms),
        }
    }

    /// `u^k` at a frequency.
    pub(super) fn phase_basis(&self, frequency: f64) -> [f64; PHASE_TERMS] {
        let u = (frequency - self.carrier) / self.half_width;
        // Far from the light a polynomial would run away, so the dispersion levels off.
        let bounded = u.clamp(-3.0, 3.0);
        [1.0, u, bounded.powi(2), bounded.powi(3)]
    }

    pub(super) fn waves(&self, rig: &Rig, nodes: &Nodes) -> Waves {
        let phase = |&frequency: &f64| self.angle + dot(&self.phase, &self.phase_basis(frequency));
        let phases: Vec<f64> = self.frequencies.iter().map(phase).collect();
        let at_node = |&node: &f64| {
            self.frequencies
                .iter()
                .map(|&omega| phasor(0.0, omega, -node))
                .collect()
        };
        let at_nodes: Vec<Vec<_>> = nodes.0.iter().map(at_node).collect();
        let shape = (rig.frames.len() * nodes.len(), phases.len());
        let (mut cos, mut sin) = (
            Vec::with_capacity(shape.0 * shape.1),
            Vec::with_capacity(shape.0 * shape.1),
        );
        for (frame, jitter) in rig.frames.iter().zip(&self.jitter.values) {
            let position = rig.seen_position(frame) + jitter - self.origin;
            let central =
                crate::forward::interferometer::phasors(&phases, &self.frequencies, position);
            for at_node in &at_nodes {
                let phasors = central
                    .iter()
                    .zip(at_node)
                    .map(|(central, turn)| central * turn);
                cos.extend(phasors.clone().map(|phasor| phasor.re));
                sin.extend(phasors.map(|phasor| phasor.im));
            }
        }
        let [cos, sin] = [cos, sin]
            .map(|values| Array2::from_shape_vec(shape, values).expect("it has that size"));
        Waves { cos, sin }
    }

    /// What bleaching has left of a component at a dose.
    pub(super) fn left(&self, component: &Component, dose: f64) -> f64 {
        let rates = self
            .rates
            .iter()
            .zip(component.rates)
            .map(|(shared, own)| shared + own);
        (-rates
            .zip(bleach_basis(dose))
            .map(|(rate, term)| rate * term)
            .sum::<f64>())
        .exp()
    }

    /// The spectra, indexed `(component, bin)`.
    pub(super) fn spectra(&self) -> Array2<f64> {
        Array2::from_shape_fn((self.components.len(), self.frequencies.len()), |(d, v)| {
            self.components[d].spectrum[v]
        })
    }

    pub(super) fn curves(&self, rig: &Rig, nodes: &Nodes) -> Curves {
        self.curves_from(&self.waves(rig, nodes), rig, nodes)
    }

    fn curves_from(&self, waves: &Waves, rig: &Rig, nodes: &Nodes) -> Curves {
        /// The step of the central difference that gives the rate of bleaching.
        const STEP: f64 = 1e-3;
        let fringes = waves.cos.dot(&self.spectra().t());
        let (mut values, mut fading) = (Vec::new(), Vec::new());
        for (t, frame) in rig.frames.iter().enumerate() {
            for (d, component) in self.components.iter().enumerate() {
                let gain = (1.0 + self.lamp.values[t]) * self.left(component, frame.dose);
                let base = component.level
                    + dot(&component.trend, &bleach_basis(frame.dose))
                    + component.rest.values[t];
                values.extend(
                    (0..nodes.len()).map(|j| gain * (base + fringes[(t * nodes.len() + j, d)])),
                );
                let fall = self.left(component, frame.dose - STEP)
                    / self.left(component, frame.dose + STEP);
                fading.push(fall.ln() / (2.0 * STEP));
            }
        }
        Curves {
            nodes: nodes.clone(),
            rank: self.components.len(),
            values,
            fading,
        }
    }

    /// The nodes for the whole image. There are at least two, so that the curves have a slope.
    pub(super) fn nodes(&self, rig: &Rig) -> Nodes {
        let [low, high] = rig.origin_range(&rig.image);
        let margin = 0.01 / self.highest_frequency();
        Nodes::spanning([low - margin, high + margin], self.highest_frequency())
    }

    /// Little light lies above this frequency.
    pub(super) fn highest_frequency(&self) -> f64 {
        self.carrier + self.half_width
    }

    /// Where the fringes of all colours peak together: the origin, with the phase's slope.
    pub(super) fn group_origin(&self) -> f64 {
        self.origin + self.phase[1] / self.half_width
    }
}
