//! The formats that a cube is exported as, and what each must provide.

use super::{Job, csv, envi, npy, ome_tiff, ome_zarr, ome_zarr_v05, png};
use crate::Result;
use fti_operators::named_enum;

/// Declares [`Format`], with the module of each variant's `EXPORTER`.
macro_rules! formats {
    ($($(#[$doc:meta])* $variant:ident = $name:literal in $module:ident,)+) => {
        named_enum! {
            /// What a cube is exported as.
            pub enum Format {
                $($(#[$doc])* $variant = $name,)+
            }
        }

        pub(super) const EXPORTERS: &[(Format, &Exporter)] =
            &[$((Format::$variant, &$module::EXPORTER)),+];
    };
}

formats! {
    /// One channel a plane. For `.tif` and `.tiff`.
    OmeTiff = "ome-tiff" in ome_tiff,
    /// Version 0.4, a folder. For `.zarr`.
    OmeZarr = "ome-zarr" in ome_zarr,
    /// BSQ data and a header. For `.hdr`, `.img`, `.dat`, `.bsq` and `.envi`.
    Envi = "envi" in envi,
    /// `(plane, row, col)`, with the axis in a CSV file beside it.
    Npy = "npy" in npy,
    /// A colour composite, with a scale bar and a legend.
    Png = "png" in png,
    /// The mean spectrum and its standard deviation, one row a plane.
    Csv = "csv" in csv,
    /// OME-Zarr 0.5, a folder.
    OmeZarrV05 = "ome-zarr-0.5" in ome_zarr_v05,
}

impl Format {
    /// The usual ending of its files, with the point.
    pub(crate) fn ending(self) -> &'static str {
        let own = EXPORTERS.iter().find(|(format, _)| *format == self);
        own.map_or("", |(_, exporter)| exporter.endings[0])
    }
}

/// One format.
pub(super) struct Exporter {
    /// The endings that choose it, in lower case. The first is the one that messages advise.
    pub(super) endings: &'static [&'static str],
    pub(super) layout: Layout,
    /// Writes the job's targets, each whole or not at all.
    pub(super) write: fn(&Job) -> Result<()>,
}

/// The files of an export.
pub(super) enum Layout {
    File,
    /// The values, and a description with this ending. If the user names the description, the
    /// values get the ending `values`.
    Pair {
        values: &'static str,
        description: &'static str,
    },
    /// A folder, which is only replaced if every file in it is of this kind.
    Folder(crate::ledger::Tree),
}
