//! What the fit found of the instrument: its figures, and the bleaching, the lamp and the drift in time.

use super::chart::{COLOURS, Chart, Curve};
use super::dyes::Legend;
use super::page::Page;
use crate::console::short;
use fti_pipeline::Result;
use fti_pipeline::reconstruct::Manifest;
use serde::Deserialize;
use serde_json::Value;

/// The manifest's `curves`, with one value an exposure.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Curves {
    time_s: Vec<f64>,
    lamp: Vec<f64>,
    /// A list for each component.
    left: Vec<Vec<f64>>,
    /// Down and across.
    shift_px: Vec<[f64; 2]>,
    /// How many frames are left out, since they had no light.
    #[serde(skip)]
    blank_frames: usize,
}

/// The keys of `instrument` that are shown: each with its name, its factor, its digits and its unit.
const FIGURES: [(&str, &str, f64, usize, &str); 11] = [
    ("bleached", "Bleached", 100.0, 0, "% by the end of the scan"),
    ("flicker", "Flicker", 100.0, 2, "% rms"),
    ("jitter_nm", "Jitter", 1.0, 1, "nm rms"),
    ("drift_px", "Drift", 1.0, 2, "pixels"),
    ("saturated", "Saturated", 100.0, 2, "% of the samples"),
    ("blank_frames", "Blank frames", 1.0, 0, "(counted from 0)"),
    ("blur_px", "Blur of the masks", 1.0, 2, "pixels rms"),
    ("origin", "Origin", 1.0, 2, "steps"),
    (
        "tilt",
        "Its tilt",
        1.0,
        2,
        "steps down, across, and from the middle to the corners",
    ),
    ("dark_level", "Camera's offset", 1.0, 0, "counts"),
    (
        "electrons_per_count",
        "Camera's gain",
        1.0,
        2,
        "electrons a count",
    ),
];

fn numbers(value: &Value) -> Vec<f64> {
    match value {
        Value::Array(items) => items.iter().filter_map(Value::as_f64).collect(),
        other => other.as_f64().into_iter().collect(),
    }
}

fn facts(instrument: &Value) -> Vec<(&'static str, String)> {
    let fact = |(key, name, factor, digits, unit): (&str, &'static str, f64, usize, &str)| {
        let each = numbers(&instrument[key]).into_iter();
        let texts = Vec::from_iter(each.map(|x| format!("{:.digits$}", factor * x)));
        (!texts.is_empty()).then(|| (name, format!("{} {unit}", texts.join(", "))))
    };
    let outliers = instrument["outliers"].as_f64();
    let outliers = outliers.map(|share| {
        (
            "Outliers",
            format!("{} % of the samples", short(100.0 * share)),
        )
    });
    FIGURES
        .into_iter()
        .filter_map(fact)
        .chain(outliers)
        .collect()
}

/// Adds the section, if the run fitted its instrument.
pub(super) fn section(page: &mut Page, manifest: &Manifest) -> Result<()> {
    let facts = manifest.instrument.as_ref().map(facts).unwrap_or_default();
    if facts.is_empty() {
        return Ok(());
    }
    page.text("h2", "Instrument");
    page.facts(&facts);
    let curves = manifest.curves.as_ref().map(Curves::deserialize);
    match curves.and_then(std::result::Result::ok) {
        Some(curves) if !curves.time_s.is_empty() => {
            let blank =
                (manifest.instrument.iter()).flat_map(|found| numbers(&found["blank_frames"]));
            Curves {
                blank_frames: blank.count(),
                ..curves
            }
            .plot(page, &Legend::of(manifest))
        }
        _ => Ok(()),
    }
}

impl Curves {
    fn chart(&self, title: &str, y_label: &str, series: Vec<(String, Vec<f64>)>) -> Chart {
        let curve = |(label, values): (String, Vec<f64>)| {
            let mut points = Vec::from_iter(self.time_s.iter().copied().zip(values));
            points.sort_by(|a, b| a.0.total_cmp(&b.0));
            Curve {
                label,
                points,
                ..Curve::default()
            }
        };
        // Without a clock, an exposure's time is its number.
        let numbers = 0.0..(self.time_s.len() + self.blank_frames) as f64;
        let has_clock =
            (self.time_s.iter()).any(|time| time.fract() != 0.0 || !numbers.contains(time));
        Chart {
            title: title.into(),
            x_label: if has_clock { "time (s)" } else { "frame" }.into(),
            y_label: y_label.into(),
            curves: series.into_iter().take(COLOURS.len()).map(curve).collect(),
            ..Chart::default()
        }
    }

    fn plot(&self, page: &mut Page, legend: &Legend) -> Result<()> {
        let percent = |shares: &Vec<f64>| Vec::from_iter(shares.iter().map(|share| 100.0 * share));
        let shift = |axis: usize| Vec::from_iter(self.shift_px.iter().map(|shift| shift[axis]));
        let left = (legend.captions.iter().cloned()).zip(self.left.iter().map(percent));
        page.markup("<div class=\"charts\">\n");
        for (name, chart, caption) in [
            (
                "bleaching",
                self.chart("Bleaching", "left (%)", left.collect())
                    .in_colours(&legend.colours),
                "What is left of each component. The cube shows the specimen at 100 %.",
            ),
            (
                "lamp",
                self.chart(
                    "Lamp",
                    "power (%)",
                    vec![(String::new(), percent(&self.lamp))],
                ),
                "The lamp's power in each frame. A steady fall cannot be told from bleaching.",
            ),
            (
                "drift",
                self.chart(
                    "Drift",
                    "shift (pixels)",
                    vec![("down".into(), shift(0)), ("across".into(), shift(1))],
                ),
                "How far the specimen stood from its place in the cube.",
            ),
        ] {
            if chart.curves.iter().any(|curve| !curve.points.is_empty()) {
                page.figure(name, chart.svg()?, caption);
            }
        }
        page.markup("</div>\n");

        let mut columns = vec![
            ("time_s".to_owned(), self.time_s.clone()),
            ("lamp".into(), self.lamp.clone()),
            ("shift_down_px".into(), shift(0)),
            ("shift_across_px".into(), shift(1)),
        ];
        columns.extend(
            (1..)
                .zip(&self.left)
                .map(|(number, left)| (format!("left_{number}"), left.clone())),
        );
        let row = |at: usize| {
            (columns.iter())
                .map(|(_, values)| values.get(at).copied().into())
                .collect()
        };
        let header = Vec::from_iter(columns.iter().map(|(name, _)| name.as_str()));
        page.save_table("instrument", &header, (0..self.time_s.len()).map(row))
    }
}
