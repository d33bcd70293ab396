//! The spectra on the page of a reconstruction: the mean, and the components with their maps.

use super::chart::{COLOURS, Chart, Curve};
use super::map::Map;
use super::page::Page;
use super::preview::Preview;
use fti_pipeline::Result;
use fti_pipeline::cube::SpectralAxis;
use fti_pipeline::reconstruct::Manifest;
use serde_json::json;

/// Spectra over the band with signal, by wavelength if that is known.
fn chart(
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
fn save(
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

/// Adds the section on the dyes that were found, if any were.
pub(super) fn components(page: &mut Page, manifest: &Manifest, preview: &Preview) -> Result<()> {
    let Some(components) = manifest
        .components
        .as_ref()
        .filter(|own| !own.spectra.is_empty())
    else {
        return Ok(());
    };
    let axis = &manifest.spectral_axis;
    page.text("h2", "Dyes");
    if !components.is_unique {
        page.warnings([&String::from(
            "This split into dyes is not unique: other spectra and maps fit as well, so a component may be \
             a mixture of dyes. The cube is not affected. Give the spectra that you know with --dyes.",
        )]);
    }
    let scaled = |(number, spectrum): (usize, &Vec<f64>)| {
        let bins = 0..spectrum.len();
        let peak = bins
            .max_by(|&a, &b| spectrum[a].total_cmp(&spectrum[b]))
            .unwrap_or(0);
        let place = axis
            .wavelength_nm(peak)
            .map_or(format!("bin {peak}"), |nm| format!("{nm:.0} nm"));
        let heights = spectrum
            .iter()
            .map(|x| x / spectrum[peak].max(f64::MIN_POSITIVE));
        (format!("component {number}, {place}"), heights.collect())
    };
    let spectra: Vec<(String, Vec<f64>)> = (1..).zip(&components.spectra).map(scaled).collect();
    let figure = chart(axis, preview, "emission (peak = 1)", spectra.clone()).svg()?;
    page.figure(
        "components",
        figure,
        "The spectra that the pixels are mixtures of, each named by its peak.",
    );
    let names = components.names();
    let columns = names
        .iter()
        .zip(&components.spectra)
        .map(|(name, x)| (name.as_str(), &x[..]));
    save(page, "components", axis, &Vec::from_iter(columns))?;

    // A cube in tables does not hold the components' amounts.
    for is_sigma in [false, true] {
        let (suffix, caption) = match is_sigma {
            false => ("", "The amount of this component."),
            true => (
                "-sigma",
                "The standard deviation of that amount, in the same units.",
            ),
        };
        page.markup("<div class=\"maps\">\n");
        for (index, (name, _)) in spectra.iter().enumerate() {
            let values = preview.each(|cell| match is_sigma {
                false => cell.pixel.components.get(index).copied(),
                true => cell.pixel.component_sigma.get(index).copied(),
            });
            let values = Vec::from_iter(values.into_iter().map(Option::flatten));
            if values.iter().any(Option::is_some) {
                let title = if is_sigma {
                    &format!("uncertainty of {}", index + 1)
                } else {
                    name
                };
                let svg = Map::shaded(title, &values).svg(preview.shape)?;
                page.figure(&format!("component-{}{suffix}", index + 1), svg, caption);
            }
        }
        page.markup("</div>\n");
    }
    Ok(())
}
