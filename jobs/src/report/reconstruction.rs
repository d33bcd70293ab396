//! The page of a reconstruction.

use super::chart::{Chart, Curve};
use super::map::{Colour, Map};
use super::page::Page;
use super::preview::{Cell, Preview};
use crate::console::short;
use crate::job::label;
use base64::prelude::{BASE64_STANDARD, Engine};
use fti_operators::solver::Status;
use fti_pipeline::cube::{Cube, SpectralAxis};
use fti_pipeline::reconstruct::Manifest;
use fti_pipeline::{Location, Result};
use serde_json::{Value, json};

pub(super) fn page(cube: &Cube, run: &Location) -> Result<Page> {
    let (manifest, preview) = (cube.manifest(), &Preview::read(cube)?);
    let mut page = Page::new(&format!("Reconstruction {run}"));
    page.warnings(&manifest.warnings);
    page.facts(&facts(manifest));

    page.text("h2", "Images");
    if let side @ 2.. = preview.stride {
        page.text("p", &format!(
            "To keep this page small, each square of {side} × {side} pixels shows the spectrum of its first pixel, and \
             the worst status and residual of all."
        ));
    }
    page.markup("<div class=\"maps\">\n");
    for (name, map, caption) in maps(manifest, preview) {
        page.figure(&name, map.svg(preview.shape)?, caption);
    }
    page.markup("</div>\n");
    page.markup(include_str!("viewer.html"));
    mean_spectrum(&mut page, &manifest.spectral_axis, &preview.mean)?;

    page.text("h2", "Settings");
    let header = ["setting", "value", "source"];
    let given = manifest
        .settings
        .iter()
        .filter(|(_, setting)| !setting.value.is_null());
    let rows: Vec<_> = given
        .map(|(key, setting)| vec![json!(key), setting.value.clone(), json!(setting.source)])
        .collect();
    let shown = rows.iter().map(|row| {
        row.iter()
            .map(|value| label(Some(value)).chars().take(100).collect())
            .collect()
    });
    page.table(&Vec::from_iter(
        std::iter::once(header.map(str::to_owned).into()).chain(shown),
    ));
    page.save_table("settings", &header, rows.into_iter())?;
    page.save_table(
        "status",
        &["status", "pixels"],
        manifest
            .counts
            .iter()
            .map(|(status, count)| vec![json!(status), json!(count)]),
    )?;
    page.script(
        &viewer_data(&manifest.spectral_axis, preview),
        include_str!("viewer.js"),
    );
    Ok(page)
}

fn facts(manifest: &Manifest) -> Vec<(&'static str, String)> {
    let (input, shape) = (&manifest.input, manifest.input.window.shape());
    let light =
        input.samples as f64 / (input.pixels as f64 * manifest.spectral_axis.opd_samples as f64);
    let mut facts = vec![
        (
            "Input",
            format!(
                "{}: {}, {:.1} % of a full scan's samples",
                input.location,
                input.scheme.name().to_uppercase(),
                100.0 * light
            ),
        ),
        (
            "Cube",
            format!(
                "{} × {} pixels, {} bins",
                shape.rows, shape.cols, manifest.spectral_axis.bins
            ),
        ),
        (
            "Method",
            label(
                manifest
                    .settings
                    .get("method")
                    .map(|setting| &setting.value),
            ),
        ),
    ];
    facts.extend(
        manifest
            .noise_sigma
            .map(|sigma| ("Noise", format!("sigma {}", short(sigma)))),
    );
    facts.extend(manifest.epsilon.map(|epsilon| {
        (
            "Certificate",
            format!(
                "epsilon {}, worst duality gap {:.1e}",
                short(epsilon),
                manifest.worst_gap
            ),
        )
    }));
    facts.extend(manifest.error_estimate.map(|estimate| {
        (
            "Estimated RSNR",
            format!("{estimate}, from held-out measurements"),
        )
    }));
    facts.extend(manifest.adaptive.as_ref().map(|found| {
        (
            "Learned model",
            format!(
                "{} components, misfit {:.2} times the noise, weight of l1 {:.2}",
                found.rank, found.misfit, found.l1_weight
            ),
        )
    }));
    facts.push(("Made by", format!("fti {}", manifest.fti_version)));
    facts
}

/// Each with its name and its caption.
fn maps(manifest: &Manifest, preview: &Preview) -> Vec<(String, Map, &'static str)> {
    let [first, .., last] = preview.thirds();
    let peak = (first..=last)
        .max_by(|&a, &b| preview.mean[a].total_cmp(&preview.mean[b]))
        .unwrap_or(first);
    let band = preview.each(|cell| cell.pixel.spectrum[peak]);
    let status = Map {
        title: "Status".into(),
        pixels: preview.each(|cell| status_colour(cell.status)),
        legend: manifest
            .counts
            .iter()
            .map(|(&status, count)| (status_colour(status), format!("{status}: {count} pixels")))
            .collect(),
    };
    let mut maps = vec![
        (
            "composite".into(),
            composite(&manifest.spectral_axis, preview),
            "False colours: three parts of the spectrum with equal light.",
        ),
        (
            "plane".into(),
            Map::shaded(&format!("Bin {peak}"), &band, 0.0),
            "The band that the slider below chooses.",
        ),
        ("status".into(), status, "How each pixel's solve ended."),
        (
            "residual".into(),
            Map::shaded("Residual", &preview.each(|cell| cell.residual), 0.0),
            "The distance from the samples, which l1 takes up to epsilon. A joint solve has only one.",
        ),
    ];
    if preview
        .cells
        .iter()
        .flatten()
        .any(|cell| cell.misfit.is_some())
    {
        let map = Map::shaded(
            "Misfit",
            &preview.each(|cell| cell.misfit.unwrap_or(0.0)),
            2.0,
        );
        maps.push((
            "misfit".into(),
            map,
            "What the learned model leaves unexplained, over the noise. About 1 is a fit.",
        ));
    }
    for (dye, name) in manifest.dyes.iter().enumerate() {
        let amounts = preview.each(|cell| cell.pixel.abundances.get(dye).copied().unwrap_or(0.0));
        maps.push((
            format!("dye-{}", dye + 1),
            Map::shaded(name, &amounts, 0.0),
            "The abundance of this dye.",
        ));
    }
    if !manifest.dyes.is_empty() {
        let shares = preview.each(|cell| cell.pixel.unexplained.unwrap_or(0.0));
        maps.push((
            "unexplained".into(),
            Map::shaded("Not these dyes", &shares, 0.1),
            "The share of the spectrum's energy that the dyes do not explain.",
        ));
    }
    maps
}

fn status_colour(status: Status) -> Colour {
    match status {
        Status::Solved => [0, 158, 115],
        Status::Estimated => [86, 180, 233],
        Status::Widened => [240, 228, 66],
        Status::Misfit => [230, 159, 0],
        Status::Fallback => [204, 121, 167],
        Status::Unconverged => [213, 94, 0],
        _ => [0, 0, 0],
    }
}

/// Red for the longest wavelengths, each channel scaled to its 99.5th percentile.
fn composite(axis: &SpectralAxis, preview: &Preview) -> Map {
    let edges = preview.thirds();
    let channels = [0, 1, 2].map(|channel| {
        let light = preview.each(|cell| {
            cell.pixel.spectrum[edges[channel]..=edges[channel + 1]]
                .iter()
                .sum::<f32>()
        });
        let mut sorted: Vec<f32> = light.iter().flatten().copied().collect();
        sorted.sort_unstable_by(f32::total_cmp);
        let top = sorted
            .get(sorted.len() * 199 / 200)
            .map_or(1.0, |top| top.max(f32::MIN_POSITIVE));
        Vec::from_iter(
            light
                .into_iter()
                .map(|value| (255.0 * value.unwrap_or(0.0) / top) as u8),
        )
    });
    let entry = |channel: usize| {
        let (low, high) = (edges[channel], edges[channel + 1]);
        let text = match axis.wavelength_nm(high).zip(axis.wavelength_nm(low)) {
            Some((short, long)) => format!("{short:.0} to {long:.0} nm"),
            None => format!("bins {low} to {high}"),
        };
        (
            std::array::from_fn(|other| if other == channel { 255 } else { 0 }),
            text,
        )
    };
    let colour = |(index, cell): (usize, &Option<Cell>)| {
        cell.as_ref()
            .map(|_| channels.each_ref().map(|channel| channel[index]))
    };
    Map {
        title: "Colour composite".into(),
        pixels: preview.cells.iter().enumerate().map(colour).collect(),
        legend: (0..3).map(entry).collect(),
    }
}

fn mean_spectrum(page: &mut Page, axis: &SpectralAxis, mean: &[f64]) -> Result<()> {
    let wavenumber = |bin: usize| axis.wavenumber_per_cm.as_ref()?.get(bin).copied();
    let points = mean
        .iter()
        .enumerate()
        .map(|(bin, &value)| (wavenumber(bin).unwrap_or(bin as f64), value));
    let chart = Chart {
        x_label: if wavenumber(0).is_some() {
            "wavenumber (1/cm)"
        } else {
            "bin"
        }
        .into(),
        y_label: "intensity".into(),
        curves: vec![Curve {
            points: points.collect(),
            ..Curve::default()
        }],
        ..Chart::default()
    };
    page.text("h2", "Mean spectrum");
    page.figure("mean-spectrum", chart.svg()?, "The mean over all pixels.");
    let rows = mean.iter().enumerate().map(|(bin, value)| {
        vec![
            json!(bin),
            json!(wavenumber(bin)),
            json!(axis.wavelength_nm(bin)),
            json!(value),
        ]
    });
    page.save_table(
        "mean-spectrum",
        &["bin", "wavenumber_per_cm", "wavelength_nm", "intensity"],
        rows,
    )
}

/// For `viewer.js`. A spectrum is 16-bit steps between its own lowest and highest value.
fn viewer_data(axis: &SpectralAxis, preview: &Preview) -> Value {
    let (mut steps, mut records, mut statuses) = (Vec::new(), Vec::new(), Vec::new());
    for cell in &preview.cells {
        let Some(Cell { pixel, .. }) = cell else {
            steps.resize(steps.len() + 2 * axis.bins, 0);
            records.extend([f64::NAN; 6]);
            continue;
        };
        let values = || pixel.spectrum.iter().map(|&value| f64::from(value));
        let (low, high) = (
            values().fold(f64::MAX, f64::min),
            values().fold(f64::MIN, f64::max),
        );
        let step = (high - low) / f64::from(u16::MAX);
        steps.extend(
            values().flat_map(|value| (((value - low) / step).round() as u16).to_le_bytes()),
        );
        let status = pixel.certificate.status;
        statuses.extend((!statuses.contains(&status)).then_some(status));
        let status = statuses
            .iter()
            .position(|&known| known == status)
            .unwrap_or(0);
        records.extend([
            low,
            step,
            pixel.row.into(),
            pixel.col.into(),
            status as f64,
            pixel.certificate.residual,
        ]);
    }
    let [first, .., last] = preview.thirds();
    json!({
        "rows": preview.shape.rows, "cols": preview.shape.cols, "bins": axis.bins, "bright": [first, last], "ramp": super::map::RAMP,
        "scan_nm": axis.wavelength_nm(1), "mean": preview.mean, "statuses": statuses, "steps": BASE64_STANDARD.encode(steps),
        "records": BASE64_STANDARD.encode(Vec::from_iter(records.into_iter().flat_map(f64::to_le_bytes))),
    })
}
