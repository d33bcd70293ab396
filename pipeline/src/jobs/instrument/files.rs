//! Finds the files of a stack, and opens them. One in an object store is first copied to a
//! temporary file, since every stack is read twice and in small pieces.

use super::stored_files::StoredFiles;
use crate::error::{catch_panic, ensure};
use crate::store::Entry;
use crate::{Error, Location, Result, document};
use fti_formats::stack::{self, Array};
use std::fs::File;
use std::io::Write;

const MAX_HEADER_BYTES: u64 = 16 << 20;
/// What ENVI's data files are called, beside `NAME.hdr`.
const ENVI_ENDINGS: [&str; 8] = ["", ".img", ".dat", ".raw", ".bsq", ".bil", ".bip", ".envi"];

/// The files that make up a stack.
enum Files {
    Single(Location, Entry),
    Envi {
        header: (Location, Entry),
        data: (Location, Entry),
    },
    Folder(Vec<Entry>),
}

impl Files {
    fn find(location: &Location) -> Result<Self> {
        let Some(entry) = location.entry()? else {
            return Self::in_folder(location);
        };
        let (name, lower) = (location.file_name(), location.file_name().to_lowercase());
        let stem = name.rsplit_once('.').map_or(name, |(stem, _)| stem);
        let beside = |names: Vec<String>| {
            let found = names.into_iter().map(|name| {
                let file = location.parent().join(&name);
                Ok::<_, Error>(file.entry()?.map(|entry| (file, entry)))
            });
            found.filter_map(Result::transpose).next().transpose()
        };
        let own = (location.clone(), entry);
        ensure!(
            !lower.ends_with(".parquet"),
            "{location}: needs no import; give it to `fti reconstruct`"
        );
        if lower.ends_with(".hdr") {
            let endings = ENVI_ENDINGS
                .iter()
                .flat_map(|ending| [ending.to_string(), ending.to_uppercase()]);
            let data = beside(endings.map(|ending| format!("{stem}{ending}")).collect())?;
            let missing = || {
                Error::Input(format!(
                    "{location}: its data file, such as {stem}.img, is missing"
                ))
            };
            return Ok(Self::Envi {
                header: own,
                data: data.ok_or_else(missing)?,
            });
        }
        if !stack::has_known_ending(name)
            && let Some(header) = beside(vec![
                format!("{name}.hdr"),
                format!("{stem}.hdr"),
                format!("{stem}.HDR"),
            ])?
        {
            return Ok(Self::Envi { header, data: own });
        }
        Ok(Self::Single(own.0, own.1))
    }

    fn in_folder(location: &Location) -> Result<Self> {
        let mut entries = location.list()?;
        ensure!(
            !entries.is_empty(),
            "{location}: no such file or folder, or it is empty"
        );
        let belongs = stack::belongs_to_stack(entries.iter().map(|entry| entry.name.as_str()));
        // With none of them, the message lists what is there.
        if entries.iter().any(|entry| belongs(&entry.name)) {
            entries.retain(|entry| belongs(&entry.name));
        }
        entries.sort_by(|a, b| stack::natural_order(&a.name, &b.name));
        Ok(Self::Folder(entries))
    }
}

/// Changes whenever a file of the stack, or the one file of any other kind, is written. The first
/// release's stamps were not `portable`: they held the inodes of local files.
pub(super) fn stamp(location: &Location, portable: bool) -> Result<String> {
    let files = match Files::find(location)? {
        Files::Single(file, entry) => with_named_files(file, entry)?,
        Files::Envi { header, data } => vec![header, data],
        Files::Folder(entries) => (entries.into_iter())
            .map(|entry| (location.join(&entry.name), entry))
            .collect(),
    };
    let mut stamps = Vec::new();
    for (at, (file, entry)) in files.iter().enumerate() {
        let stamp = match portable {
            true => file.portable_stamp(entry, at == files.len() / 2)?,
            false => entry.stamp.clone(),
        };
        stamps.push((&entry.name, entry.size, stamp));
    }
    Ok(document::checksum(format!("{stamps:?}").as_bytes()))
}

/// A file, and then those beside it that it takes values from.
fn with_named_files(file: Location, entry: Entry) -> Result<Vec<(Location, Entry)>> {
    let folder = StoredFiles {
        headers_only: true,
        ..beside(&file, &entry)
    };
    // Whatever is wrong with the file is reported when it is opened.
    let names = match guarded(&file, || stack::named_files(folder, &entry.name)) {
        Err(Error::Input(_)) => Vec::new(),
        names => names?,
    };
    let mut files = vec![(file.clone(), entry)];
    for other in names.iter().map(|name| file.parent().join(name)) {
        files.extend(other.entry()?.map(|entry| (other, entry)));
    }
    Ok(files)
}

fn beside(file: &Location, entry: &Entry) -> StoredFiles {
    StoredFiles {
        folder: file.parent(),
        known: [(entry.name.clone(), entry.clone())].into(),
        headers_only: false,
    }
}

/// Opens a stack. Unless `may_skip`, the numbers in the names of a folder's frames must have no gap.
pub(crate) fn open(location: &Location, variable: Option<&str>, may_skip: bool) -> Result<Array> {
    match Files::find(location)? {
        Files::Single(file, entry) => guarded(location, || {
            stack::open_in(beside(&file, &entry), &entry.name, variable)
        }),
        Files::Envi { header, data } => {
            ensure!(
                variable.is_none(),
                "{location}: --variable is for MAT, HDF5 and Zarr"
            );
            let (header, data) = (header.0.read(MAX_HEADER_BYTES)?, fetch(&data.0, &data.1)?);
            guarded(location, || stack::open_envi(&header, data))
        }
        Files::Folder(entries) => {
            let sizes = (entries.iter().map(|entry| (entry.name.clone(), entry.size))).collect();
            let folder = StoredFiles {
                folder: location.clone(),
                known: (entries.into_iter().map(|entry| (entry.name.clone(), entry))).collect(),
                headers_only: false,
            };
            guarded(location, || {
                stack::open_folder(folder, sizes, variable, may_skip)
            })
        }
    }
}

/// Runs a step of a reader, whose library may panic on a damaged file.
pub(crate) fn guarded<T>(
    location: &Location,
    step: impl FnOnce() -> fti_formats::Result<T>,
) -> Result<T> {
    let damaged = |text| {
        Error::Input(format!(
            "the file is damaged ({text}); copy or save it again"
        ))
    };
    (catch_panic(step).map_err(damaged))
        .and_then(|result| Ok(result?))
        .map_err(|error| error.at(location))
}

pub(super) fn fetch(file: &Location, entry: &Entry) -> Result<File> {
    const PIECE_BYTES: u64 = 16 << 20;
    if let Some(path) = file.local_path() {
        return File::open(path).map_err(|error| Error::Input(format!("{file}: {error}")));
    }
    let mut copy = tempfile::tempfile().map_err(no_room)?;
    for start in (0..entry.size).step_by(PIECE_BYTES as usize) {
        copy.write_all(
            &file.get_range_unchanged(entry, start..entry.size.min(start + PIECE_BYTES))?,
        )
        .map_err(no_room)?;
    }
    Ok(copy)
}

/// Passes on what `write` puts into a temporary file, which unlike a store can seek.
pub(crate) fn store(
    sink: &mut crate::ledger::Sink,
    write: impl FnOnce(&mut std::io::BufWriter<&File>) -> fti_formats::Result<()>,
) -> Result<()> {
    use std::io::Seek;
    let mut draft = tempfile::tempfile().map_err(no_room)?;
    let mut buffered = std::io::BufWriter::new(&draft);
    write(&mut buffered).map_err(|error| Error::from(error).at(sink.file()))?;
    buffered
        .into_inner()
        .map_err(|error| no_room(error.into_error()))?;
    draft.rewind().map_err(no_room)?;
    let mut draft = std::io::BufReader::with_capacity(1 << 20, draft);
    std::io::copy(&mut draft, sink).map(drop).map_err(no_room)
}

fn no_room(error: std::io::Error) -> Error {
    let folder = std::env::temp_dir();
    Error::Other(format!(
        "{}: {error}; set TMPDIR to a folder with room for the data",
        folder.display()
    ))
}
