//! The schedule of a simulated scan, and the file that tells `fti import` of it.

use crate::design::{Frame, PatternFile};
use crate::error::ensure;
use crate::instrument::{ImportOptions, positions};
use crate::{Location, Result, check_limits};
use fti_formats::table::{Cell, Table, Writer};
use fti_operators::acquisition::{Exposure, Schedule, Scheme};
use fti_operators::internal::random_stream;
use rand::RngExt;

/// The exposures to simulate.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ScanPlan {
    /// Their times, positions and masks.
    pub schedule: Schedule,
    /// The pattern that they play. It is empty for a plain list of positions.
    pub design: PatternFile,
}

impl ScanPlan {
    /// A pattern, played in its order at a steady pace.
    pub fn new(design: PatternFile) -> Result<Self> {
        let frames = || (0u32..).zip(&design.frames);
        let exposures =
            frames().map(|(at, frame)| Exposure::new(at.into(), frame.opd_index.into()));
        let lit = frames().flat_map(|(at, frame)| {
            (frame.lit.iter().flatten()).map(move |&(row, col)| [row, col, at])
        });
        let schedule = match design.scheme() {
            Scheme::Ci => Schedule::coded(exposures.collect())?,
            _ => Schedule::structured(exposures.collect(), lit.collect())?,
        };
        Ok(Self { schedule, design })
    }

    /// Any file that `fti import --positions` takes. The step turns its `opd_nm` into positions.
    pub fn read(file: &Location, opd_step_nm: Option<f64>) -> Result<Self> {
        let bytes = file.read(Table::MAX_BYTES as u64)?;
        let mut options = ImportOptions {
            opd_step_nm,
            ..ImportOptions::default()
        };
        let (schedule, is_design) =
            positions::parse(&bytes, &mut options).map_err(|error| error.at(file))?;
        let design = is_design.then(|| PatternFile::parse(&bytes)).transpose()?;
        Ok(Self {
            schedule,
            design: design.unwrap_or_default(),
        })
    }

    /// Moves each position by up to `steps`, as a stage does whose encoder records where it went.
    pub fn displace(&mut self, steps: f64, seed: u64) -> Result<()> {
        check_limits([("--uneven-steps", Some(steps), 0.0..=1e3)])?;
        let mut random = random_stream(seed, "uneven positions", 0);
        let mut exposures = self.schedule.exposures().to_vec();
        for exposure in &mut exposures {
            exposure.position += steps * random.random_range(-1.0..1.0);
        }
        self.schedule = match self.schedule.lit() {
            Some(lit) => Schedule::structured(exposures, lit.to_vec())?,
            None => Schedule::coded(exposures)?,
        };
        Ok(())
    }
}

/// The text of `--positions`. `design` says what is known of the pattern, but not its frames.
pub(super) fn to_csv(schedule: &Schedule, design: PatternFile) -> Result<Vec<u8>> {
    let exposures = schedule.exposures();
    let mut lit = vec![schedule.lit().map(|_| Vec::new()); exposures.len()];
    for &[row, col, exposure] in schedule.lit().unwrap_or_default() {
        lit[exposure as usize]
            .get_or_insert_default()
            .push((row, col));
    }
    for (number, pixels) in lit.iter().enumerate() {
        ensure!(
            pixels.as_ref().is_none_or(|pixels| !pixels.is_empty()),
            "exposure {number} lights no pixel, which a file of positions cannot say"
        );
    }
    let index = |exposure: &Exposure| {
        let k = exposure.position as i32;
        (f64::from(k) == exposure.position && design.grid?.indices().contains(&k)).then_some(k)
    };
    let indices: Option<Vec<i32>> = exposures.iter().map(index).collect();
    let is_timed = (exposures.iter().enumerate()).any(|(at, each)| each.time_s != at as f64);
    if let Some(indices) = indices.as_ref().filter(|_| !is_timed) {
        let frame = |(&opd_index, lit)| Frame { opd_index, lit };
        let frames = indices.iter().zip(lit).map(frame).collect();
        return PatternFile { frames, ..design }.to_csv();
    }

    let position = if indices.is_some() {
        "opd_index"
    } else {
        "opd_nm"
    };
    let names = ["frame", position, "time_s", "row", "col"];
    let columns = if schedule.lit().is_some() { 5 } else { 3 };
    let mut writer = Writer::new(Vec::new(), &names[..columns])?;
    for (number, (exposure, lit)) in exposures.iter().zip(lit).enumerate() {
        let position: Cell = match &indices {
            Some(indices) => indices[number].into(),
            None => (design.opd_step_nm.map(|step| step * exposure.position)).into(),
        };
        // A coded exposure has one row, without the last two cells.
        for (row, col) in lit.unwrap_or(vec![(0, 0)]) {
            let time = exposure.time_s.into();
            let cells = [
                number.into(),
                position.clone(),
                time,
                row.into(),
                col.into(),
            ];
            writer.row(cells.into_iter().take(columns))?;
        }
    }
    Ok(writer.finish()?)
}
