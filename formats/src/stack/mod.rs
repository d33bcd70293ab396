//! Stacks of camera frames, read a block of pixels at a time.
//!
//! Opening a file gives an [`Array`]; naming its axes gives a [`Stack`]. Uncompressed files are
//! read in place. Of a compressed one, the acquisition that is wanted is unpacked once into a
//! temporary file, so time stays linear and memory flat however the file is ordered.
//!
//! ```
//! use fti_formats::{npy, stack};
//! let mut file = npy::Writer::new(Vec::new(), &[3, 1, 2])?;
//! file.write(&[0.0, 10.0, 1.0, 11.0, 2.0, 12.0])?;
//! let array = stack::open(std::io::Cursor::new(file.finish()?), None)?;
//! let mut stack = array.into_stack(&"opd,row,col".parse()?, None)?;
//! assert_eq!(stack.read(0..1, 1..2)?, [10.0, 11.0, 12.0]);
//! # Ok::<(), fti_formats::Error>(())
//! ```

mod array;
mod axes;
mod beside;
mod bricks;
mod cutout;
mod envi;
mod folder;
mod hdf5;
mod hyper_matrix;
mod mat;
mod metadata;
mod npy;
mod oriented;
mod place;
mod reader;
mod select;
mod shared;
mod tiff;
mod zarr;

pub use crate::input::Input;
pub use array::Array;
pub use axes::Axes;
pub use beside::Folder;
pub use cutout::Cutout;
pub use envi::open_envi;
pub use folder::{belongs_to_stack, natural_order, open_folder};
pub use hyper_matrix::wavelength_table;
pub use metadata::{Metadata, Note};
pub use oriented::Stack;
pub use place::{Place, Well};
pub use reader::{format_of, has_known_ending, named_files, open, open_in};

use crate::Result;
use crate::error::ensure;

/// Refuses a list beside the frames, such as their positions, that is longer than any scan.
fn check_list(name: &str, length: usize) -> Result<()> {
    ensure!(
        length <= Stack::MAX_FRAMES,
        "{name} has {length} values, past the limit of {}",
        Stack::MAX_FRAMES
    );
    Ok(())
}

/// Picks an array of a file by name, or the only one that has the most axes.
fn choose<T>(mut arrays: Vec<(String, Vec<usize>, T)>, variable: Option<&str>) -> Result<T> {
    let rank = |shape: &[usize]| shape.iter().filter(|&&length| length > 1).count().min(3);
    let listed = arrays
        .iter()
        .take(20)
        .map(|(name, shape, _)| format!("{name:?} {shape:?}"));
    let listed = listed.collect::<Vec<_>>().join(", ");
    ensure!(
        !arrays.is_empty(),
        "the file holds no array of real numbers"
    );
    if let Some(variable) = variable {
        arrays.retain(|(name, ..)| name == variable.trim_start_matches('/'));
        ensure!(
            !arrays.is_empty(),
            "there is no array {variable:?}; the file holds {listed}"
        );
    } else {
        let most = arrays.iter().map(|(_, shape, _)| rank(shape)).max();
        arrays.retain(|(_, shape, _)| Some(rank(shape)) == most);
        ensure!(
            arrays.len() == 1,
            "the file holds {listed}; name one with --variable"
        );
    }
    Ok(arrays.swap_remove(0).2)
}
