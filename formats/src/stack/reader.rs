//! The formats that hold a stack in one file, and the choice among them.

use super::{Array, Input, hdf5, length, mat, npy, tiff};
use crate::Result;
use crate::error::{ensure, invalid};
use std::io::{Read, Seek};

/// The first that recognises a file opens it. MAT v7.3 is HDF5, so that comes before MAT.
const READERS: &[Reader] = &[tiff::READER, npy::READER, hdf5::READER, mat::READER];

/// The length of MAT's header, which is the longest that any format is recognised by.
const START_BYTES: u64 = 128;

/// One format.
pub(super) struct Reader {
    /// What messages call it.
    pub(super) name: &'static str,
    /// A file with one of these endings is never taken for the data of an ENVI header beside it.
    pub(super) endings: &'static [&'static str],
    /// Whether a file may hold several arrays, of which `--variable` names one.
    pub(super) has_variables: bool,
    pub(super) recognises: fn(&mut Candidate) -> Result<bool>,
    /// Gets the input at its start. It checks each size against its limit before it allocates.
    pub(super) open: fn(Candidate) -> Result<Array>,
}

/// A file whose format is being settled.
pub(super) struct Candidate<'a> {
    pub(super) input: Box<dyn Input>,
    pub(super) bytes: u64,
    /// Its first bytes.
    pub(super) start: Vec<u8>,
    pub(super) variable: Option<&'a str>,
}

/// Opens a stack of any format that has one file, told apart by content.
///
/// `variable` names one of the arrays of a MAT or HDF5 file. Without it, the file must hold just
/// one that could be a stack.
pub fn open(mut input: impl Input, variable: Option<&str>) -> Result<Array> {
    let bytes = length(&mut input)?;
    ensure!(bytes > 0, "the file is empty");
    let mut start = Vec::new();
    input.by_ref().take(START_BYTES).read_to_end(&mut start)?;
    let mut file = Candidate {
        input: Box::new(input),
        bytes,
        start,
        variable,
    };
    for reader in READERS {
        if (reader.recognises)(&mut file)? {
            ensure!(
                variable.is_none() || reader.has_variables,
                "--variable is for MAT and HDF5 files; this holds one array"
            );
            file.input.rewind()?;
            return (reader.open)(file);
        }
    }
    ensure!(
        !file.start.starts_with(b"PK"),
        "this is a zip or npz archive; unpack it, or save one array with numpy.save"
    );
    let names: Vec<&str> = READERS.iter().map(|reader| reader.name).collect();
    Err(invalid!(
        "not a {} file, and no ENVI header lies beside it",
        names.join(" or ")
    ))
}

/// Whether a file's name ends as that of a format which [`open`] reads.
pub fn has_known_ending(name: &str) -> bool {
    let name = name.to_lowercase();
    let mut endings = READERS.iter().flat_map(|reader| reader.endings);
    endings.any(|ending| name.ends_with(ending))
}
