//! The measurement equation, which the simulator and the methods share.
//!
//! ```text
//! light[t,p]  = lamp_t · lit_t(p) · Σ_d amount_d(p − shift_t) · left_d(dose_t(p))
//!                                       · fringe_d(z_t + jitter_t − origin(p))
//! fringe_d(z) = Σ_v spectrum_d[v] · (1 + contrast · cos(phase[v] − ω[v]·z))
//! counts[t,p] = offset + (Poisson(light[t,p] + stray[t,p]) + read noise) / electrons per count
//! ```
//!
//! `t` is an exposure, `p` a pixel, `d` a dye and `v` a spectral bin. Positions `z` are in steps of
//! the cube's grid, and `ω` is in radians a step.
//!
//! | Term | Meaning | Module |
//! |---|---|---|
//! | `fringe`, `ω`, `phase` | What the interferometer lets through | [`interferometer`] |
//! | `origin` | Where the OPD is zero, at each pixel | [`origin`] |
//! | `jitter` | The mirror's unrecorded error | [`jitter`] |
//! | `lamp` | The lamp's relative power | [`flicker`], [`blank`] |
//! | `lit` | The mask as it reaches the specimen; 1 under CI | [`blur`] |
//! | `shift` | How far the specimen has moved since mid-scan | [`drift`] |
//! | `left`, `dose` | What bleaching has left, after `Σ lamp · lit` so far | [`bleaching`] |
//! | `stray` | Charge that is not the specimen's light | [`spikes`], [`hot_pixels`] |
//! | `counts` | Noise, rounding and saturation | [`camera`] |
//!
//! With no fault, whole positions and the DC level taken off, this is the DFT of [`ideal`].

pub(crate) mod blank;
pub mod bleaching;
pub mod blur;
pub mod camera;
#[cfg(test)]
mod checks;
pub(crate) mod detector;
pub mod drift;
mod effect;
pub(crate) mod flicker;
pub(crate) mod hot_pixels;
pub(crate) mod ideal;
pub mod interferometer;
pub(crate) mod jitter;
mod microscope;
pub mod origin;
pub mod separable;
pub mod simulator;
pub(crate) mod spikes;
