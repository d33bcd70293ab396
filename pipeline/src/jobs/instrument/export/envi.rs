//! A cube as ENVI data with their header.

use super::format::{Exporter, Layout};

pub(super) const EXPORTER: Exporter = Exporter {
    endings: &[".hdr", ".img", ".dat", ".bsq", ".envi"],
    layout: Layout::Pair {
        values: "img",
        description: "hdr",
    },
    write: |job| {
        let mut volume = job.volume()?;
        job.store(0, |sink| volume.write_envi(sink))?;
        job.put(1, volume.envi_header().into_bytes())
    },
};
