//! The images on the page of a reconstruction.

use super::map::{Colour, Map, robust_top};
use super::preview::{Cell, Preview};
use crate::console::short;
use fti_operators::solver::Status;
use fti_pipeline::cube::SpectralAxis;
use fti_pipeline::reconstruct::Manifest;

/// Each with its name and its caption.
pub(super) fn maps(manifest: &Manifest, preview: &Preview) -> Vec<(String, Map, &'static str)> {
    let [first, .., last] = preview.thirds();
    let peak = (first..=last)
        .max_by(|&a, &b| preview.mean[a].total_cmp(&preview.mean[b]))
        .unwrap_or(first);
    let band = preview.each(|cell| cell.pixel.spectrum[peak]);
    let place = manifest.spectral_axis.wavelength_nm(peak);
    let place = place.map_or(format!("Bin {peak}"), |nm| format!("{} nm", short(nm)));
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
            Map::shaded(&place, &band),
            "The band that the slider below chooses.",
        ),
        ("status".into(), status, "How each pixel's solve ended."),
    ];
    // A method that states no residual leaves it 0.
    if manifest.epsilon.is_some()
        || preview
            .cells
            .iter()
            .flatten()
            .any(|cell| cell.residual > 0.0)
    {
        maps.push((
            "residual".into(),
            Map::of_faults("Residual", &preview.each(|cell| cell.residual), 0.0),
            "The distance from the samples, which l1 takes up to epsilon. A joint solve has only one.",
        ));
    }
    if preview
        .cells
        .iter()
        .flatten()
        .any(|cell| cell.misfit.is_some())
    {
        let map = Map::of_faults(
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
            Map::shaded(name, &amounts),
            "The abundance of this dye.",
        ));
    }
    if !manifest.dyes.is_empty() {
        let shares = preview.each(|cell| cell.pixel.unexplained.unwrap_or(0.0));
        maps.push((
            "unexplained".into(),
            Map::of_faults("Not these dyes", &shares, 0.1),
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
pub(super) fn composite(axis: &SpectralAxis, preview: &Preview) -> Map {
    let edges = preview.thirds();
    let channels = [0, 1, 2].map(|channel| {
        let light = preview.each(|cell| {
            cell.pixel.spectrum[edges[channel]..=edges[channel + 1]]
                .iter()
                .sum::<f32>()
        });
        let top = robust_top(&light).max(f32::MIN_POSITIVE);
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
