//! From raw frames to exported cubes: `fti import`, `nyquist`, batches and `fti export`.

mod batch;
mod camera;
mod corrections;
mod emitter;
mod export;
mod formats;
mod fuzz;
mod raw;
mod real;
mod record;
mod refusals;
mod stacks;
mod stages;
