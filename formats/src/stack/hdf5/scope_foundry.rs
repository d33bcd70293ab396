//! The layout in which ScopeFoundry saves a birefringent microscope's scans.
//!
//! `measurement/NAME/t0/c0/image` is (frame, row, col). Beside it, `position_mm` holds each frame's
//! travel, in µm despite its name. `measurement/NAME/settings` has `start_pos` in mm and `step` in
//! µm. Both arrays are laid out before the scan, so one that was stopped ends in zeros.

use super::file::{self, Found};
use crate::Result;
use crate::error::ensure;
use crate::stack::{Array, Place};

/// Scans step by 2 to 200 µm. Positions in mm would step by a thousand times less.
const USUAL_STEP_UM: f64 = 20.0;

/// The measurement's name, the time point and the channel of a path to frames.
fn parse(path: &str) -> Option<(&str, usize, usize)> {
    let ["measurement", name, time, channel, "image"] = path.split('/').collect::<Vec<_>>()[..]
    else {
        return None;
    };
    let index = |part: &str, letter| part.strip_prefix(letter)?.parse().ok();
    Some((name, index(time, 't')?, index(channel, 'c')?))
}

/// The scans of a file with one measurement in this layout.
pub(super) fn scans(all: &[Found]) -> Option<Result<Array>> {
    let images = all.iter().filter(|found| found.dataset.ndim() == 3);
    let mut scans: Vec<_> = images
        .filter_map(|found| Some((parse(&found.path)?, found)))
        .collect();
    scans.sort_by_key(|&(key, _)| key);
    let (name, first_time, first_channel) = scans.first()?.0;
    scans.iter().all(|(key, _)| key.0 == name).then_some(())?;
    let has_times = scans.iter().any(|(key, _)| key.1 != first_time);
    let has_channels = scans.iter().any(|(key, _)| key.2 != first_channel);
    let member = |((_, time, channel), found): ((&str, usize, usize), &Found)| {
        let place = Place {
            time: has_times.then_some(time),
            channel: has_channels.then_some(channel),
            ..Place::default()
        };
        ((place, found.path.clone()), found.clone())
    };
    let (places, scans): (_, Vec<Found>) = scans.into_iter().map(member).unzip();
    Some(Array::series(places, move |index| {
        describe(super::described(&scans[index])?, &scans[index])
    }))
}

/// Adds the axes and the positions, if the array has this layout.
pub(super) fn describe(mut array: Array, found: &Found) -> Result<Array> {
    let (Some((name, ..)), &[frames, _, _]) = (parse(&found.path), &array.shape()[..]) else {
        return Ok(array);
    };
    let settings = (found.file.hdf5).group(&format!("measurement/{name}/settings"));
    let setting = |key: &str| {
        let values = file::numbers(&settings.as_ref().ok()?.attribute(key).ok()?)?;
        values.first().copied().filter(|value| value.is_finite())
    };
    let step_um = setting("step").filter(|&step| step != 0.0);
    let path = format!("{}position_mm", found.path.trim_end_matches("image"));
    let recorded = found.file.numbers(&path)?;
    array.metadata.travel_mm = match recorded.filter(|all| all.iter().any(|&at| at != 0.0)) {
        Some(recorded) => {
            ensure!(
                recorded.len() == frames && recorded.iter().all(|at| at.is_finite()),
                "{path} does not hold one number for each of the {frames} frames; mend or delete it"
            );
            let taken = frames_taken(&recorded);
            array.frames_taken = Some(taken);
            let per_mm = units_per_mm(&recorded[..taken], step_um.unwrap_or(USUAL_STEP_UM));
            Some(recorded.iter().map(|at| at / per_mm).collect())
        }
        None => setting("start_pos")
            .zip(step_um)
            .map(|(start_mm, step_um)| {
                let frames = 0..frames.min(crate::stack::Stack::MAX_FRAMES);
                frames
                    .map(|frame| start_mm + frame as f64 * step_um / 1e3)
                    .collect()
            }),
    };
    Ok(array.labelled("opd,row,col"))
}

/// The mean distance between neighbouring positions.
fn mean_step(positions: &[f64]) -> f64 {
    let steps = positions.windows(2).map(|pair| (pair[1] - pair[0]).abs());
    steps.sum::<f64>() / (positions.len() - 1).max(1) as f64
}

/// The frames before the closing zeros. The first of those counts if it is just the next step.
fn frames_taken(positions: &[f64]) -> usize {
    let taken = positions
        .iter()
        .rposition(|&at| at != 0.0)
        .map_or(0, |last| last + 1);
    let ends_at_zero = match positions[..taken] {
        [.., before, last] => (2.0 * last - before).abs() < (last - before).abs() / 2.0,
        _ => false,
    };
    positions.len().min(taken + usize::from(ends_at_zero))
}

/// 1000, unless the steps are nearer by their ratio to the commanded one when read as mm.
fn units_per_mm(positions: &[f64], step_um: f64) -> f64 {
    let ratio = mean_step(positions) / step_um.abs();
    if ratio > 0.0 && ratio < 1e-3f64.sqrt() {
        1.0
    } else {
        1e3
    }
}
