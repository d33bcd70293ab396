//! The formats that are opened by naming one file, and the choice among them.

use super::beside::{Beside, confined};
use super::shared::Shared;
use super::{Array, Folder, Input, hdf5, mat, npy, tiff};
use crate::Result;
use crate::error::{ensure, invalid};

/// The first that recognises a file opens it. MAT v7.3 is HDF5, so that comes before MAT.
const READERS: &[Reader] = &[
    tiff::READER,
    npy::READER,
    hdf5::READER,
    mat::READER,
    tiff::COMPANION_READER,
];

/// Enough to reach the root of an XML file, which is the furthest that any format is known by.
const START_BYTES: u64 = 1024;

/// Formats that are not read: how each starts, and what to say.
const FOREIGN: [(&[u8], &str); 9] = [
    (
        b"PK",
        "a zip or npz archive; unpack it, or save one array with numpy.save",
    ),
    (b"\x1f\x8b", "packed with gzip; unpack it"),
    (
        b"PAR1",
        "a Parquet file, which needs no import; give it to `fti reconstruct`",
    ),
    (
        b"ZISRAW",
        "a Zeiss CZI file, which is not supported; convert it to OME-TIFF",
    ),
    (
        b"\xda\xce\xbe\x0a",
        "a Nikon ND2 file, which is not supported; convert it to OME-TIFF",
    ),
    (
        b"\x70\0\0\0",
        "a Leica LIF file, which is not supported; convert it to OME-TIFF",
    ),
    (
        b"DCIMG",
        "a Hamamatsu DCIMG file, which is not supported; convert it to TIFF",
    ),
    (
        b"\x89PNG",
        "a PNG picture, which is not supported; save the frames as TIFF",
    ),
    (
        b"\xff\xd8\xff",
        "a JPEG picture, which is not supported; save the frames as TIFF",
    ),
];

/// One format.
pub(super) struct Reader {
    /// What messages call it.
    pub(super) name: &'static str,
    /// A file with one of these endings is never taken for the data of an ENVI header beside it.
    pub(super) endings: &'static [&'static str],
    /// Whether a file may hold several arrays, of which `--variable` names one.
    pub(super) has_variables: bool,
    pub(super) recognises: fn(&Candidate) -> Result<bool>,
    /// Gets the input at its start. It checks each size against its limit before it allocates.
    pub(super) open: fn(Candidate) -> Result<Array>,
    /// The other files that this one takes values from.
    pub(super) named_files: fn(Candidate) -> Result<Vec<String>>,
}

/// A file whose format is being settled.
pub(super) struct Candidate<'a> {
    pub(super) input: Shared,
    /// Its first bytes.
    pub(super) start: Vec<u8>,
    pub(super) name: &'a str,
    pub(super) beside: Beside,
    pub(super) variable: Option<&'a str>,
}

impl<'a> Candidate<'a> {
    pub(super) fn new(input: Shared, name: &'a str, beside: Beside) -> Result<Self> {
        ensure!(input.bytes > 0, "the file is empty");
        Ok(Self {
            start: input.get(0, START_BYTES.min(input.bytes))?,
            input,
            name,
            beside,
            variable: None,
        })
    }

    pub(super) fn alone(input: impl Input) -> Result<Self> {
        Self::new(Shared::new(Box::new(input))?, "", Beside::new(()))
    }

    fn in_folder(folder: impl Folder, name: &'a str) -> Result<Self> {
        let beside = Beside::new(folder);
        Self::new(beside.listed(name)?, name, beside)
    }

    fn reader(&self) -> Result<&'static Reader> {
        for reader in READERS {
            if (reader.recognises)(self)? {
                return Ok(reader);
            }
        }
        if let Some((_, what)) = FOREIGN.iter().find(|own| self.start.starts_with(own.0)) {
            return Err(invalid!("this is {what}"));
        }
        let names: Vec<&str> = READERS.iter().map(|reader| reader.name).collect();
        Err(invalid!(
            "not a {} file, and no ENVI header lies beside it",
            names.join(" or ")
        ))
    }

    fn open(self, variable: Option<&'a str>) -> Result<Array> {
        let reader = self.reader()?;
        ensure!(
            variable.is_none() || reader.has_variables,
            "--variable is for MAT, HDF5 and Zarr; this holds one array"
        );
        (reader.open)(Self { variable, ..self })
    }
}

/// Opens a stack of any format that has one file, told apart by content.
///
/// `variable` names one of the arrays of a MAT or HDF5 file. Without it, the file must hold just
/// one that could be a stack.
pub fn open(input: impl Input, variable: Option<&str>) -> Result<Array> {
    Candidate::alone(input)?.open(variable)
}

/// The same for a file that may name others beside it, as one of an OME-TIFF set does.
pub fn open_in(folder: impl Folder, name: &str, variable: Option<&str>) -> Result<Array> {
    Candidate::in_folder(folder, name)?.open(variable)
}

/// The other files of its folder that a file takes values from, in order. It reads only headers.
pub fn named_files(folder: impl Folder, name: &str) -> Result<Vec<String>> {
    let file = Candidate::in_folder(folder, name)?;
    let named = (file.reader()?.named_files)(file)?;
    let mut names: Vec<String> = named.iter().map(|name| confined(name)).collect();
    names.sort();
    names.dedup();
    names.retain(|other| other != name && !other.is_empty());
    Ok(names)
}

/// The format of a stack that starts with these bytes, if it is one that [`open`] reads.
pub fn format_of(start: Vec<u8>) -> Option<&'static str> {
    let file = Candidate::alone(std::io::Cursor::new(start)).ok()?;
    Some(file.reader().ok()?.name)
}

/// Whether a file's name ends as that of a format which [`open`] reads.
pub fn has_known_ending(name: &str) -> bool {
    let name = name.to_lowercase();
    let mut endings = READERS.iter().flat_map(|reader| reader.endings);
    endings.any(|ending| name.ends_with(ending))
}
