//! A cube as OME-TIFF, for Fiji.

use super::format::{Exporter, Layout};

pub(super) const EXPORTER: Exporter = Exporter {
    endings: &[".ome.tif", ".tif", ".tiff"],
    layout: Layout::File,
    write: |job| {
        let mut volume = job.volume()?;
        job.store(0, |sink| volume.write_ome_tiff(sink))
    },
};
