//! A cube or a series as OME-Zarr 0.5, which only `--format` chooses.

use super::format::Exporter;
use super::ome_zarr;
use fti_formats::export::ZarrVersion;

pub(super) const EXPORTER: Exporter = Exporter {
    endings: ome_zarr::EXPORTER.endings,
    layout: ome_zarr::LAYOUT,
    write: |job| ome_zarr::write(job, ZarrVersion::V05),
};
