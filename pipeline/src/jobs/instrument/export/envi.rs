//! A cube as ENVI data with their header.

use super::format::{Exporter, Layout};
use crate::instrument::files;

pub(super) const EXPORTER: Exporter = Exporter {
    endings: &[".hdr", ".img", ".dat", ".bsq", ".envi"],
    layout: Layout::Pair {
        values: "img",
        description: "hdr",
    },
    write: |job| {
        let mut volume = job.volume()?;
        files::store(&job.targets[0], |sink| volume.write_envi(sink))?;
        job.targets[1].put(volume.envi_header().into_bytes())
    },
};
