//! The physical fit: the spectra of a few dyes, found together with the instrument from raw counts.
//!
//! ```text
//! counts[t,p] = offset + lit_t(p) · Σ_d amount_d(p − shift_t) · c_d(t, origin(p)) + noise
//! ```
//!
//! `t` is a frame, `p` a pixel and `d` a component. This is the equation of `forward`, with the lamp,
//! the bleaching and the fringes gathered into the curves `c`. All that the image shares is
//! [learned](learn) from a bounded sample, by turns:
//!
//! | Held | Fitted | Module |
//! |---|---|---|
//! | The curves and the rig | Each pixel's amounts | `pixels` |
//! | The amounts | The rig: noise, offset, tilt, drift, blur | `rig` |
//! | The amounts and the rig | The spectra, bleaching, lamp, jitter and phase | `fringes` |
//!
//! The [`Model`] then solves any tile alone.

mod band;
mod curves;
mod dyes;
mod findings;
mod first_look;
mod fit;
mod fringes;
mod growth;
mod instrument;
mod knowledge;
mod learning;
mod maps;
mod model;
mod modulation;
mod origin;
mod overlap;
mod pixels;
mod pooling;
mod quality;
mod rank;
mod retries;
mod rig;
mod sample;
mod separation;
mod slip;
mod stages;
mod statistics;
mod tilt;
mod workspace;

pub use dyes::Dyes;
pub use instrument::{Curves, Instrument};
pub use knowledge::Knowledge;
pub use learning::{Learning, adapt, learn, reconstruct, second_look};
pub use maps::{DyeMaps, Maps};
pub use model::Model;
pub use pooling::{Sampled, pool};
pub use sample::patches;
