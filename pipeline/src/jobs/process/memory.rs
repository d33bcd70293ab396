//! Frames in memory. They go through the very job that files do, with a store in memory, and so give
//! the same bits.

use super::{Process, Processed};
use crate::error::ensure;
use crate::instrument::ImportOptions;
use crate::reconstruct::Options;
use crate::team::Execution;
use crate::{Error, Location, Result};
use fti_formats::table::{Cell, Writer};
use ndarray::ArrayView3;
use std::io::Write;

mod sealed {
    pub trait Sealed: bytemuck::Pod {
        /// NumPy's name of the type, less the byte order.
        const CODE: &str;
    }
}

/// A number type of frames.
pub trait Count: sealed::Sealed {}

macro_rules! counts {
    ($($type:ty = $code:literal),+) => {$(
        impl sealed::Sealed for $type {
            const CODE: &str = $code;
        }
        impl Count for $type {}
    )+};
}
counts!(
    u8 = "u1",
    u16 = "u2",
    u32 = "u4",
    i16 = "i2",
    i32 = "i4",
    i64 = "i8",
    f32 = "f4",
    f64 = "f8"
);

/// An acquisition to process without files.
///
/// ```
/// use fti_pipeline::{process::Frames, reconstruct::Method, team::Execution};
///
/// // Light of 500 nm, with the burst at frame 32.
/// let count = |(frame, _, col): (usize, usize, usize)| {
///     let steps = frame as f32 - 32.0;
///     let fringe = (-(steps / 9.0).powi(2)).exp() * (std::f32::consts::TAU * steps / 5.0).cos();
///     ((1000 + col) as f32 * (1.0 + fringe)) as u16
/// };
/// let mut frames = Frames::new(ndarray::Array3::from_shape_fn((64, 2, 3), count).view())?;
/// frames.import.opd_step_nm = Some(100.0);
/// frames.options.method = Some(Method::Nyquist);
/// let result = frames.process(&Execution::default())?;
/// let spectrum = result.cube.slice(ndarray::s![.., 0, 0]);
/// let peak = (0..spectrum.len()).max_by(|&a, &b| spectrum[a].total_cmp(&spectrum[b]));
/// assert!((result.wavelengths_nm[peak.unwrap()] - 500.0).abs() < 20.0);
/// # Ok::<(), fti_pipeline::Error>(())
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Frames {
    /// As in a [`Process`]. The axes are `opd,row,col` unless they are given.
    pub import: ImportOptions,
    /// As in a [`Process`].
    pub options: Options,
    /// As in a [`Process`].
    pub all_bins: bool,
    stack: Location,
    /// The text of a file of positions.
    positions: Option<Vec<u8>>,
}

impl Frames {
    /// Copies counts that are indexed `(frame, row, col)`.
    pub fn new<T: Count>(counts: ArrayView3<T>) -> Result<Self> {
        let order = if cfg!(target_endian = "big") {
            '>'
        } else {
            '<'
        };
        let mut file =
            fti_formats::npy::header_bytes(&format!("{order}{}", T::CODE), counts.shape());
        file.reserve_exact(counts.len() * size_of::<T>());
        for frame in counts.outer_iter() {
            let frame = frame.as_standard_layout();
            file.extend_from_slice(bytemuck::cast_slice(frame.as_slice().unwrap_or_default()));
        }
        let stack = Location::in_memory().join("frames.npy");
        stack.put(file)?;
        Ok(Self {
            import: ImportOptions::default(),
            options: Options::default(),
            all_bins: false,
            stack,
            positions: None,
        })
    }

    /// Gives the columns of a file of positions by their names, such as `opd_index` and `time_s`.
    pub fn set_positions(&mut self, columns: &[(&str, &[f64])]) -> Result<()> {
        let rows = columns.first().map_or(0, |(_, values)| values.len());
        for (name, values) in columns {
            ensure!(
                values.len() == rows,
                "{name} has {} values, but {} has {rows}",
                values.len(),
                columns[0].0
            );
        }
        let mut table = Writer::new(Vec::new(), columns.iter().map(|(name, _)| name))?;
        for row in 0..rows {
            table.row(columns.iter().map(|(_, values)| Cell::from(values[row])))?;
        }
        self.positions = Some(table.finish()?);
        Ok(())
    }

    /// Processes them on the threads of this process.
    pub fn process(&self, execution: &Execution) -> Result<Processed> {
        ensure!(
            execution.cluster.is_none(),
            "frames in memory are processed in one process; store them to use a cluster"
        );
        let mut job = Process::new(self.stack.clone(), Location::in_memory().join("run"));
        (job.import, job.options) = (self.import.clone(), self.options.clone());
        job.all_bins = self.all_bins;
        if job.import.axes.is_none() {
            job.import.axes = Some("opd,row,col".parse()?);
        }
        // Options name their files, so this one needs a name.
        let positions = self.positions.as_deref().map(temporary).transpose()?;
        if let Some(file) = &positions {
            ensure!(
                job.import.positions.is_none(),
                "give the positions as a file or as values, not both"
            );
            job.import.positions = Some(file.path().to_string_lossy().into_owned());
        }
        job.run(execution)?;
        let _job = execution.begin()?;
        Processed::open(&job.output)
    }
}

fn temporary(text: &[u8]) -> Result<tempfile::NamedTempFile> {
    let file = tempfile::Builder::new()
        .prefix("positions-")
        .suffix(".csv")
        .tempfile();
    let written = file.and_then(|mut file| file.write_all(text).map(|()| file));
    written.map_err(|error| Error::Other(format!("cannot write a temporary file: {error}")))
}
