//! Cubes for Fiji, napari, ENVI and NumPy.
//!
//! Spectra arrive pixel by pixel and these formats want plane by plane. A [`Gatherer`] turns the
//! cube over in a temporary file, so that memory holds one plane and one block of pixels.
//!
//! ```
//! use fti_formats::export::{Gatherer, Planes};
//! let mut gatherer = Gatherer::new(Planes::Nanometres(vec![500.0, 600.0]), 1, 2)?;
//! gatherer.put(0, 1, &[3.0, 4.0])?;
//! let mut file = Vec::new();
//! gatherer.finish()?.write_npy(&mut file)?;
//! assert_eq!(fti_formats::npy::read_cube(&file)?[[1, 0, 1]], 4.0);
//! # Ok::<(), fti_formats::Error>(())
//! ```

mod album;
mod canvas;
mod colours;
mod composite;
mod figure;
mod frames;
mod ome_tiff;
mod ome_xml;
mod ome_zarr;
mod pages;
mod planes;
mod pyramid;
mod raw;
mod volume;

pub use album::{Album, Load};
pub use canvas::Canvas;
#[doc(hidden)]
pub use colours::white_among_others;
pub use frames::FrameStack;
pub use ome_xml::ome_xml;
pub use ome_zarr::ZarrVersion;
pub use planes::Planes;
pub use volume::{Gatherer, Volume};
