//! A camera's raw frames of a known specimen, with the faults of a real microscope.
//!
//! ```
//! use fti_operators::acquisition::{Exposure, OpdGrid, Schedule, Shape};
//! use fti_operators::scene::Scene;
//! use fti_operators::simulator::{Microscope, Simulator};
//!
//! let scene = Scene::cells(OpdGrid::new(512)?, Shape { rows: 16, cols: 16 }, 1)?;
//! let exposures = (0..40).map(|t| Exposure::new(t.into(), f64::from(t) - 20.0));
//! let schedule = Schedule::coded(exposures.collect())?;
//! let mut microscope = Microscope::ordinary(1e5, 1.0);
//! microscope.drift.wander_px = 0.5;
//! let simulator = Simulator::new(&scene, &schedule, &microscope)?;
//! assert_eq!(simulator.record(&scene.shape().window())?.exposures(), 40);
//! # Ok::<(), fti_operators::Error>(())
//! ```

mod emitters;
#[cfg(test)]
mod tests;

pub use super::blank::Blank;
pub use super::bleaching::Bleaching;
pub use super::blur::Blur;
pub use super::camera::Camera;
pub use super::drift::Drift;
pub use super::effect::State;
pub use super::flicker::Flicker;
pub use super::hot_pixels::HotPixels;
pub use super::interferometer::Interferometer;
pub use super::jitter::Jitter;
pub use super::microscope::Microscope;
pub use super::origin::Origin;
pub use super::spikes::Spikes;

use super::drift;
use super::effect::Scan;
use super::separable::{self, Edge, Taps};
use crate::Result;
use crate::acquisition::{Recording, Schedule, Shape, Window};
use crate::error::ensure;
use crate::scene::Scene;
use emitters::Emitters;

/// One acquisition, of which any part can be recorded. No value depends on the cut into windows.
///
/// The truth is the scene: the specimen before bleaching, where it stood at mid-scan.
pub struct Simulator<'a> {
    schedule: &'a Schedule,
    microscope: &'a Microscope,
    scan: Scan,
    emitters: Emitters<'a>,
    states: Vec<State>,
    /// How many exposures light the mean pixel: the unit of the dose.
    mean_exposures: f64,
}

impl<'a> Simulator<'a> {
    /// Checks the settings, and draws what each exposure's pixels share.
    pub fn new(
        scene: &'a Scene,
        schedule: &'a Schedule,
        microscope: &'a Microscope,
    ) -> Result<Self> {
        microscope.validate()?;
        let scan = Scan {
            shape: scene.shape(),
            opd_step_nm: microscope.interferometer.opd_step_nm,
            seed: microscope.seed,
        };
        let mean_exposures = mean_exposures(schedule, scan.shape);
        ensure!(mean_exposures > 0.0, "the schedule lights nothing");
        let mut states = nominal_states(schedule);
        for effect in microscope.effects() {
            effect.perturb(&scan, &mut states);
        }
        Ok(Self {
            schedule,
            microscope,
            scan,
            emitters: Emitters::new(scene, &microscope.interferometer)?,
            states,
            mean_exposures,
        })
    }

    /// What truly held in each exposure, against which a fit can be checked.
    pub fn states(&self) -> &[State] {
        &self.states
    }

    /// The electrons in one exposure from one unit of the scene's spectra.
    pub fn electrons_per_unit(&self) -> f64 {
        self.microscope.photons / (self.mean_exposures * self.emitters.mean_total)
    }

    /// The camera's counts over a window.
    pub fn record(&self, window: &Window) -> Result<Recording> {
        let camera = &self.microscope.camera;
        let (effects, full_scale) = (self.microscope.effects(), camera.full_scale());
        self.expose(window, |exposure, light| {
            for effect in &effects {
                effect.add_stray(&self.scan, exposure, window, light);
            }
            let streams = self.scan.pixel_streams("camera", exposure, window);
            for (mut random, value) in streams.zip(light) {
                *value = camera.read(*value, &mut random).clamp(0.0, full_scale);
            }
        })
    }

    /// The electrons that the specimen's light would give on average: no noise, offset or spikes.
    pub fn light(&self, window: &Window) -> Result<Recording> {
        self.expose(window, |_, _| ())
    }

    /// Evaluates the equation's `light`, and lets `detect` turn each exposure into what is kept.
    fn expose(&self, window: &Window, detect: impl Fn(usize, &mut [f64])) -> Result<Recording> {
        let (shape, pixels) = (self.scan.shape, window.shape().pixels());
        ensure!(
            pixels > 0 && window.rows.end <= shape.rows && window.cols.end <= shape.cols,
            "rows {:?} and columns {:?} are no part of {} × {} pixels",
            window.rows,
            window.cols,
            shape.rows,
            shape.cols
        );
        let mut origins = vec![0.0; pixels];
        for effect in self.microscope.effects() {
            effect.delay(&self.scan, window, &mut origins);
        }
        let halo = self.halo(window);
        let masks = self.schedule.masks(&halo);
        let (mut doses, scale) = (vec![0.0; pixels], self.electrons_per_unit());
        let mut kept = Vec::with_capacity(pixels * self.states.len());
        for (exposure, state) in self.states.iter().enumerate() {
            let lit = match &masks {
                Some(masks) => {
                    let mask = &masks[exposure * halo.shape().pixels()..];
                    separable::apply(mask, &halo, state.spread.each_ref(), Edge::Dark, window)
                }
                None => vec![1.0; pixels],
            };
            let half_dose = 0.5 * state.lamp / self.mean_exposures;
            let add_half = |doses: &mut [f64]| {
                (doses.iter_mut().zip(&lit)).for_each(|(dose, lit)| *dose += half_dose * lit);
            };
            add_half(&mut doses);
            let mut light = self.emission(window, state, &origins, &doses);
            add_half(&mut doses);
            for (light, lit) in light.iter_mut().zip(&lit) {
                // The sinc rings below zero beside a sharp edge.
                *light = (*light * lit * state.lamp * scale).max(0.0);
            }
            detect(exposure, &mut light);
            kept.extend(light.iter().map(|&value| value as f32));
        }
        Recording::new(window.clone(), kept, self.schedule.masks(window))
    }

    /// `Σ_d amount_d · left_d · fringe_d` in one exposure.
    fn emission(&self, window: &Window, state: &State, origins: &[f64], doses: &[f64]) -> Vec<f64> {
        let (whole, shift) = (self.scan.shape.window(), state.shift_px.map(drift::sinc));
        let fringes = self.emitters.fringes(state.position, origins);
        let (mut sum, mut left) = (vec![0.0; origins.len()], vec![1.0; origins.len()]);
        let mut faded = None;
        for emitter in &self.emitters.all {
            if faded.replace(emitter.dye) != Some(emitter.dye) {
                left.fill(1.0);
                for effect in self.microscope.effects() {
                    effect.fade(emitter.dye, doses, &mut left);
                }
            }
            let amounts =
                separable::apply(emitter.map, &whole, shift.each_ref(), Edge::Nearest, window);
            let terms = amounts.iter().zip(&left).zip(fringes.of(emitter));
            for (sum, ((amount, left), fringe)) in sum.iter_mut().zip(terms) {
                *sum += amount * left * fringe;
            }
        }
        sum
    }

    /// The pixels whose masks throw light into a window.
    fn halo(&self, window: &Window) -> Window {
        let spreads = self.states.iter().flat_map(|state| &state.spread);
        let reach = spreads.map(Taps::reach).max().unwrap_or(0);
        let grow = |axis: &std::ops::Range<usize>, len: usize| {
            axis.start.saturating_sub(reach)..len.min(axis.end + reach)
        };
        Window {
            rows: grow(&window.rows, self.scan.shape.rows),
            cols: grow(&window.cols, self.scan.shape.cols),
        }
    }
}

fn mean_exposures(schedule: &Schedule, shape: Shape) -> f64 {
    let Some(lit) = schedule.lit() else {
        return schedule.exposures().len() as f64;
    };
    let is_inside = |at: &&[u32; 3]| shape.window().contains(at[0], at[1]);
    lit.iter().filter(is_inside).count() as f64 / shape.pixels() as f64
}

/// The exposures as they were meant to be.
fn nominal_states(schedule: &Schedule) -> Vec<State> {
    let times = || schedule.exposures().iter().map(|exposure| exposure.time_s);
    let start = times().fold(f64::MAX, f64::min);
    let span = times().fold(f64::MIN, f64::max) - start;
    let state = |exposure: &crate::acquisition::Exposure| State {
        time: match span > 0.0 {
            true => (exposure.time_s - start) / span - 0.5,
            false => 0.0,
        },
        position: exposure.position,
        lamp: 1.0,
        shift_px: [0.0; 2],
        spread: [Taps::identity(), Taps::identity()],
    };
    schedule.exposures().iter().map(state).collect()
}
