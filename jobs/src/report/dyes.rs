//! The components on the page of a reconstruction: their spectra, their names and their maps.

use super::map::{Colour, Map};
use super::page::Page;
use super::preview::Preview;
use super::spectra::{chart, save};
use fti_formats::export::{Planes, white_among_others};
use fti_operators::adaptive::Suggestion;
use fti_pipeline::Result;
use fti_pipeline::cube::Pixel;
use fti_pipeline::reconstruct::{Components, Manifest};

/// How the components are shown, as in the exports.
#[derive(Default)]
pub(crate) struct Legend {
    /// Each one's label, with its peak.
    pub(crate) captions: Vec<String>,
    pub(super) colours: Vec<Colour>,
}

fn peak(spectrum: &[f64]) -> usize {
    let highest = (0..spectrum.len()).max_by(|&a, &b| spectrum[a].total_cmp(&spectrum[b]));
    highest.unwrap_or(0)
}

impl Legend {
    pub(crate) fn of(manifest: &Manifest) -> Self {
        let Some(components) = &manifest.components else {
            return Self::default();
        };
        let peaks = || components.spectra.iter().map(|own| peak(own));
        let nm = |bin| manifest.spectral_axis.wavelength_nm(bin);
        let caption = |(label, bin): (&String, usize)| match nm(bin) {
            Some(nm) => format!("{label} ({nm:.0} nm)"),
            None => format!("{label} (bin {bin})"),
        };
        let (labels, peaks_nm) = (components.labels(), Vec::from_iter(peaks().filter_map(nm)));
        Self {
            captions: labels.iter().zip(peaks()).map(caption).collect(),
            colours: Planes::of_maps(labels, &peaks_nm).colours(),
        }
    }
}

/// One plane for each component. A cube in tables holds none.
fn planes(preview: &Preview, layer: fn(&Pixel) -> &[f32]) -> Vec<Vec<Option<f32>>> {
    let count = (preview.cells.iter().flatten().next()).map_or(0, |cell| layer(&cell.pixel).len());
    let plane = |at: usize| preview.each(|cell| layer(&cell.pixel).get(at).copied().unwrap_or(0.0));
    (0..count).map(plane).collect()
}

/// The sum of the maps, each in its colour.
fn overlay(maps: &[Vec<Option<f32>>], legend: &Legend) -> Map {
    let values = |map: &Vec<Option<f32>>| Vec::from_iter(map.iter().flatten().copied());
    let top = |map| white_among_others(&values(map)).max(f32::MIN_POSITIVE);
    let tops = Vec::from_iter(maps.iter().map(top));
    let pixel = |at: usize| {
        let mut sum = [0.0; 3];
        for ((map, top), colour) in maps.iter().zip(&tops).zip(&legend.colours) {
            let share = (map[at]? / top).min(1.0);
            sum = std::array::from_fn(|part| sum[part] + share * f32::from(colour[part]));
        }
        Some(sum.map(|part| part as u8))
    };
    Map {
        title: "All dyes".into(),
        pixels: (0..maps[0].len()).map(pixel).collect(),
        legend: (legend.colours.iter().copied().zip(legend.captions.clone())).collect(),
    }
}

fn names(page: &mut Page, components: &Components) {
    let row = |(component, suggestion): (String, &Suggestion)| {
        let nearest = suggestion.nearest.iter();
        let name = match (&suggestion.name, nearest.clone().any(|dye| dye.fits())) {
            (Some(name), _) => name.clone(),
            (None, true) => "none, since another dye or component fits as well".into(),
            (None, false) => "none, since no dye fits".into(),
        };
        let nearest = nearest.map(|dye| format!("{} ({:.3})", dye.name, dye.cosine));
        vec![component, name, Vec::from_iter(nearest).join(", ")]
    };
    let header = ["component", "suggested name", "nearest dyes (cosine)"];
    let mut rows = vec![header.map(str::to_owned).into()];
    rows.extend((components.names().into_iter().zip(&components.suggestions)).map(row));
    if rows.len() > 1 {
        page.table(&rows);
    }
}

/// Adds the section on the dyes that were found, if any were.
pub(super) fn section(page: &mut Page, manifest: &Manifest, preview: &Preview) -> Result<()> {
    let Some(components) = (manifest.components.as_ref()).filter(|own| !own.spectra.is_empty())
    else {
        return Ok(());
    };
    let (axis, legend) = (&manifest.spectral_axis, Legend::of(manifest));
    page.text("h2", "Dyes");
    if !components.is_unique {
        page.warnings([&String::from(
            "This split into dyes is not unique: other spectra and maps fit as well, so a component may be \
             a mixture of dyes. The cube is not affected. Give the spectra that you know with --dyes.",
        )]);
    }
    let scaled = |spectrum: &Vec<f64>| {
        let height = spectrum[peak(spectrum)].max(f64::MIN_POSITIVE);
        spectrum.iter().map(|x| x / height).collect()
    };
    let spectra = (legend.captions.iter().cloned()).zip(components.spectra.iter().map(scaled));
    let figure = chart(axis, preview, "emission (peak = 1)", spectra.collect());
    page.figure(
        "components",
        figure.in_colours(&legend.colours).svg()?,
        "The spectra that the pixels are mixtures of, each with the wavelength of its peak.",
    );
    names(page, components);
    let headings = components.names();
    let columns = (headings.iter().zip(&components.spectra)).map(|(name, x)| (&name[..], &x[..]));
    save(page, "components", axis, &Vec::from_iter(columns))?;

    let maps = planes(preview, |pixel| &pixel.components);
    page.markup("<div class=\"maps\">\n");
    if !maps.is_empty() {
        let svg = overlay(&maps, &legend).svg(preview.shape)?;
        page.figure(
            "dyes",
            svg,
            "Each component in its colour, scaled on its own.",
        );
    }
    for (number, (map, caption)) in (1..).zip(maps.iter().zip(&legend.captions)) {
        let svg = Map::shaded(caption, map).svg(preview.shape)?;
        page.figure(
            &format!("component-{number}"),
            svg,
            "The amount of this component.",
        );
    }
    page.markup("</div>\n<div class=\"maps\">\n");
    let sigmas = planes(preview, |pixel| &pixel.component_sigma);
    for (number, (map, label)) in (1..).zip(sigmas.iter().zip(components.labels())) {
        page.figure(
            &format!("component-{number}-sigma"),
            Map::shaded(&format!("Uncertainty of {label}"), map).svg(preview.shape)?,
            "The standard deviation of that amount, in the same units.",
        );
    }
    page.markup("</div>\n");
    Ok(())
}
