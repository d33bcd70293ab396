//! TIFF stacks: plain, BigTIFF, OME and ImageJ.

mod description;
mod ome;
mod page;
mod pieces;
mod set;
mod tags;

pub(super) use page::{Page, read_pages};
pub(super) use set::open_whole_set;

use super::array::Source;
use super::beside::Beside;
use super::reader::{Candidate, Reader};
use super::shared::Shared;
use super::{Array, Metadata, Stack};
use crate::{Result, spool};
use description::Description;
use std::collections::BTreeMap;
use std::sync::Arc;

/// Enough for the longest scan in four channels.
pub(super) const MAX_PAGES: usize = 4 * Stack::MAX_FRAMES;

pub(super) const READER: Reader = Reader {
    name: "TIFF",
    endings: &[".tif", ".tiff", ".btf"],
    has_variables: false,
    recognises: |file| Ok(has_signature(&file.start)),
    open,
    named_files: set::named_files,
};

/// The XML file that describes a set of OME-TIFF files.
pub(super) const COMPANION_READER: Reader = Reader {
    name: "OME companion",
    endings: &[".ome"],
    has_variables: false,
    recognises: |file| Ok(ome::is_ome(&crate::text::decode(&file.start))),
    open: |file| {
        open_whole_set(&file, true)?
            .map(|(array, _)| array)
            .ok_or_else(set::no_planes)
    },
    named_files: set::named_files,
};

fn has_signature(start: &[u8]) -> bool {
    [b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"]
        .iter()
        .any(|&magic| start.starts_with(magic))
}

/// What the first page says about the size of the pixels.
pub(super) fn frame_metadata(file: &Candidate, first: &Page) -> Result<Metadata> {
    Ok(match set::Set::read(file)? {
        Some(set) => set.metadata(),
        None => Description::parse(&file.input, first)?
            .map_or_else(Metadata::default, |own| own.metadata),
    })
}

fn open(file: Candidate) -> Result<Array> {
    let pages = Arc::new(read_pages(&file.input)?);
    let set = set::Set::read(&file)?;
    let metadata = set.as_ref().map(set::Set::metadata);
    if let Some(array) = set
        .map(|set| set.open_own(&file, &pages))
        .transpose()?
        .flatten()
    {
        return Ok(array);
    }

    let pages: Vec<&Page> = pages.iter().flatten().collect();
    let (first, found) = (pages[0], pages.len());
    let description = Description::parse(&file.input, first)?;
    let claimed = description.as_ref().map(Description::pages);
    // Past 4 GB, ImageJ writes one directory and lets the other frames follow its own.
    let run_on = first
        .raw_offset()
        .filter(|_| found == 1 && claimed > Some(1));
    let description = match description {
        Some(description) if claimed >= Some(found) => description,
        Some(description) if description.is_binding => return Err(description.mismatch(found)),
        Some(description) => Description {
            metadata: description.metadata,
            ..Description::plain(found, first)
        },
        None => Description::plain(found, first),
    };
    let (format, lengths) = (description.format, &description.lengths);
    let mut array = if let Some(offset) = run_on {
        let shape = [&lengths[..], &first.shape].concat();
        first.dtype.check_size(&shape, file.input.bytes - offset)?;
        Array::contiguous(format, file.input, first.dtype, shape, offset)
    } else {
        let planes = pages.into_iter().map(|page| (None, page.clone()));
        let planes = planes.enumerate().collect();
        let bytes = file.input.bytes;
        stacked(format, lengths, planes, (file.input, file.beside), bytes)?
    };
    array.metadata = metadata.unwrap_or(description.metadata);
    Ok(array.labelled(description.labels.as_deref().unwrap_or_default()))
}

/// A page, with the name of its file unless that is the one which was opened.
type Plane = (Option<Arc<str>>, Page);

/// An array of at least one page, each by its number among the `lengths` across the pages.
fn stacked(
    format: &'static str,
    lengths: &[usize],
    planes: BTreeMap<usize, Plane>,
    (input, beside): (Shared, Beside),
    file_bytes: u64,
) -> Result<Array> {
    let in_file = |(name, _): &Plane, error: crate::Error| match name {
        Some(name) => error.at(name),
        None => error,
    };
    let first = planes.values().next().ok_or_else(set::no_planes)?.1.clone();
    for plane in planes.values() {
        let checked = plane.1.check_matches(&first, "the first page");
        checked.map_err(|error| in_file(plane, plane.1.locate(error)))?;
    }
    let shape = [lengths, &first.shape].concat();
    let brick = [&vec![1; lengths.len()][..], &first.shape].concat();
    spool::check_claim(first.dtype, &shape, file_bytes)?;
    let in_place = (planes.iter()).map(|(&number, (name, page))| {
        Some((number, page.raw_offset().filter(|_| name.is_none())?))
    });
    let (source, dtype, written) = match in_place.collect() {
        Some(offsets) => (Source::InPlace(input), first.dtype, offsets),
        None => {
            let written = planes.keys().map(|&at| (at, at as u64)).collect();
            let unpack = move |number: u64| {
                let plane @ (name, page) = &planes[&(number as usize)];
                let other = name.as_deref().map(|name| beside.named(name)).transpose()?;
                let values = page.decode(other.as_ref().unwrap_or(&input));
                values.map(Some).map_err(|error| in_file(plane, error))
            };
            (
                Source::Packed(Arc::new(unpack)),
                first.dtype.native(),
                written,
            )
        }
    };
    Ok(Array::bricked(
        format,
        source,
        dtype,
        [shape, brick],
        written,
    ))
}
