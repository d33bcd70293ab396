//! Finds the files of a stack, and opens them. One in an object store is first copied to a
//! temporary file, since every stack is read twice and in small pieces.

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
        entries.retain(|Entry { name, .. }| {
            let is_tiff = [".tif", ".tiff"]
                .iter()
                .any(|ending| name.to_lowercase().ends_with(ending));
            is_tiff && !name.contains('/') && !name.starts_with('.')
        });
        entries.sort_by(|a, b| stack::natural_order(&a.name, &b.name));
        Ok(Self::Folder(entries))
    }
}

/// Changes whenever a file of the stack, or the one file of any other kind, is written. The first
/// release's stamps were not `portable`: they held the inodes of local files.
pub(super) fn stamp(location: &Location, portable: bool) -> Result<String> {
    let files = match Files::find(location)? {
        Files::Single(file, entry) => vec![(file, entry)],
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

/// Opens a stack. Unless `may_skip`, the numbers in the names of a folder's frames must have no gap.
pub(super) fn open(location: &Location, variable: Option<&str>, may_skip: bool) -> Result<Array> {
    let files = Files::find(location)?;
    ensure!(
        variable.is_none() || matches!(files, Files::Single(..)),
        "{location}: --variable is for MAT and HDF5 files"
    );
    let opened = catch_panic(|| match files {
        Files::Single(file, entry) => Ok(stack::open(fetch(&file, &entry)?, variable)),
        Files::Envi { header, data } => Ok(stack::open_envi(
            &header.0.read(MAX_HEADER_BYTES)?,
            fetch(&data.0, &data.1)?,
        )),
        Files::Folder(entries) => {
            let names: Vec<String> = entries.iter().map(|entry| entry.name.clone()).collect();
            if let Some([before, after]) = gap(&names).filter(|_| !may_skip) {
                let text = format!(
                    "a frame seems to be missing between {before} and {after}; restore it, or give --positions"
                );
                return Err(Error::Input(text).at(location));
            }
            // The store's own error says whether a retry is of use, so it is kept aside.
            let (mut entries, mut failure) = (entries.iter(), None);
            let array = stack::open_frames(&names, |name| {
                let fetched = fetch(
                    &location.join(name),
                    entries.next().expect("one entry a name"),
                );
                fetched.map_err(|error| std::io::Error::other(failure.insert(error).clone()))
            });
            failure.map_or(Ok(array), Err)
        }
    });
    // A library's decoder may panic on a damaged file.
    let damaged = |text| {
        Error::Input(format!(
            "{location}: the file is damaged ({text}); copy or save it again"
        ))
    };
    opened
        .map_err(damaged)??
        .map_err(|error| Error::from(error).at(location))
}

/// The first two neighbours whose numbers do not follow each other, where most do.
fn gap(names: &[String]) -> Option<[&str; 2]> {
    let numbers = |name: &str| -> Vec<u64> {
        name.split(|c: char| !c.is_ascii_digit())
            .filter_map(|digits| digits.parse().ok())
            .collect()
    };
    let step = |pair: &[String]| {
        let pairs = numbers(&pair[0]).into_iter().zip(numbers(&pair[1]));
        pairs
            .map(|(before, after)| after.wrapping_sub(before))
            .find(|&step| step != 0)
    };
    let regular = names
        .windows(2)
        .filter(|pair| step(pair) == Some(1))
        .count();
    let pair = names.windows(2).find(|pair| step(pair) > Some(1))?;
    (2 * regular > names.len()).then(|| [pair[0].as_str(), pair[1].as_str()])
}

fn fetch(file: &Location, entry: &Entry) -> Result<File> {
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
