//! TIFF stacks: plain, BigTIFF, OME and ImageJ.

mod description;
mod ome;
mod page;

pub(super) use page::{Page, Pages};

use super::reader::Reader;
use super::{Array, Axes, Input, Stack};
use crate::Result;
use crate::error::ensure;
use crate::spool::{self, Spool};
use description::Description;

pub(super) const READER: Reader = Reader {
    name: "TIFF",
    endings: &[".tif", ".tiff", ".btf"],
    has_variables: false,
    recognises: |file| Ok(has_signature(&file.start)),
    open: |file| open(file.input, file.bytes),
};

fn has_signature(start: &[u8]) -> bool {
    [b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"]
        .iter()
        .any(|&magic| start.starts_with(magic))
}

fn open(input: Box<dyn Input>, file_bytes: u64) -> Result<Array> {
    let mut pages = Pages::new(input, file_bytes)?;
    let text = pages.description()?;
    let first = pages.describe()?;
    let description = Description::parse(&text, &first)?;
    let claimed = description.as_ref().map(Description::pages);

    let mut raw_offsets = vec![first.raw_offset];
    while pages.advance()? {
        let page = pages.describe()?;
        page.check_matches(&first, "the first page")
            .map_err(|error| pages.locate(error))?;
        raw_offsets.push(page.raw_offset);
        ensure!(
            raw_offsets.len() <= 4 * Stack::MAX_FRAMES,
            "the file has more pages than the limit of {} frames",
            Stack::MAX_FRAMES
        );
    }
    // Past 4 GB, ImageJ writes one directory and lets the other frames follow its own.
    let found = raw_offsets.len();
    let run_on = first.raw_offset.filter(|_| found == 1 && claimed > Some(1));
    let description = match description {
        Some(description) if run_on.is_some() || claimed == Some(found) => description,
        Some(description) if description.is_binding || claimed > Some(found) => {
            return Err(description.mismatch(found));
        }
        _ => Description::plain(found, &first),
    };

    let shape = [&description.lengths[..], &first.shape].concat();
    let brick = [&vec![1; description.lengths.len()][..], &first.shape].concat();
    let axes = description
        .labels
        .and_then(|labels| Axes::from_text(&labels, &shape));
    let (format, dtype) = (description.format, first.dtype);
    let array = if let Some(offset) = run_on {
        dtype.check_size(&shape, file_bytes - offset)?;
        Array::contiguous(format, pages.into_input(), dtype, shape, offset)
    } else if let Some(offsets) = raw_offsets.into_iter().collect() {
        dtype.check_size(&shape, file_bytes)?;
        Array::bricked(format, pages.into_input(), dtype, shape, brick, offsets)
    } else {
        spool::check_claim(dtype, &shape, file_bytes)?;
        let mut pages = Pages::new(pages.into_input(), file_bytes)?;
        let mut spool = Spool::new()?;
        for _ in 0..found {
            let page = pages.describe()?;
            spool.append(&pages.decode(&page)?)?;
            pages.advance()?;
        }
        Array::contiguous(format, spool.finish()?, dtype.native(), shape, 0)
    };
    Ok(array.labelled(axes))
}
