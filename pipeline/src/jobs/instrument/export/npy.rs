//! A cube as a NumPy array, with its axis in a CSV file.

use super::format::{Exporter, Layout};
use crate::instrument::files;

pub(super) const EXPORTER: Exporter = Exporter {
    endings: &[".npy"],
    layout: Layout::Pair {
        values: "npy",
        description: "axis.csv",
    },
    write: |job| {
        let mut volume = job.volume()?;
        files::store(&job.targets[0], |sink| volume.write_npy(sink))?;
        job.targets[1].put(super::csv::table(&job.cut.planes, &[])?)
    },
};
