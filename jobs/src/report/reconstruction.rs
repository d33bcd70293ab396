//! The page of a reconstruction.

use super::page::Page;
use super::preview::Preview;
use super::{dyes, images, instrument, spectra, viewer};
use crate::console::short;
use crate::job::label;
use fti_pipeline::cube::Cube;
use fti_pipeline::reconstruct::Manifest;
use fti_pipeline::{Location, Result};
use serde_json::json;

pub(super) fn page(cube: &Cube, run: &Location, most_cells: usize) -> Result<Page> {
    let (manifest, preview) = (cube.manifest(), &Preview::read(cube, most_cells)?);
    let mut page = Page::new(&format!("Reconstruction {run}"));
    page.findings(manifest.verdict, &manifest.findings);
    page.facts(&facts(manifest));

    page.attach(
        super::thumbnail::NAME,
        super::thumbnail::png(manifest, preview)?,
    );
    page.text("h2", "Images");
    if let side @ 2.. = preview.stride {
        page.text("p", &format!(
            "To keep this page small, each square of {side} × {side} pixels shows the spectrum of its first pixel, and \
             the worst status and residual of all."
        ));
    }
    page.markup("<div class=\"maps\">\n");
    for (name, map, caption) in images::maps(manifest, preview) {
        page.figure(&name, map.svg(preview.shape)?, caption);
    }
    page.markup("</div>\n");
    page.markup(include_str!("viewer.html"));
    dyes::section(&mut page, manifest, preview)?;
    instrument::section(&mut page, manifest)?;
    spectra::mean(&mut page, &manifest.spectral_axis, preview)?;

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
        &viewer::data(&manifest.spectral_axis, preview),
        include_str!("viewer.js"),
    );
    Ok(page)
}

fn facts(manifest: &Manifest) -> Vec<(&'static str, String)> {
    let (input, shape) = (&manifest.input, manifest.input.window.shape());
    let light =
        input.samples as f64 / (input.pixels as f64 * manifest.spectral_axis.opd_samples as f64);
    let axis = &manifest.spectral_axis;
    let band =
        (manifest.signal_bins.filter(|_| !manifest.files.is_empty())).and_then(|[first, last]| {
            let (short, long) = (axis.wavelength_nm(last)?, axis.wavelength_nm(first)?);
            Some(format!(
                "{} bins from {short:.0} to {long:.0} nm",
                last + 1 - first
            ))
        });
    let bins = band.unwrap_or(format!("{} bins", axis.bins));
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
            format!("{} × {} pixels, {bins}", shape.rows, shape.cols),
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
            match estimate.held_out {
                0 => estimate.to_string(),
                _ => format!("{estimate}, from held-out measurements"),
            },
        )
    }));
    facts.extend(manifest.adaptive.as_ref().map(|found| {
        let mut text = format!(
            "{} components, misfit {:.2} times the noise",
            found.rank, found.misfit
        );
        // The fit of raw counts is never blended.
        if manifest.components.is_none() {
            text += &format!(", weight of l1 {:.2}", found.l1_weight);
        }
        ("Learned model", text)
    }));
    facts.push(("Made by", format!("fti {}", manifest.fti_version)));
    facts
}
