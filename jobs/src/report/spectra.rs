//! Charts and tables of spectra, and the mean spectrum on the page of a reconstruction.

use super::chart::{COLOURS, Chart, Curve};
use super::page::Page;
use super::preview::Preview;
use fti_pipeline::Result;
use fti_pipeline::cube::SpectralAxis;
use serde_json::json;

/// Spectra over the band with signal, by wavelength if that is known.
pub(super) fn chart(
    axis: &SpectralAxis,
    preview: &Preview,
    y_label: &str,
    spectra: Vec<(String, Vec<f64>)>,
) -> Chart {
    let [first, last] = preview.shown_bins();
    let curve = |(label, spectrum): (String, Vec<f64>)| {
        let point = |bin: usize| {
            Some((
                axis.wavelength_nm(bin).unwrap_or(bin as f64),
                *spectrum.get(bin)?,
            ))
        };
        let mut points = Vec::from_iter((first..=last).filter_map(point));
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        Curve {
            label,
            points,
            ..Curve::default()
        }
    };
    Chart {
        x_label: axis
            .wavelength_nm(1)
            .map_or("bin", |_| "wavelength (nm)")
            .into(),
        y_label: y_label.into(),
        curves: spectra.into_iter().take(COLOURS.len()).map(curve).collect(),
        ..Chart::default()
    }
}

/// Saves spectra over all bins.
pub(super) fn save(
    page: &mut Page,
    name: &str,
    axis: &SpectralAxis,
    columns: &[(&str, &[f64])],
) -> Result<()> {
    let mut header = vec!["bin", "wavenumber_per_cm", "wavelength_nm"];
    header.extend(columns.iter().map(|(name, _)| name));
    let row = |bin: usize| {
        let wavenumber = axis.wavenumber_per_cm.as_ref().and_then(|all| all.get(bin));
        let values = columns.iter().map(|(_, values)| json!(values.get(bin)));
        Vec::from_iter(
            [
                json!(bin),
                json!(wavenumber),
                json!(axis.wavelength_nm(bin)),
            ]
            .into_iter()
            .chain(values),
        )
    };
    page.save_table(name, &header, (0..axis.bins).map(row))
}

pub(super) fn mean(page: &mut Page, axis: &SpectralAxis, preview: &Preview) -> Result<()> {
    let chart = chart(
        axis,
        preview,
        "intensity",
        vec![(String::new(), preview.mean.clone())],
    );
    page.text("h2", "Mean spectrum");
    page.figure(
        "mean-spectrum",
        chart.svg()?,
        "The mean over all pixels, as a density per wavenumber.",
    );
    save(page, "mean-spectrum", axis, &[("intensity", &preview.mean)])
}
