//! A cube as a colour composite.

use super::format::{Exporter, Layout};

pub(super) const EXPORTER: Exporter = Exporter {
    endings: &[".png"],
    layout: Layout::File,
    write: |job| {
        let mut volume = job.volume()?;
        job.store(0, |sink| volume.write_png(sink))
    },
};
