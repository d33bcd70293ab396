//! A cube as a colour composite.

use super::format::{Exporter, Layout};
use crate::instrument::files;

pub(super) const EXPORTER: Exporter = Exporter {
    endings: &[".png"],
    layout: Layout::File,
    write: |job| {
        let mut volume = job.volume()?;
        files::store(&job.targets[0], |sink| volume.write_png(sink))
    },
};
