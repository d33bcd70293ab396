//! The temporary file that a stack is unpacked into, or that a cube is turned over in.

use crate::dtype::Dtype;
use crate::error::ensure;
use crate::input::Input;
use crate::{Error, Result};
use std::fs::File;
use std::io::{BufWriter, Write};

/// The largest piece that is unpacked in memory: a TIFF page or an HDF5 chunk.
pub(crate) const MAX_PIECE_BYTES: u64 = 1 << 30;

/// Refuses a header whose array could not have been packed into `file_bytes`.
pub(crate) fn check_claim(dtype: Dtype, shape: &[usize], file_bytes: u64) -> Result<()> {
    // Deflate cannot pass 1032 to 1, nor LZW about 2700.
    const MAX_RATIO: u64 = 4096;
    ensure!(!shape.contains(&0), "the array of shape {shape:?} is empty");
    let needed = dtype.size_of(shape);
    ensure!(
        needed / MAX_RATIO <= file_bytes,
        "the header claims {shape:?} values of {dtype}, which take {needed} bytes, but the file \
         has only {file_bytes}: it is cut short, was never filled, or its header is wrong"
    );
    Ok(())
}

/// A nameless file in the system's temporary folder, gone when it is dropped.
pub(crate) struct Spool {
    file: BufWriter<File>,
    written: u64,
}

impl Spool {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self {
            file: BufWriter::new(tempfile::tempfile().map_err(fault)?),
            written: 0,
        })
    }

    /// Appends bytes, and returns where they start.
    pub(crate) fn append(&mut self, bytes: &[u8]) -> Result<u64> {
        self.file.write_all(bytes).map_err(fault)?;
        self.written += bytes.len() as u64;
        Ok(self.written - bytes.len() as u64)
    }

    pub(crate) fn finish(self) -> Result<Box<dyn Input>> {
        Ok(Box::new(
            self.file
                .into_inner()
                .map_err(|error| fault(error.into_error()))?,
        ))
    }
}

pub(crate) fn fault(error: std::io::Error) -> Error {
    let folder = std::env::temp_dir();
    Error::Io(std::io::Error::other(format!(
        "cannot write to {}: {error}; set TMPDIR to a folder with room for the data",
        folder.display()
    )))
}
