//! Curves with confidence bands, as SVG.

use super::map::Colour;
use fti_pipeline::{Error, Result};
use plotters::coord::Shift;
use plotters::prelude::*;
use std::ops::Range;

/// Okabe and Ito's, which readers with any kind of colour vision can tell apart.
pub(super) const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
    RGBColor(130, 130, 130),
];
const PLOT: (u32, u32) = (680, 400);
const FONT: (&str, u32) = ("sans-serif", 17);
const CHARACTER_WIDTH: u32 = 8;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), Box<dyn std::error::Error>>;

#[derive(Default)]
pub(super) struct Curve {
    pub(super) label: String,
    /// In place of the one that its number gives it.
    pub(super) colour: Option<RGBColor>,
    /// By rising x.
    pub(super) points: Vec<(f64, f64)>,
    /// Each x with the ends of its interval.
    pub(super) band: Vec<(f64, [f64; 2])>,
    /// The paper's values, drawn dashed in the same colour.
    pub(super) reference: Vec<(f64, f64)>,
}

#[derive(Default)]
pub(super) struct Chart {
    pub(super) title: String,
    pub(super) x_label: String,
    pub(super) y_label: String,
    /// If the x axis has no numbers: what stands at 0, 1 and so on.
    pub(super) categories: Vec<String>,
    /// At most one for each colour.
    pub(super) curves: Vec<Curve>,
}

/// The range of some values, with a margin.
fn span(values: impl Iterator<Item = f64>) -> Range<f64> {
    let (low, high) = values.fold((f64::MAX, f64::MIN), |(low, high), value| {
        (low.min(value), high.max(value))
    });
    match 0.04 * (high - low) {
        _ if low > high => 0.0..1.0,
        margin if margin > 1e-9 * high.abs() => low - margin..high + margin,
        _ => low - 0.5 * low.abs().max(1.0)..high + 0.5 * high.abs().max(1.0),
    }
}

fn tick(value: &f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        1e-3..1e6 => ((value * 1e6).round() / 1e6).to_string(),
        _ => format!("{value:.1e}"),
    }
}

impl Chart {
    pub(super) fn has_reference(&self) -> bool {
        self.curves.iter().any(|curve| !curve.reference.is_empty())
    }

    fn coloured(&self) -> impl Iterator<Item = (&Curve, RGBColor)> {
        let each = self.curves.iter().zip(COLOURS);
        each.map(|(curve, usual)| (curve, curve.colour.unwrap_or(usual)))
    }

    /// Gives the curves the colours of dyes' maps, darkened to stand out on white.
    pub(super) fn in_colours(mut self, colours: &[Colour]) -> Self {
        for (curve, colour) in self.curves.iter_mut().zip(colours) {
            let [red, green, blue] = colour.map(|part| part / 4 * 3);
            curve.colour = Some(RGBColor(red, green, blue));
        }
        self
    }

    pub(super) fn svg(&self) -> Result<String> {
        let failed =
            |error: &dyn std::fmt::Display| Error::Other(format!("cannot draw a figure: {error}"));
        plotters::style::register_font(FONT.0, FontStyle::Normal, dejavu::sans::regular())
            .map_err(|_| failed(&"no font"))?;
        let longest = self
            .curves
            .iter()
            .map(|curve| curve.label.chars().count() as u32)
            .max()
            .unwrap_or(0);
        let size = (PLOT.0 + 50 + CHARACTER_WIDTH * longest.max(9), PLOT.1);
        let mut svg = String::new();
        let canvas = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        canvas.fill(&WHITE).map_err(|error| failed(&error))?;
        let (plot, legend) = canvas.split_horizontally(PLOT.0);
        self.plot(&plot)
            .and_then(|()| self.legend(&legend))
            .map_err(|error| failed(&error))?;
        drop((canvas, plot, legend));
        Ok(svg)
    }

    fn plot(&self, area: &Area) -> Drawn {
        let points = || {
            self.curves
                .iter()
                .flat_map(|curve| curve.points.iter().chain(&curve.reference))
        };
        let ends = self
            .curves
            .iter()
            .flat_map(|curve| &curve.band)
            .flat_map(|(_, ends)| *ends);
        let (across, up) = (
            span(points().map(|point| point.0)),
            span(points().map(|point| point.1).chain(ends)),
        );
        let across = if self.categories.is_empty() {
            across
        } else {
            -0.5..self.categories.len() as f64 - 0.5
        };
        let mut chart = ChartBuilder::on(area)
            .caption(&self.title, (FONT.0, 20))
            .margin(10)
            .x_label_area_size(48)
            .y_label_area_size(68)
            .build_cartesian_2d(across, up)?;
        let name = |x: &f64| match self.categories.is_empty() {
            true => tick(x),
            false => self
                .categories
                .get(x.round() as usize)
                .filter(|_| (x - x.round()).abs() < 1e-9)
                .cloned()
                .unwrap_or_default(),
        };
        (chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .label_style(FONT))
        .x_desc(&self.x_label)
        .y_desc(&self.y_label)
        .x_labels(12)
        .x_label_formatter(&name)
        .y_label_formatter(&tick)
        .draw()?;
        for (curve, colour) in self.coloured() {
            if curve.points.len() == 1 || !self.categories.is_empty() {
                let bar = |&(x, [low, high]): &(f64, [f64; 2])| {
                    PathElement::new([(x, low), (x, high)], colour.mix(0.3).stroke_width(8))
                };
                chart.draw_series(curve.band.iter().map(bar))?;
            } else {
                let edge = |side: usize| curve.band.iter().map(move |(x, ends)| (*x, ends[side]));
                chart.draw_series([Polygon::new(
                    Vec::from_iter(edge(0).chain(edge(1).rev())),
                    colour.mix(0.16),
                )])?;
                chart.draw_series(LineSeries::new(
                    curve.points.iter().copied(),
                    colour.stroke_width(2),
                ))?;
            }
            if curve.points.len() <= 60 {
                chart.draw_series(
                    curve
                        .points
                        .iter()
                        .map(|&point| Circle::new(point, 3, colour.filled())),
                )?;
            }
            chart.draw_series(DashedLineSeries::new(
                curve.reference.iter().copied(),
                4,
                4,
                colour.stroke_width(1),
            ))?;
            chart.draw_series(
                curve
                    .reference
                    .iter()
                    .map(|&point| Circle::new(point, 3, colour.stroke_width(1))),
            )?;
        }
        Ok(())
    }

    fn legend(&self, area: &Area) -> Drawn {
        let height = |row: usize| 50 + 24 * row as i32;
        for (row, (curve, colour)) in self
            .coloured()
            .enumerate()
            .filter(|(_, (curve, _))| !curve.label.is_empty())
        {
            area.draw(&PathElement::new(
                [(4, height(row)), (32, height(row))],
                colour.stroke_width(2),
            ))?;
            area.draw(&Circle::new((18, height(row)), 3, colour.filled()))?;
            area.draw(&Text::new(
                curve.label.as_str(),
                (40, height(row) - 6),
                FONT,
            ))?;
        }
        if self.has_reference() {
            let y = height(self.curves.len());
            area.draw(&plotters::element::DashedPathElement::new(
                [(4, y), (32, y)],
                4,
                4,
                BLACK,
            ))?;
            area.draw(&Circle::new((18, y), 3, BLACK))?;
            area.draw(&Text::new("the paper", (40, y - 6), FONT))?;
        }
        Ok(())
    }
}
