//! A stack that is kept as one TIFF file a frame.

use super::tiff::{Page, Pages};
use super::{Array, Axes, Input};
use crate::error::{ensure, invalid};
use crate::spool::Spool;
use crate::{Error, Result};
use std::cmp::Ordering;

/// Stacks single-page TIFF files in the order given. `open` turns a name into its content.
pub fn open_frames<I: Input>(
    names: &[String],
    mut open: impl FnMut(&str) -> std::io::Result<I>,
) -> Result<Array> {
    let mut spool = Spool::new()?;
    let mut first: Option<Page> = None;
    for name in names {
        let mut append = || {
            let mut input = open(name)?;
            let file_bytes = super::length(&mut input)?;
            let mut pages = Pages::new(Box::new(input), file_bytes)?;

            let page = pages.describe()?;
            page.check_matches(first.get_or_insert_with(|| page.clone()), &names[0])?;
            spool.append(&pages.decode(&page)?)?;
            ensure!(
                !pages.advance()?,
                "has several pages, so it is a stack; import it by itself"
            );
            Ok(())
        };
        append().map_err(|error| match error {
            Error::Invalid(text) => invalid!("{name}: {text}"),
            Error::Io(error) => Error::Io(std::io::Error::new(
                error.kind(),
                format!("{name}: {error}"),
            )),
        })?;
    }
    let page = first.ok_or_else(|| invalid!("the folder holds no .tif or .tiff file"))?;
    let shape = [&[names.len()], &page.shape[..]].concat();
    let axes = Axes::from_text(&format!("z{}", page.labels), &shape);
    let array = Array::contiguous(
        "TIFF folder",
        spool.finish()?,
        page.dtype.native(),
        shape,
        0,
    );
    Ok(array.labelled(axes))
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
