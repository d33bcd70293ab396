//! A stack that is a folder: one TIFF file a frame, a set of OME-TIFF files, or Zarr.

mod names;
mod numbers;

use super::array::Source;
use super::beside::Beside;
use super::metadata::some_of;
use super::reader::Candidate;
use super::{Array, Folder, Note, Place, tiff, zarr};
use crate::Result;
use crate::error::{ensure, invalid};
use names::Series;
use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::sync::Arc;

const COMPANION: &str = ".companion.ome";

fn ends_with(name: &str, endings: &[&str]) -> bool {
    let lower = name.to_lowercase();
    endings.iter().any(|ending| lower.ends_with(ending))
        && !name.contains('/')
        && !name.starts_with('.')
}

fn is_tiff(name: &str) -> bool {
    ends_with(name, &[".tif", ".tiff"])
}

/// Tells which files below a folder may be part of its stack, from the names of them all.
pub fn belongs_to_stack<'a>(mut all: impl Iterator<Item = &'a str>) -> fn(&str) -> bool {
    match all.any(zarr::is_root) {
        true => |_| true,
        false => |name| is_tiff(name) || ends_with(name, &[COMPANION]),
    }
}

/// Opens the stack in a folder, given the name and the size of each file below it.
///
/// `variable` names an array of a Zarr group. If the frames' positions are listed elsewhere, the
/// numbers in their names may have gaps and may start again.
pub fn open_folder(
    folder: impl Folder,
    files: BTreeMap<String, u64>,
    variable: Option<&str>,
    has_positions: bool,
) -> Result<Array> {
    let beside = Beside::new(folder);
    if files.keys().any(|name| zarr::is_root(name)) {
        return zarr::open(beside, files, variable);
    }
    ensure!(variable.is_none(), "--variable is for MAT, HDF5 and Zarr");
    let mut names: Vec<&str> = files.keys().map(String::as_str).collect();
    names.sort_by(|a, b| natural_order(a, b));
    let companion = names
        .iter()
        .copied()
        .find(|name| ends_with(name, &[COMPANION]));
    names.retain(|name| is_tiff(name));
    let (all, left_out) = names::arrange(&names, has_positions);
    let first = all.first().map(|series| series.first()).ok_or_else(|| {
        invalid!(
            "the folder holds no .tif or .tiff file, and is no Zarr; name one of its files or \
             folders: {}",
            some_of(files.keys())
        )
    })?;

    let name = companion.unwrap_or(first);
    let file = Candidate::new(beside.listed(name)?, name, beside.clone());
    let set = file.and_then(|file| tiff::open_whole_set(&file, names.len() == 1));
    if let Some((array, others)) = set.map_err(|error| error.at(name))? {
        let is_named = |own: &&str| {
            *own == name
                || others
                    .binary_search_by(|other| other.as_str().cmp(own))
                    .is_ok()
        };
        names.retain(|own| !is_named(own));
        return Ok(noted(array, &names));
    }
    let channel = |(index, series): (usize, &Series)| {
        let place = Place {
            channel: (all.len() > 1).then_some(index),
            ..Place::default()
        };
        (
            place,
            format!("{} files from {}", series.files.len(), series.first()),
        )
    };
    let places = all.iter().enumerate().map(channel).collect();
    let array = Array::series(places, move |index| stacked(&all[index], &beside))?;
    Ok(noted(array, &left_out))
}

fn noted(mut array: Array, left_out: &[&str]) -> Array {
    array.shared_notes.extend((!left_out.is_empty()).then(|| {
        Note::LeftOut(format!(
            "left out, since they are not of the frames' series: {}",
            some_of(left_out)
        ))
    }));
    array
}

fn stacked(series: &Series, beside: &Beside) -> Result<Array> {
    if let Some([before, after]) = &series.gap {
        return Err(invalid!(
            "a frame seems to be missing between {before} and {after}; restore it, or give \
             --positions"
        ));
    }
    let only_page = |input: &_| {
        let pages: Vec<tiff::Page> = tiff::read_pages(input)?.into_iter().flatten().collect();
        let page = <[_; 1]>::try_from(pages).map(|[page]| page);
        page.map_err(|_| invalid!("has several pages, so it is a stack; import it by itself"))
    };
    let first_name = series.first().to_owned();
    let read_first = || {
        let file = Candidate::new(beside.listed(&first_name)?, &first_name, beside.clone())?;
        let page = only_page(&file.input)?;
        Ok((tiff::frame_metadata(&file, &page)?, page))
    };
    let (metadata, first) = read_first().map_err(|error: crate::Error| error.at(&first_name))?;

    let lengths = series.axes.iter().map(|&(_, length)| length);
    let shape: Vec<usize> = lengths.chain(first.shape.iter().copied()).collect();
    let brick = [&vec![1; series.axes.len()][..], &first.shape].concat();
    let across = series.axes.iter().map(|(axis, _)| axis.name().to_owned());
    let labels: Vec<String> = across
        .chain(first.labels.chars().map(String::from))
        .collect();
    let (files, beside, dtype) = (series.files.clone(), beside.clone(), first.dtype.native());
    let unpack = move |number: u64| {
        let name = &files[&(number as usize)];
        let input = beside.listed(name)?;
        let values = only_page(&input).and_then(|page| {
            page.check_matches(&first, &first_name)?;
            page.decode(&input)
        });
        values.map(Some).map_err(|error| error.at(name))
    };
    let written = series.files.keys().map(|&at| (at, at as u64)).collect();
    let source = Source::Packed(Arc::new(unpack));
    let mut array = Array::bricked("TIFF folder", source, dtype, [shape, brick], written);
    array.metadata.pixel_size_um = metadata.pixel_size_um;
    Ok(array.labelled(&labels.join(",")))
}

/// Orders names as people count: `frame2` before `frame10`, whatever their case.
pub fn natural_order(a: &str, b: &str) -> Ordering {
    /// Runs of digits, by value, between runs of anything else.
    fn key(name: &str) -> Vec<(usize, Vec<u8>)> {
        let runs = name
            .as_bytes()
            .chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
        let part = |run: &[u8]| {
            if run[0].is_ascii_digit() {
                let digits: Vec<u8> = run.iter().copied().skip_while(|&d| d == b'0').collect();
                (digits.len(), digits)
            } else {
                (usize::MAX, run.to_ascii_lowercase())
            }
        };
        runs.map(part).collect()
    }
    key(a).cmp(&key(b)).then_with(|| a.cmp(b))
}

#[cfg(test)]
mod tests {
    #[test]
    fn numbers_sort_by_value() {
        let mut names = ["f10.tif", "F9.tif", "f002.tif", "f0.tif", "g1.tif"];
        names.sort_by(|a, b| super::natural_order(a, b));
        assert_eq!(names, ["f0.tif", "f002.tif", "F9.tif", "f10.tif", "g1.tif"]);
    }
}
