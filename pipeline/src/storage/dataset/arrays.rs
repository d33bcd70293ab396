//! Interferograms in memory, checked and surveyed as the rows of a file are.

use super::decode::Row;
use super::survey::{Census, SAMPLE_PIXELS, Survey};
use super::{MAX_PIXELS, MAX_SAMPLES, MAX_SIDE};
use crate::Result;
use crate::error::ensure;
use fti_operators::acquisition::{Interferogram, OpdGrid, Window};

impl Survey {
    /// The survey of these pixels, which it sorts by row and then column.
    pub(crate) fn of(pixels: &mut [Interferogram], keeps_sample: bool) -> Result<Self> {
        let count = pixels.len() as u64;
        ensure!(count > 0, "there are no interferograms");
        ensure!(
            count <= MAX_PIXELS,
            "{count} pixels are past the limit of {MAX_PIXELS}"
        );
        pixels.sort_unstable_by_key(|pixel| (pixel.row, pixel.col));
        let sampling = keeps_sample.then(|| count.div_ceil(SAMPLE_PIXELS));
        let (mut census, mut previous) = (Census::default(), None);
        for pixel in &*pixels {
            let (row, col) = (pixel.row, pixel.col);
            ensure!(
                previous.replace((row, col)) != Some((row, col)),
                "pixel ({row}, {col}) stands twice; join its samples into one interferogram"
            );
            check(pixel)?;
            census.add(Row(pixel.clone()), sampling);
        }
        census.compact();
        Ok(Self::of_censuses(
            vec![census],
            Window::around(pixels),
            count,
        ))
    }

    /// Drops the samples that were not measured, fits the phases to the grid, and checks the rest.
    pub(crate) fn fit_to_grid(
        pixels: Vec<Interferogram>,
        grid: OpdGrid,
    ) -> Result<Vec<Interferogram>> {
        let fit = |pixel| {
            let pixel = Row(pixel).into_pixel(grid);
            pixel.validate(grid)?;
            Ok(pixel)
        };
        pixels.into_iter().map(fit).collect()
    }
}

/// What must hold before the grid is known, since the noise is estimated from these pixels.
fn check(pixel: &Interferogram) -> Result<()> {
    let Interferogram { row, col, .. } = *pixel;
    let (samples, indices) = (pixel.samples.len(), pixel.opd_index.len());
    ensure!(
        row.max(col) < MAX_SIDE,
        "pixel ({row}, {col}) is past the limit of {} for a row or a column",
        MAX_SIDE - 1
    );
    ensure!(
        samples == indices,
        "pixel ({row}, {col}) has {samples} samples but {indices} OPD indices"
    );
    ensure!(
        samples as u64 <= MAX_SAMPLES,
        "pixel ({row}, {col}) has {samples} samples, past the limit of {MAX_SAMPLES}"
    );
    ensure!(
        pixel.phase.len() != 1 && pixel.phase.iter().all(|angle| angle.is_finite()),
        "pixel ({row}, {col}) needs a phase of two or more finite values, or none"
    );
    let mut measured = Row(pixel.clone()).measured();
    measured.phase.clear();
    Ok(measured.validate(OpdGrid::new(OpdGrid::MAX_SAMPLES)?)?)
}
