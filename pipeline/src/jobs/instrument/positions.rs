//! The file of `--positions`: where the mirror stood in each exposure, when, and what was lit.

use super::ImportOptions;
use super::gridding::{MAX_POSITION, natural_step};
use crate::Result;
use crate::design::PatternFile;
use crate::error::ensure;
use fti_formats::table::Table;
use fti_operators::acquisition::{Exposure, Schedule};
use std::collections::BTreeMap;

/// The schedule that a file lists, and whether its positions count from the origin. What the file
/// knows of the grid fills in the options.
pub(crate) fn parse(bytes: &[u8], options: &mut ImportOptions) -> Result<(Schedule, bool)> {
    let table = &Table::parse(bytes, &["opd_index", "position", "opd_nm", "time_s"])?;
    let is_centred = table.find("opd_index")?.is_some();
    let positions = if is_centred {
        let design = PatternFile::parse(bytes)?;
        options.opd_samples = options.opd_samples.or(design.grid.map(usize::from));
        options.opd_step_nm = options.opd_step_nm.or(design.opd_step_nm);
        options.band_nm = options.band_nm.or(design.band_nm);
        options.density = options.density.or(design.density);
        let indices = design.frames.iter().map(|frame| f64::from(frame.opd_index));
        if let Some(lit) = lit_pixels(&design) {
            let exposures = timed(indices.collect(), structured_times(table)?)?;
            return Ok((Schedule::structured(exposures, lit)?, true));
        }
        Some(indices.collect())
    } else if table.find("row")?.is_some() {
        return Ok((structured_off_grid(table, options)?, false));
    } else {
        positions(table, options)?
    };
    let order = frame_order(table)?;
    let sorted = |values: Vec<f64>| order.iter().map(|&line| values[line]).collect();
    let times = table.find("time_s")?.map(|column| table.numbers(column));
    let full_scan = || (0..table.len()).map(|step| step as f64).collect();
    let exposures = timed(
        positions.map_or_else(full_scan, sorted),
        times.transpose()?.map(sorted),
    )?;
    Ok((Schedule::coded(exposures)?, is_centred))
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

/// A table with one row a lit pixel, whose frames stand at measured positions.
fn structured_off_grid(table: &Table, options: &mut ImportOptions) -> Result<Schedule> {
    let (Some(frame), Some(opd_nm)) = (table.find("frame")?, table.find("opd_nm")?) else {
        let cause = "a structured pattern needs the column opd_index, or frame and opd_nm";
        return Err(crate::Error::Input(cause.into()));
    };
    let counted = |column| -> Result<Vec<u32>> {
        let lines = table.integers(column)?.into_iter().enumerate();
        let fault = |line| table.fault(line, column, "is no count from 0").into();
        (lines.map(|(line, value)| value.try_into().map_err(|_| fault(line)))).collect()
    };
    let frames = counted(frame)?;
    let (rows, cols) = (
        counted(table.column("row")?)?,
        counted(table.column("col")?)?,
    );
    let mut steps = BTreeMap::new();
    for (line, &at) in positions(table, options)?.iter().flatten().enumerate() {
        if *steps.entry(frames[line]).or_insert(at) != at {
            let cause = "differs from the position of the same frame above";
            return Err(table.fault(line, opd_nm, cause).into());
        }
    }
    for (expected, &number) in (0..).zip(steps.keys()) {
        ensure!(
            number == expected,
            "there is no frame {expected}; number the frames from 0 without gaps"
        );
    }
    let lit = (0..table.len()).map(|line| [rows[line], cols[line], frames[line]]);
    let exposures = timed(steps.into_values().collect(), structured_times(table)?)?;
    Ok(Schedule::structured(exposures, lit.collect())?)
}

/// Each frame's time in a table with one row a lit pixel. One row of a frame is enough to give it.
fn structured_times(table: &Table) -> Result<Option<Vec<f64>>> {
    let Some(column) = table.find("time_s")? else {
        return Ok(None);
    };
    // Without frame numbers, each position is one frame.
    let key = (table.find("frame")?).map_or_else(|| table.column("opd_index"), Ok)?;
    let mut frames = BTreeMap::<i64, (usize, Option<f64>)>::new();
    for (line, frame) in table.integers(key)?.into_iter().enumerate() {
        let (_, time) = frames.entry(frame).or_insert((line, None));
        let own = table.number(line, column)?;
        if let Some((first, _)) = time.zip(own).filter(|(first, own)| first != own) {
            let cause = format!("differs from {first}, the time of the same frame above");
            return Err(table.fault(line, column, &cause).into());
        }
        *time = time.or(own);
    }
    let given = |(line, time): (usize, Option<f64>)| {
        time.ok_or_else(|| table.fault(line, column, "is empty in every row of its frame"))
    };
    let times: fti_formats::Result<_> = frames.into_values().map(given).collect();
    Ok(Some(times?))
}

/// The position in each row of a plain list, in steps. `None` if it lists only times.
fn positions(table: &Table, options: &mut ImportOptions) -> Result<Option<Vec<f64>>> {
    let (in_steps, in_nm) = (table.find("position")?, table.find("opd_nm")?);
    let names = table.names();
    if in_steps.or(in_nm).is_none() {
        let timing = 1 + usize::from(table.find("frame")?.is_some());
        if table.find("time_s")?.is_some() && names.len() == timing {
            return Ok(None);
        }
        ensure!(
            names.len() == 1,
            "there is no column opd_index, position or opd_nm among {names:?}"
        );
    }
    let column = in_steps.or(in_nm).unwrap_or(0);
    let mut values = table.numbers(column)?;
    let is_in_nm = in_nm == Some(column);
    if is_in_nm {
        let own_step = || natural_step(&values, options.band_nm);
        options.opd_step_nm = options.opd_step_nm.or_else(own_step);
        let step = options.validate()?;
        values.iter_mut().for_each(|value| *value /= step);
    }
    for (line, steps) in values.iter().enumerate() {
        // Fractions under any other name are more likely a stage's millimetres than steps.
        let cause = match steps {
            _ if steps.abs() > MAX_POSITION => {
                format!("lies past the limit of {MAX_POSITION} steps from 0")
            }
            _ if !is_in_nm && steps.fract() != 0.0 => {
                "is no whole number of steps; give measured positions as the column opd_nm".into()
            }
            _ => continue,
        };
        return Err(table.fault(line, column, &cause).into());
    }
    Ok(Some(values))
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
