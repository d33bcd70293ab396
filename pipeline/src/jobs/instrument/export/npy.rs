//! A cube as a NumPy array, with its axis in a CSV file.

use super::format::{Exporter, Layout};

pub(super) const EXPORTER: Exporter = Exporter {
    endings: &[".npy"],
    layout: Layout::Pair {
        values: "npy",
        description: "axis.csv",
    },
    write: |job| {
        let mut volume = job.volume()?;
        job.store(0, |sink| volume.write_npy(sink))?;
        job.put(1, super::csv::table(&job.cubes.cut.planes, &[])?)
    },
};
