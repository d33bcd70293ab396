//! A cube as OME-Zarr, for napari.

use super::format::{Exporter, Layout};

pub(super) const EXPORTER: Exporter = Exporter {
    endings: &[".ome.zarr", ".zarr"],
    layout: Layout::Folder(|name| name.starts_with("0/") || [".zattrs", ".zgroup"].contains(&name)),
    write: |job| {
        let (mut volume, folder) = (job.volume()?, &job.targets[0]);
        folder.delete_all(job.stale.iter().map(|entry| entry.name.as_str()))?;
        volume.write_ome_zarr(|name, bytes| folder.join(name).put(bytes))
    },
};
