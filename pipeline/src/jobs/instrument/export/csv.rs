//! A cube's mean spectrum as CSV, with each pixel's if that is asked for.

use super::Job;
use super::format::{Exporter, Layout};
use crate::Result;
use crate::error::ensure;
use fti_formats::export::Planes;
use fti_formats::table::{Cell, Writer};

/// Spreadsheets end at 16 384 columns.
const MAX_LISTED_PIXELS: usize = 16_000;

pub(super) const EXPORTER: Exporter = Exporter {
    endings: &[".csv"],
    layout: Layout::File,
    write: |job| job.put(0, spectra(job)?),
};

fn spectra(job: &Job) -> Result<Vec<u8>> {
    let (export, cut) = (job.export, &job.cubes.cut);
    let pixels = cut.window.shape().pixels();
    ensure!(
        !export.each_pixel || pixels <= MAX_LISTED_PIXELS,
        "{pixels} pixels are past the limit of {MAX_LISTED_PIXELS} columns; choose a --region"
    );
    // Welford's sums, since spectra may differ by far less than their size.
    let (mut means, mut squares) = (vec![0.0; cut.planes.count()], vec![0.0; cut.planes.count()]);
    let (mut count, mut listed) = (0.0, Vec::new());
    job.cubes.for_each_pixel(job.cube(), |row, col, values| {
        count += 1.0;
        for ((mean, squares), &value) in means.iter_mut().zip(&mut squares).zip(&values) {
            let change = f64::from(value) - *mean;
            *mean += change / count;
            *squares += change * (f64::from(value) - *mean);
        }
        listed.extend(export.each_pixel.then_some((row, col, values)));
        Ok(())
    })?;
    ensure!(count > 0.0, "{}: the --region holds no pixel", export.run);
    listed.sort_by_key(|&(row, col, _)| (row, col));
    let mut columns = vec![
        (
            "mean".to_owned(),
            means.iter().map(|&mean| mean as f32).collect(),
        ),
        (
            "std".to_owned(),
            squares
                .iter()
                .map(|sum: &f64| (sum / count).sqrt() as f32)
                .collect(),
        ),
    ];
    columns.extend(
        listed
            .into_iter()
            .map(|(row, col, values)| (format!("r{row}_c{col}"), values)),
    );
    table(&cut.planes, &columns)
}

/// One row a plane: its place on the axis, and its value in each column.
pub(super) fn table(planes: &Planes, columns: &[(String, Vec<f32>)]) -> Result<Vec<u8>> {
    let axis = match planes {
        Planes::Nanometres(_) => "wavelength_nm",
        Planes::Wavenumbers(_) => "wavenumber_per_cm",
        Planes::Bins(_) => "bin",
        _ => "name",
    };
    let mut writer = Writer::new(
        Vec::new(),
        std::iter::once(axis).chain(columns.iter().map(|column| column.0.as_str())),
    )?;
    for plane in 0..planes.count() {
        let place = planes.axis().map_or_else(
            || Cell::from(planes.label(plane)),
            |(_, values)| values[plane].into(),
        );
        writer.row(
            std::iter::once(place).chain(columns.iter().map(|column| column.1[plane].into())),
        )?;
    }
    Ok(writer.finish()?)
}
