//! Spectra as they are stored, for both the writer and the reader of a cube.

mod axis;
pub(crate) mod block;
mod pixel;
pub(crate) mod table;

pub use axis::SpectralAxis;
pub use pixel::Pixel;
