//! A NumPy array as a stack, read in place.

use super::Array;
use super::reader::{Candidate, Reader};
use crate::Result;
use crate::npy::{Header, MAGIC};

pub(super) const READER: Reader = Reader {
    name: "npy",
    endings: &[".npy"],
    has_variables: false,
    recognises: |file| Ok(file.start.starts_with(MAGIC)),
    open,
    named_files: |_| Ok(Vec::new()),
};

fn open(mut file: Candidate) -> Result<Array> {
    let bytes = file.input.bytes;
    let header = Header::read(&mut file.input, bytes)?;
    let mut shape = header.shape;
    if header.fortran_order {
        shape.reverse();
    }
    let array = Array::contiguous("npy", file.input, header.dtype, shape, header.data_offset);
    Ok(array.reversed(header.fortran_order))
}
