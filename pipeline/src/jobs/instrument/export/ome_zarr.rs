//! A cube as OME-Zarr, for napari.

use super::format::{Exporter, Layout};
use crate::ledger::Tree;

pub(super) const EXPORTER: Exporter = Exporter {
    endings: &[".ome.zarr", ".zarr"],
    layout: Layout::Folder(Tree {
        noun: "an earlier export",
        marker: ".unfinished",
        is_own: |name| name.starts_with("0/") || [".zattrs", ".zgroup"].contains(&name),
        is_seal: |name| name.starts_with(".z"),
    }),
    write: |job| {
        let (mut volume, folder) = (job.volume()?, &job.targets[0]);
        volume.write_ome_zarr(|name, bytes| job.draft.put(&folder.join(name), bytes))
    },
};
