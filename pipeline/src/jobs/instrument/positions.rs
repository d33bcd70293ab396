//! The file of `--positions`: where the mirror stood in each exposure, when, and what was lit.

use super::ImportOptions;
use super::stage::Stage;
use crate::design::PatternFile;
use crate::error::ensure;
use crate::{Error, Location, Result};
use fti_formats::table::Table;
use fti_operators::acquisition::{Exposure, Schedule, Shape};
use std::collections::BTreeMap;

/// What one unit of a column of positions is.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Reading {
    /// One step.
    Steps,
    /// An optical path difference.
    Opd { nm: f64 },
    /// A stage's travel.
    Travel { mm: f64 },
}

/// The columns of positions, with the micro sign and with the Greek letter. The first present is used.
pub(super) const READINGS: [(&str, Reading); 11] = [
    ("position", Reading::Steps),
    ("opd_nm", Reading::Opd { nm: 1.0 }),
    ("opd_um", Reading::Opd { nm: 1e3 }),
    ("opd_\u{b5}m", Reading::Opd { nm: 1e3 }),
    ("opd_\u{3bc}m", Reading::Opd { nm: 1e3 }),
    ("opd_mm", Reading::Opd { nm: 1e6 }),
    ("position_mm", Reading::Travel { mm: 1.0 }),
    ("position_um", Reading::Travel { mm: 1e-3 }),
    ("position_\u{b5}m", Reading::Travel { mm: 1e-3 }),
    ("position_\u{3bc}m", Reading::Travel { mm: 1e-3 }),
    ("position_nm", Reading::Travel { mm: 1e-6 }),
];

/// What a file says of each frame. With neither indices nor readings, it is a full scan.
#[derive(Debug, Clone, Default)]
pub(super) struct Listing {
    pub(super) len: usize,
    /// A design's steps from its origin.
    pub(super) indices: Option<Vec<f64>>,
    pub(super) readings: Option<(Vec<f64>, Reading)>,
    pub(super) times: Option<Vec<f64>>,
    /// `[row, col, exposure]` of every lit pixel of a structured pattern.
    pub(super) lit: Option<Vec<[u32; 3]>>,
    /// The step and the image that a design was made for.
    pub(super) step_nm: Option<f64>,
    pub(super) shape: Option<Shape>,
}

/// The schedule that a file lists in steps or as an OPD, and whether its positions count from the
/// origin. What the file knows of the grid fills in the options.
pub(crate) fn parse(bytes: &[u8], options: &mut ImportOptions) -> Result<(Schedule, bool)> {
    let listing = Listing::parse(bytes, options)?;
    // Whole steps need no size.
    let is_counted = (listing.readings.as_ref()).is_none_or(|own| own.1 == Reading::Steps);
    let mut options = options.clone();
    if is_counted && options.opd_step_nm.or(listing.step_nm).is_none() {
        (options.opd_step_nm, options.band_nm) = (Some(1.0), None);
    }
    let sequence = Stage::default().place(listing, &mut options)?;
    Ok((sequence.schedule, sequence.is_centred))
}

impl Listing {
    pub(super) fn of(readings: Vec<f64>, reading: Reading) -> Self {
        Self {
            len: readings.len(),
            readings: Some((readings, reading)),
            ..Self::default()
        }
    }

    pub(super) fn full_scan(len: usize) -> Self {
        Self {
            len,
            ..Self::default()
        }
    }

    /// Reads the file that the options name, if they do. A design fills in the options that it knows.
    pub(super) fn read(options: &mut ImportOptions) -> Result<Option<Self>> {
        let Some(name) = &options.positions else {
            return Ok(None);
        };
        let file = Location::parse(name)?;
        let listing = Self::parse(&file.read(Table::MAX_BYTES as u64)?, options);
        listing.map(Some).map_err(|error| error.at(file))
    }

    pub(super) fn parse(bytes: &[u8], options: &mut ImportOptions) -> Result<Self> {
        let mut keys = vec!["opd_index", "time_s"];
        keys.extend(READINGS.map(|(name, _)| name));
        let table = &Table::parse(bytes, &keys)?;
        let mut this = Self::default();
        if table.find("opd_index")?.is_some() {
            let design = PatternFile::parse(bytes)?;
            options.opd_samples = options.opd_samples.or(design.grid.map(usize::from));
            options.band_nm = options.band_nm.or(design.band_nm);
            options.density = options.density.or(design.density);
            this.indices = Some((design.frames.iter().map(|own| own.opd_index.into())).collect());
            (this.step_nm, this.shape) = (design.opd_step_nm, design.shape);
            this.lit = lit_pixels(&design);
        }
        let column = reading_column(table, this.indices.is_some())?;
        let clock = table.find("time_s")?;
        if table.find("row")?.is_some() {
            if this.indices.is_none() {
                this.lit = Some(listed_pixels(table, column.is_some())?);
            }
            let each = |column| of_each_frame(table, column);
            this.times = clock.map(each).transpose()?;
            this.readings =
                (column.map(|(at, unit)| each(at).map(|all| (all, unit)))).transpose()?;
        } else {
            let order = frame_order(table)?;
            let sorted = |values: Vec<f64>| order.iter().map(|&line| values[line]).collect();
            let each = |column| table.numbers(column).map(sorted);
            this.indices = this.indices.map(sorted);
            this.times = clock.map(each).transpose()?;
            this.readings =
                (column.map(|(at, unit)| each(at).map(|all| (all, unit)))).transpose()?;
        }
        let readings = this.readings.as_ref().map(|own| &own.0);
        this.len = this
            .indices
            .as_ref()
            .or(readings)
            .map_or(table.len(), Vec::len);
        Ok(this)
    }

    /// Keeps the first frames, for a scan that was stopped early.
    pub(super) fn truncate(&mut self, len: usize) {
        let readings = self.readings.as_mut().map(|own| &mut own.0);
        let lists = [self.indices.as_mut(), readings, self.times.as_mut()];
        lists
            .into_iter()
            .flatten()
            .for_each(|list| list.truncate(len));
        (self.lit.iter_mut()).for_each(|lit| lit.retain(|at| (at[2] as usize) < len));
        self.len = len;
    }

    /// Plays the list several times over. Each sweep starts one mean interval after the last ends.
    pub(super) fn repeat(&mut self, sweeps: usize) {
        let (len, readings) = (self.len, self.readings.as_mut().map(|own| &mut own.0));
        for list in [self.indices.as_mut(), readings].into_iter().flatten() {
            *list = list.repeat(sweeps);
        }
        if let Some(times) = &mut self.times {
            let duration = (times[len - 1] - times[0]) * len as f64 / (len - 1).max(1) as f64;
            let time = |at: usize| times[at % len] + (at / len) as f64 * duration;
            *times = (0..sweeps * len).map(time).collect();
        }
        if let Some(lit) = &mut self.lit {
            let later = |by: u32| lit.iter().map(move |&[row, col, at]| [row, col, at + by]);
            *lit = (0..sweeps)
                .flat_map(|sweep| later((sweep * len) as u32))
                .collect();
        }
        self.len *= sweeps;
    }

    /// The schedule, given each frame's position in steps. It takes the times and the masks.
    pub(super) fn schedule(&mut self, positions: Vec<f64>) -> Result<Schedule> {
        let exposures = timed(positions, self.times.take())?;
        Ok(match self.lit.take() {
            Some(lit) => Schedule::structured(exposures, lit)?,
            None => Schedule::coded(exposures)?,
        })
    }
}

fn timed(positions: Vec<f64>, times: Option<Vec<f64>>) -> Result<Vec<Exposure>> {
    let times = times.unwrap_or_else(|| (0..positions.len()).map(|at| at as f64).collect());
    ensure!(
        times.len() < 2 || times.iter().any(|&time| time != times[0]),
        "time_s is {} in every frame; give the moment at which each was taken, not its duration, or remove the column",
        times[0]
    );
    let pairs = times.into_iter().zip(positions);
    Ok(pairs.map(|(time, at)| Exposure::new(time, at)).collect())
}

/// The table's rows in the order of the frames, so that a sorted spreadsheet keeps its meaning.
fn frame_order(table: &Table) -> Result<Vec<usize>> {
    let mut order: Vec<usize> = (0..table.len()).collect();
    if let Some(column) = table.find("frame")?.filter(|_| table.names().len() > 1) {
        let numbers = table.integers(column)?;
        order.sort_by_key(|&line| numbers[line]);
        for pair in order.windows(2) {
            let (frame, next) = (numbers[pair[0]], numbers[pair[1]]);
            ensure!(
                frame + 1 == next,
                "frame {frame} is followed by frame {next}; each must stand once"
            );
        }
    }
    Ok(order)
}

/// `[row, col, exposure]` of every lit pixel of a structured pattern.
fn lit_pixels(design: &PatternFile) -> Option<Vec<[u32; 3]>> {
    let mut all = Vec::new();
    for (number, frame) in (0..).zip(&design.frames) {
        let lit = frame.lit.as_ref()?.iter();
        all.extend(lit.map(|&(row, col)| [row, col, number]));
    }
    Some(all)
}

/// The same from a table that numbers its frames, and has no `opd_index`.
fn listed_pixels(table: &Table, has_positions: bool) -> Result<Vec<[u32; 3]>> {
    ensure!(
        table.find("frame")?.is_some() && has_positions,
        "a structured pattern needs the column opd_index, or frame and a position such as opd_nm"
    );
    let counted = |name| -> Result<Vec<u32>> {
        let column = table.column(name)?;
        let lines = table.integers(column)?.into_iter().enumerate();
        let fault = |line| Error::from(table.fault(line, column, "is no count from 0"));
        (lines.map(|(line, value)| value.try_into().map_err(|_| fault(line)))).collect()
    };
    let (frames, rows, cols) = (counted("frame")?, counted("row")?, counted("col")?);
    let numbers = std::collections::BTreeSet::from_iter(&frames);
    for (expected, &number) in (0..).zip(numbers) {
        ensure!(
            number == expected,
            "there is no frame {expected}; number the frames from 0 without gaps"
        );
    }
    Ok(((0..table.len()).map(|line| [rows[line], cols[line], frames[line]])).collect())
}

/// Each frame's value in a table with one row a lit pixel. One row of a frame is enough to give it.
fn of_each_frame(table: &Table, column: usize) -> Result<Vec<f64>> {
    // Without frame numbers, each position is one frame.
    let key = (table.find("frame")?).map_or_else(|| table.column("opd_index"), Ok)?;
    let mut frames = BTreeMap::<i64, (usize, Option<f64>)>::new();
    for (line, frame) in table.integers(key)?.into_iter().enumerate() {
        let (_, value) = frames.entry(frame).or_insert((line, None));
        let own = table.number(line, column)?;
        if let Some((first, _)) = value.zip(own).filter(|(first, own)| first != own) {
            let cause = format!("differs from {first}, the value of the same frame above");
            return Err(table.fault(line, column, &cause).into());
        }
        *value = value.or(own);
    }
    let given = |(line, value): (usize, Option<f64>)| {
        value.ok_or_else(|| table.fault(line, column, "is empty in every row of its frame"))
    };
    let values: fti_formats::Result<_> = frames.into_values().map(given).collect();
    Ok(values?)
}

/// The column of positions other than `opd_index`, if there is one.
fn reading_column(table: &Table, has_indices: bool) -> Result<Option<(usize, Reading)>> {
    let mut found = None;
    for (name, reading) in &READINGS[usize::from(has_indices)..] {
        found = found.or(table.find(name)?.map(|column| (column, *reading)));
    }
    let names = table.names();
    let timing = 1 + usize::from(table.find("frame")?.is_some());
    if found.is_none() && (has_indices || table.find("time_s")?.is_some() && names.len() == timing)
    {
        return Ok(None);
    }
    ensure!(
        found.is_some() || names.len() == 1,
        "there is no column opd_index, position, opd_nm, position_mm or position_um among {names:?}"
    );
    let (column, reading) = found.unwrap_or((0, Reading::Steps));
    for line in (0..table.len()).filter(|_| reading == Reading::Steps) {
        // Fractions under any other name are more likely a stage's millimetres than steps.
        if table
            .number(line, column)?
            .is_some_and(|steps| steps.fract() != 0.0)
        {
            let cause = "is no whole number of steps; name the column opd_nm, position_mm or position_um, by its unit";
            return Err(table.fault(line, column, cause).into());
        }
    }
    Ok(Some((column, reading)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<(Vec<[f64; 2]>, bool)> {
        let mut options = ImportOptions {
            opd_step_nm: Some(10.0),
            ..ImportOptions::default()
        };
        let (schedule, is_centred) = parse(text.as_bytes(), &mut options)?;
        let exposures = schedule.exposures().iter();
        let pairs = exposures.map(|exposure| [exposure.time_s, exposure.position]);
        Ok((pairs.collect(), is_centred))
    }

    #[test]
    fn every_form_of_list_gives_the_same_positions() {
        for (text, is_centred) in [
            ("opd_index\n-2\n0\n5\n", true),
            ("Day 3\n\nFrame;OPD index\n3;5\n1;-2\n2;0,0\n", true),
            ("-2\n0\n5", false),
            ("opd_nm\n-20\n0\n50\n", false),
        ] {
            let expected = vec![[0.0, -2.0], [1.0, 0.0], [2.0, 5.0]];
            assert_eq!(read(text).unwrap(), (expected, is_centred), "{text:?}");
        }
    }

    #[test]
    fn times_stay_with_their_frames() {
        for (text, positions) in [
            ("frame,time_s,opd_nm\n2,9.5,-2.5\n1,7,15\n", [1.5, -0.25]),
            ("time_s\n7\n9.5\n", [0.0, 1.0]),
            (
                "frame,opd_nm,row,col,time_s\n1,-2.5,0,0,9.5\n0,15,0,0,7\n0,15,0,1,7\n",
                [1.5, -0.25],
            ),
            ("frame,time_s\n1,9.5\n0,7\n", [0.0, 1.0]),
            (
                "frame,opd_index,row,col,time_s\n1,-3,0,0,9.5\n0,4,0,0,\n0,4,0,1,7\n",
                [4.0, -3.0],
            ),
        ] {
            let expected = [[7.0, positions[0]], [9.5, positions[1]]];
            assert_eq!(read(text).unwrap().0, expected, "{text:?}");
        }
    }

    #[test]
    fn doubtful_cells_are_refused() {
        for (text, cause) in [
            ("position\n0\n0.5\n", "the column opd_nm"),
            ("frame,opd_nm,row,col\n0,1,0,0\n0,2,0,1\n", "same frame"),
            ("frame,opd_nm,row,col\n0,1,0,0\n2,2,0,1\n", "no frame 1"),
            ("frame,opd_nm,row,col\n0,1,-1,0\n", "no count"),
            ("opd_nm\n0\n1e9\n", "past the limit"),
            ("opd_nm,time_s\n0,0.1\n10,0.1\n", "not its duration"),
            ("opd_nm,time_s\n0,1\n10,\n", "line 3"),
            ("time_s,stage\n0,1\n1,2\n", "no column opd_index"),
            ("opd_index,row,col,time_s\n0,0,0,1\n0,0,1,2\n", "same frame"),
            ("opd_index,row,col,time_s\n0,0,0,1\n1,0,1,\n", "every row"),
        ] {
            let error = read(text).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
