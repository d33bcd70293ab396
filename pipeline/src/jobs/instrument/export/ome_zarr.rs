//! A cube or a series as OME-Zarr 0.4, for napari.

use super::Job;
use super::format::{Exporter, Layout};
use crate::Result;
use crate::ledger::Tree;
use fti_formats::export::ZarrVersion;

/// The files that describe a group or an array, in either version.
const DOCUMENTS: [&str; 4] = [".zarray", ".zattrs", ".zgroup", "zarr.json"];

pub(super) const LAYOUT: Layout = Layout::Folder(Tree {
    noun: "an earlier export",
    marker: ".unfinished",
    is_own,
    is_seal: |name| DOCUMENTS.contains(&name),
});

pub(super) const EXPORTER: Exporter = Exporter {
    endings: &[".ome.zarr", ".zarr"],
    layout: LAYOUT,
    write: |job| write(job, ZarrVersion::V04),
};

/// Groups are numbers or the rows of a plate, and chunks are numbers, after `c` in 0.5.
fn is_own(name: &str) -> bool {
    let is_number = |part: &str| part.parse::<usize>().is_ok();
    let is_row = |part: &str| part.bytes().all(|letter| letter.is_ascii_uppercase());
    let mut parts = name.rsplit('/');
    let file = parts.next().unwrap_or_default();
    let is_known = DOCUMENTS.contains(&file) || is_number(file) && name.contains('/');
    name == "OME/METADATA.ome.xml"
        || is_known && parts.all(|part| is_number(part) || is_row(part) || part == "c")
}

pub(super) fn write(job: &Job, version: ZarrVersion) -> Result<()> {
    let put = |name: &str, bytes| job.draft.put(&job.targets[0].join(name), bytes);
    job.cubes.write_ome_zarr(version, put)
}
