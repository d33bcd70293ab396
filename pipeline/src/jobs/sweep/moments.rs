//! The mean and the variance of each point's reconstructions, voxel by voxel.
//!
//! Floats cannot be differences, so the sums are integers: a value counts in steps of `2^-36` of
//! the specimen's root mean square, up to `2^53` steps. The squares of a million trials then add
//! up exactly in 128 bits, in any order.

use super::dataflow::Dataflow;
use super::record::Receipt;
use super::specimen::{Content, Subject};
use super::{Job, record};
use crate::error::ensure;
use crate::ledger::Part;
use crate::team::Team;
use crate::{Error, Result};
use differential_dataflow::operators::CountTotal;

pub(super) const FOLDER: &str = "cubes";
const MOST_STEPS: f64 = (1u64 << 53) as f64;

fn step(subject: &Subject) -> f64 {
    let rms = if let Content::Fixed(_, rms) = subject.content {
        rms
    } else {
        1.0
    };
    rms / (1u64 << 36) as f64
}

/// Refuses spectra that the sums cannot hold.
pub(super) fn check_range(subject: &Subject, spectra: &[f32]) -> Result<()> {
    let limit = MOST_STEPS * step(subject);
    ensure!(
        spectra.iter().all(|&value| f64::from(value).abs() < limit),
        "the reconstruction passes {limit:e}, the range of the mean cube"
    );
    Ok(())
}

/// A pixel's count, and then the sum and the sum of squares of each bin.
fn terms(spectrum: &[f64], step: f64) -> Vec<i128> {
    let steps = spectrum
        .iter()
        .map(|value| i128::from((value / step).round() as i64));
    std::iter::once(1)
        .chain(steps.flat_map(|steps| [steps, steps * steps]))
        .collect()
}

/// The mean and the sample variance of each bin. One trial has the variance NaN.
fn moments(sums: &[i128], step: f64) -> impl Iterator<Item = f32> {
    let count = sums[0];
    sums[1..].chunks_exact(2).flat_map(move |pair| {
        // Centred on the whole part of the mean in integers, so that nothing cancels in floats.
        let (whole, rest) = (pair[0] / count, pair[0] % count);
        let spread =
            (pair[1] - whole * (pair[0] + rest)) as f64 - (rest * rest) as f64 / count as f64;
        [
            pair[0] as f64 / count as f64 * step,
            spread / (count - 1) as f64 * step * step,
        ]
        .map(|value| value as f32)
    })
}

/// Writes the cubes of every point that has a result, from the leader's list of `files`. The leader gets
/// their parts.
pub(super) fn write(
    team: &mut Team,
    job: Job,
    ledger: &crate::ledger::Ledger,
    files: &[Receipt],
) -> Result<Vec<Part>> {
    let (subject, cases) = (&job.experiment.subject, &job.experiment.cases);
    let (bins, step, mut parts) = (subject.grid.bins(), step(subject), Vec::new());
    let mut by_case = vec![Vec::new(); cases.len()];
    for file in files {
        by_case[file.case].push(file.part.clone());
    }
    for (done, (case, files)) in cases.iter().zip(by_case).enumerate() {
        team.report("averaging", done as u64, cases.len() as u64);
        let own = team.deal(&files)?;
        let mut dataflow = Dataflow::<u32, Vec<i128>, _>::new(team, |pixels| pixels.count_total());
        for part in own {
            let vanished = || {
                Error::Lost("it changed while the job ran; run the same command again".into())
                    .at(job.output.join(&part.name))
            };
            record::each_cube(part.read(job.output)?.ok_or_else(vanished)?, |cube| {
                dataflow.feed(
                    (0..).zip(
                        cube.chunks_exact(bins)
                            .map(|spectrum| terms(spectrum, step)),
                    ),
                )
            })?;
        }
        let own = Vec::from_iter(
            (dataflow.finish()?.iter())
                .map(|(pixel, sums)| (*pixel, Vec::from_iter(moments(sums, step)))),
        );
        let pixels = team.collect_at_leader(&own)?.concat();
        for (offset, name) in ["mean", "variance"]
            .into_iter()
            .enumerate()
            .filter(|_| !pixels.is_empty())
        {
            let (name, bytes) = (
                format!("{FOLDER}/{}-{name}.npy", case.key),
                encode(subject, &pixels, offset)?,
            );
            parts.push(ledger.stream_named(&name, |sink| sink.append(&bytes))?);
        }
    }
    Ok(parts)
}

/// One of the two moments as a `.npy` file of `(bin, row, col)`.
fn encode(subject: &Subject, pixels: &[(u32, Vec<f32>)], offset: usize) -> Result<Vec<u8>> {
    let (bins, shape) = (subject.grid.bins(), subject.shape);
    let mut cube = vec![0.0; bins * shape.pixels()];
    for (pixel, moments) in pixels {
        for (bin, &value) in moments[offset..].iter().step_by(2).enumerate() {
            cube[bin * shape.pixels() + *pixel as usize] = value;
        }
    }
    let write = || {
        let mut writer =
            fti_formats::npy::Writer::new(Vec::new(), &[bins, shape.rows, shape.cols])?;
        writer.write(&cube)?;
        writer.finish()
    };
    write().map_err(|error| Error::Other(error.to_string()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_spread_on_a_large_mean_survives() {
        let mut sums = vec![0; 5];
        for value in [1.0, 2.0, 4.0] {
            let terms = terms(&[-1e12 - value, value], 0.25);
            sums.iter_mut()
                .zip(terms)
                .for_each(|(sum, term)| *sum += term);
        }
        assert_eq!(
            Vec::from_iter(moments(&sums, 0.25)),
            [-1e12, 7.0 / 3.0, 7.0 / 3.0, 7.0 / 3.0]
        );
    }
}
