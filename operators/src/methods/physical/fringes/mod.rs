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
mod evidence;
mod frame;
mod linear;
mod prior;
mod step;

use super::curves::{Curves, Nodes};
use super::first_look::FirstLook;
use super::origin::Start;
use super::rig::Rig;
use super::separation::Peak;
use crate::forward::interferometer::phasor;
use crate::linalg::dense::dot;
pub(super) use evidence::Evidence;
pub(super) use frame::Scatter;
use ndarray::{Array1, Array2};
pub(super) use prior::{Atoms, Prior};
use std::sync::Arc;
pub(super) use step::Task;

/// At first a bump's variance grows with this power of its width, in a dye and in a weak component,
/// which is mostly fine structure.
const SMOOTHNESS: [f64; 2] = [4.5, 0.0];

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
    pub level: f64,
    /// The slow change of the level of a weak component, in the terms of the bleaching. It is a
    /// difference of dyes, and so has this in place of rates of its own.
    pub trend: Option<[f64; BLEACH_TERMS]>,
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
    /// The mean of the bleaching's terms over the strong fringes. The spectra are held as they are
    /// there, so that a change of a rate does not change their size.
    pub pivot: [f64; BLEACH_TERMS],
    /// The prior sizes of the shared rates, and of the components' own.
    pub rate_sigmas: [[f64; BLEACH_TERMS]; 2],
    pub lamp: Scatter,
    pub jitter: Scatter,
    /// The size of what the model misses in how a curve changes with the origin. A colour that
    /// changes along the tilt, and is not yet a component, looks like that.
    pub spread: f64,
    /// The share by which the origin's field is larger than the rig has it. The pixels show only
    /// its product with the frequencies, so holding it would hold those.
    pub stretch: f64,
    pub components: Vec<Component>,
    /// What other acquisitions say of the dyes' spectra. The next step uses it up.
    pub borrowed: Option<Evidence>,
}

/// `−ln left` is a sum of these. Only the first is not 0 at the end, so its rate is the whole loss.
/// The others bend the curve, and most at its start, where a fast part of a dye is lost.
fn bleach_basis(dose: f64) -> [f64; BLEACH_TERMS] {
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
    /// A dye whose spectrum is known up to a factor.
    pub(super) fn known(spectrum: Array1<f64>, level: f64, frames: usize) -> Self {
        Self {
            level,
            trend: None,
            rates: [0.0; BLEACH_TERMS],
            rest: Scatter::rest(vec![0.0; frames], spectrum.mapv(f64::abs).sum()),
            prior: Prior::Known(spectrum.clone()),
            spectrum,
        }
    }

    /// A dye's DC level is at least the peak of its fringes. Far below that, it is a difference.
    /// A component may pass through that on its way, so it can also become a dye again.
    pub(super) fn reclassify(&mut self) {
        /// The level over the peak below which a dye becomes weak, and above which it is one again.
        const LEVELS: [f64; 2] = [0.4, 0.6];
        let level = self.level.abs() / self.spectrum.mapv(f64::abs).sum();
        match self.trend {
            None if level < LEVELS[0] => {
                (self.trend, self.rates) = (Some([0.0; BLEACH_TERMS]), [0.0; BLEACH_TERMS])
            }
            Some(_) if level > LEVELS[1] => self.trend = None,
            _ => {}
        }
    }

    /// The same as a difference of dyes.
    pub(super) fn weak(self) -> Self {
        let trend = Some([0.0; BLEACH_TERMS]);
        Self { trend, ..self }
    }
}

impl Fringes {
    pub(super) fn new(
        frequencies: Vec<f64>,
        atoms: Atoms,
        start: &Start,
        rig: &Rig,
        look: &FirstLook,
    ) -> Self {
        let frames = rig.frames.len();
        let squares = || look.modulation.values.iter().map(|value| value * value);
        let weighted = |k: usize| {
            squares()
                .zip(&rig.frames)
                .map(|(square, frame)| square * bleach_basis(frame.dose)[k])
                .sum::<f64>()
        };
        let mut this = Self {
            frequencies,
            atoms: Arc::new(atoms),
            origin: start.origin,
            angle: start.angle,
            carrier: start.carrier,
            half_width: start.half_width,
            phase: [0.0; PHASE_TERMS],
            rates: [0.0; BLEACH_TERMS],
            pivot: std::array::from_fn(|k| {
                weighted(k) / squares().sum::<f64>().max(f64::MIN_POSITIVE)
            }),
            rate_sigmas: RATE_SIGMAS,
            lamp: Scatter::lamp(frames),
            jitter: Scatter::jitter(frames, start.carrier),
            spread: FIRST_SPREAD,
            stretch: 0.0,
            components: Vec::new(),
            borrowed: None,
        };
        this.components.push(this.component(&look.curve, rig));
        this
    }

    /// A dye that is known only by a curve.
    pub(super) fn component(&self, curve: &[f64], rig: &Rig) -> Component {
        let gains = self.gains(rig);
        let curve: Vec<f64> = curve
            .iter()
            .zip(gains)
            .map(|(value, gain)| value / gain)
            .collect();
        let level = super::statistics::mean(curve.iter().copied());
        let rest: Vec<f64> = curve.iter().map(|value| value - level).collect();
        let peak = rest.iter().fold(0.0, |most, value| value.abs().max(most));
        Component {
            spectrum: Array1::zeros(self.atoms.bins()),
            level,
            trend: None,
            rates: [0.0; BLEACH_TERMS],
            prior: Prior::broad(
                &self.atoms,
                peak,
                if level.abs() > 0.5 * peak {
                    SMOOTHNESS[0]
                } else {
                    SMOOTHNESS[1]
                },
            ),
            rest: Scatter::rest(rest, peak),
        }
    }

    /// Forgets the phase, and what was fitted to single frames with it.
    pub(super) fn restart(&mut self, start: &Start) {
        (self.origin, self.angle, self.phase) = (start.origin, start.angle, [0.0; PHASE_TERMS]);
        (self.carrier, self.half_width) = (start.carrier, start.half_width);
        self.jitter = Scatter::jitter(self.jitter.values.len(), start.carrier);
        self.lamp.reset();
    }

    /// Sets the range of the phase's polynomial to that of the dyes.
    pub(super) fn centre_phase(&mut self, peaks: &[Peak]) {
        let at =
            |bin: f64| self.frequencies[(bin.max(0.0) as usize).min(self.frequencies.len() - 1)];
        let ends = peaks.iter().flat_map(|peak| {
            [
                at(peak.centre - 2.0 * peak.width),
                at(peak.centre + 2.0 * peak.width),
            ]
        });
        let [low, high] = ends.fold([f64::MAX, f64::MIN], |[low, high], end| {
            [low.min(end), high.max(end)]
        });
        self.carrier = 0.5 * (low + high);
        self.half_width = (0.5 * (high - low)).max(0.15 * self.carrier);
    }

    /// The lamp, times the bleaching that all share, in each frame.
    pub(super) fn gains(&self, rig: &Rig) -> Vec<f64> {
        let left = |dose: f64| (-dot(&self.rates, &self.bleach_terms(dose))).exp();
        rig.frames
            .iter()
            .zip(&self.lamp.values)
            .map(|(frame, lamp)| (1.0 + lamp) * left(frame.dose))
            .collect()
    }

    /// Starts anew with these components. Their instrument is known no better than at first.
    pub(super) fn replace_components(&mut self, components: Vec<Component>) {
        (self.components, self.spread, self.rate_sigmas) = (components, FIRST_SPREAD, RATE_SIGMAS);
    }

    /// The terms of the bleaching, from the pivot.
    pub(super) fn bleach_terms(&self, dose: f64) -> [f64; BLEACH_TERMS] {
        let basis = bleach_basis(dose);
        std::array::from_fn(|k| basis[k] - self.pivot[k])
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
                .map(|&omega| phasor(0.0, omega, -node * (1.0 + self.stretch)))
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

    /// What bleaching has left of a component at a dose, against the pivot.
    pub(super) fn left(&self, component: &Component, dose: f64) -> f64 {
        let rates = self
            .rates
            .iter()
            .zip(component.rates)
            .map(|(shared, own)| shared + own);
        (-rates
            .zip(self.bleach_terms(dose))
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

    /// Each component's light before bleaching, against that at the pivot, as a column.
    pub(super) fn unbleaching(&self) -> Array2<f64> {
        Array2::from_shape_fn((self.components.len(), 1), |(d, _)| {
            self.left(&self.components[d], 0.0)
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
                    + component
                        .trend
                        .map_or(0.0, |trend| dot(&trend, &self.bleach_terms(frame.dose)))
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
