//! A cube or a series as OME-TIFF, for Fiji.

use super::format::{Exporter, Layout};

pub(super) const EXPORTER: Exporter = Exporter {
    endings: &[".ome.tif", ".tif", ".tiff"],
    layout: Layout::File,
    write: |job| (job.draft).stream(&job.targets[0], |sink| job.cubes.write_ome_tiff(sink)),
};
