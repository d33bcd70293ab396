//! Streaming readers and writers of the files that microscopists hold.
//!
//! Everything works on [`std::io`] traits. An [`Error`] names the place and the cause; the caller,
//! who knows the file's name, puts that in front.
//!
//! This crate serves `fti-pipeline`. Only what that one re-exports is promised to stay as it is.

mod codec;
mod dtype;
mod error;
pub mod export;
mod input;
pub mod npy;
mod pixel_size;
mod spool;
pub mod stack;
pub mod table;
pub mod text;

pub use error::{Error, Result};
pub use pixel_size::PixelSize;
