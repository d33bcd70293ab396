//! From a camera's frames to a calibrated data set, and from a cube to microscopists' formats.
//!
//! ```no_run
//! use fti_pipeline::instrument::{Export, Import};
//! use fti_pipeline::{Location, team::Execution};
//!
//! let mut import = Import::new(Location::parse("scan.tif")?, Location::parse("frames")?);
//! import.options.opd_step_nm = Some(81.21);
//! println!("{:?}", import.run(&Execution::default())?.origin);
//! // After a reconstruction of `frames` into `run`:
//! Export::new(Location::parse("run")?, Location::parse("cube.ome.tif")?).run()?;
//! # Ok::<(), fti_pipeline::Error>(())
//! ```

mod block;
mod calibrate;
mod calibration;
mod census;
mod crop;
mod direct;
mod export;
mod files;
mod frames;
mod gridding;
mod import;
mod instrument_file;
mod levelling;
mod masks;
mod options;
mod parsers;
mod places;
mod placing;
pub(crate) mod positions;
mod report;
mod scan;
mod selection;
mod sequence;
mod series;
mod stage;
mod stored_files;
mod tables;
mod text_scan;
mod view;

pub use calibrate::{Calibrate, Calibrated};
pub(crate) use direct::Direct;
pub(crate) use export::Cubes;
pub use export::{Export, Exported, Format};
pub use fti_formats::PixelSize;
pub use fti_formats::stack::{Axes, Place, Well};
pub use import::Import;
pub use options::{ImportOptions, Origin};
#[doc(hidden)]
pub use parsers::parse_as;
pub(crate) use places::{Opened, Reused};
pub use report::{Extent, Report};
pub(crate) use scan::Scan;
pub use selection::{Region, Selection, Unit};
pub(crate) use tables::read_wavelength_table;
