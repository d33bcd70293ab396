//! HDF5, and with it MATLAB's v7.3 files.

mod chunks;
mod file;
mod scope_foundry;
mod values;

pub(super) use file::File;

use super::axes::Labels;
use super::reader::{Candidate, Reader};
use super::{Array, hyper_matrix, mat};
use crate::{PixelSize, Result};
use file::Found;
use hdf5_reader::Dataset;

pub(super) const READER: Reader = Reader {
    name: "HDF5",
    endings: &[".h5", ".hdf5"],
    has_variables: true,
    recognises: has_signature,
    open,
    named_files: |file| File::open(file.input, file.beside)?.named_files(),
};

/// The signature stands at byte 0, 512, 1024, 2048 or so on.
fn has_signature(file: &Candidate) -> Result<bool> {
    let places = std::iter::once(0).chain((9..24).map(|power| 1 << power));
    for place in places.take_while(|place| place + 8 <= file.input.bytes) {
        if file.input.get(place, 8)? == b"\x89HDF\r\n\x1a\n" {
            return Ok(true);
        }
    }
    Ok(false)
}

fn open(candidate: Candidate) -> Result<Array> {
    let is_matlab = candidate.start.starts_with(mat::MAGIC);
    let file = File::open(candidate.input, candidate.beside)?;
    let preferred = candidate
        .variable
        .or(is_matlab.then_some(hyper_matrix::FRAMES));
    let found = match preferred.map(|path| file.find(path)).transpose()?.flatten() {
        Some(found) => found,
        None => {
            let all = file.arrays()?;
            if let Some(scans) = scope_foundry::scans(&all).filter(|_| preferred.is_none()) {
                return scans;
            }
            let listed = |found: Found| {
                let mut shape = found.shape();
                if is_matlab {
                    shape.reverse();
                }
                (found.path.clone(), shape, found)
            };
            super::choose(all.into_iter().map(listed).collect(), candidate.variable)?
        }
    };
    if !is_matlab {
        return scope_foundry::describe(described(&found)?, &found);
    }
    let array = found.array("MAT v7.3")?.reversed(true);
    match found.path == hyper_matrix::FRAMES {
        true => hyper_matrix::describe(array, &|name| file.numbers(name)),
        false => Ok(array),
    }
}

/// An array with the axes and the pixel size that its attributes give.
fn described(found: &Found) -> Result<Array> {
    let mut array = found.array("HDF5")?;
    // The convention of Fiji's HDF5 plug-in and ilastik: z, y, x. All ones are a placeholder.
    let sizes = found.dataset.attribute("element_size_um").ok();
    let sizes = sizes.and_then(|sizes| file::numbers(&sizes));
    if let Some(&[.., height, width]) = sizes.as_deref().filter(|all| all != &[1.0; 3]) {
        array.metadata.pixel_size_um = PixelSize::new(height, width);
    }
    let labels = labels(&found.dataset, &array.shape());
    Ok(array.with_labels(labels))
}

/// HDF5's dimension labels, or else an attribute `axes`.
fn labels(dataset: &Dataset, shape: &[usize]) -> Option<Labels> {
    ["DIMENSION_LABELS", "axes"].iter().find_map(|name| {
        match &dataset.attribute(name).ok()?.read_strings().ok()?[..] {
            [text] => Labels::from_text(text, shape),
            labels => Labels::new(labels, shape),
        }
    })
}
