//! A picture as a figure: large enough to read, with a scale bar in it and a legend below.

use super::colours::{self, Colour};
use crate::{Error, Result};
use ab_glyph::{Font, FontRef, ScaleFont};
use std::io::Write;
use std::ops::Range;

/// A smaller picture is enlarged by a whole factor, so that its pixels stay sharp.
const MIN_SIDE: usize = 512;
/// The width of the figure, in heights of its text.
const LINES_ACROSS: usize = 30;
/// The scale bar is the longest round length within this share of the picture's width.
const BAR_SHARE: f64 = 0.25;
/// A longer name is cut, so that it fits the width.
const MAX_NAME_CHARS: usize = 40;
const WHITE: [u8; 3] = [255; 3];

pub(super) enum Legend {
    /// A colour and a name for each map.
    Keys(Vec<(Colour, String)>),
    /// The same for each plane of a spectrum. A few of the names are shown.
    Ramp(Vec<(Colour, String)>),
}

pub(super) struct Figure {
    width: usize,
    /// Row by row. Drawing below the last row adds black ones.
    pixels: Vec<[u8; 3]>,
    font: FontRef<'static>,
    /// The height of the text, which is also the unit of all spacing.
    line: usize,
}

impl Figure {
    pub(super) fn new(
        picture: &[[u8; 3]],
        cols: usize,
        pixel_um: Option<f64>,
        legend: &Legend,
    ) -> Self {
        let rows = picture.len() / cols;
        let zoom = MIN_SIDE.div_ceil(rows.max(cols));
        let width = (zoom * cols).max(MIN_SIDE);
        let mut figure = Self {
            width,
            pixels: Vec::new(),
            font: FontRef::try_from_slice(dejavu::sans::regular()).expect("the font is built in"),
            line: width.max(zoom * rows).min(2 * width) / LINES_ACROSS,
        };
        for (at, &colour) in picture.iter().enumerate() {
            let (top, left) = (at / cols * zoom, at % cols * zoom);
            figure.fill(top..top + zoom, left..left + zoom, colour);
        }
        // A narrow strip would hide behind the bar, which then stands below it.
        let line = figure.line;
        let bottom = zoom * rows + if zoom * rows < 8 * line { 3 * line } else { 0 };
        figure.scale_bar(bottom, zoom, pixel_um);
        let end = match legend {
            Legend::Keys(keys) => figure.keys(bottom + line / 2, keys),
            Legend::Ramp(ramp) => figure.ramp(bottom + line / 2, ramp),
        };
        figure.pixels.resize((end + line / 2) * width, [0; 3]);
        figure
    }

    pub(super) fn write(&self, sink: impl Write) -> Result<()> {
        let height = self.pixels.len() / self.width;
        let mut encoder = png::Encoder::new(sink, self.width as u32, height as u32);
        encoder.set_color(png::ColorType::Rgb);
        let written = encoder.write_header().and_then(|mut writer| {
            writer.write_image_data(self.pixels.as_flattened())?;
            writer.finish()
        });
        written.map_err(|error| Error::Io(error.into()))
    }

    fn scale_bar(&mut self, bottom: usize, zoom: usize, pixel_um: Option<f64>) {
        let (per_dot, line) = (pixel_um.unwrap_or(1.0) / zoom as f64, self.line);
        let length = round_below((BAR_SHARE * self.width as f64).max(zoom as f64) * per_dot);
        let label = match (pixel_um, length) {
            (None, _) => format!("{length} px"),
            (_, ..1.0) => format!("{} nm", (length * 1e3) as f32),
            (_, 1e3..) => format!("{} mm", length / 1e3),
            _ => format!("{length} µm"),
        };
        let (dots, right) = ((length / per_dot).round() as usize, self.width - line);
        let left = right.saturating_sub(dots);
        self.fill(bottom - line..bottom - 2 * line / 3, left..right, WHITE);
        let text = self.text_width(&label);
        let start = ((left + right) / 2 + text / 2)
            .min(right)
            .saturating_sub(text);
        self.text(bottom - 9 * line / 4, start, &label);
    }

    /// Returns the row below the last line.
    fn keys(&mut self, mut top: usize, keys: &[(Colour, String)]) -> usize {
        let (line, mut left) = (self.line, self.line / 2);
        for (colour, name) in keys {
            let name: String = name.chars().take(MAX_NAME_CHARS).collect();
            let width = 4 * line / 3 + self.text_width(&name);
            if left > line / 2 && left + width > self.width {
                (top, left) = (top + 3 * line / 2, line / 2);
            }
            self.fill(top..top + line, left..left + line, colours::bytes(*colour));
            self.text(top, left + 4 * line / 3, &name);
            left += width + line;
        }
        top + line
    }

    fn ramp(&mut self, top: usize, ramp: &[(Colour, String)]) -> usize {
        const LABELS: usize = 4;
        let (line, length) = (self.line, self.width - self.line);
        let edge = |plane: usize| line / 2 + plane * length / ramp.len();
        for (plane, (colour, _)) in ramp.iter().enumerate() {
            self.fill(
                top..top + line,
                edge(plane)..edge(plane + 1),
                colours::bytes(*colour),
            );
        }
        let labels = LABELS.min(ramp.len());
        for plane in (0..labels).map(|at| at * (ramp.len() - 1) / (labels - 1).max(1)) {
            let (middle, name) = ((edge(plane) + edge(plane + 1)) / 2, &ramp[plane].1);
            self.fill(top + line..top + 5 * line / 4, middle..middle + 1, WHITE);
            let text = self.text_width(name);
            let end = (middle + text / 2)
                .max(line / 2 + text)
                .min(edge(ramp.len()));
            self.text(top + 4 * line / 3, end.saturating_sub(text), name);
        }
        top + 7 * line / 3
    }

    fn dot(&mut self, row: usize, col: usize) -> Option<&mut [u8; 3]> {
        let length = self.pixels.len().max((row + 1) * self.width);
        self.pixels.resize(length, [0; 3]);
        (col < self.width).then(|| &mut self.pixels[row * self.width + col])
    }

    fn fill(&mut self, rows: Range<usize>, cols: Range<usize>, colour: [u8; 3]) {
        for (row, col) in rows.flat_map(|row| cols.clone().map(move |col| (row, col))) {
            self.dot(row, col).into_iter().for_each(|dot| *dot = colour);
        }
    }

    fn text_width(&self, text: &str) -> usize {
        let font = self.font.as_scaled(self.line as f32);
        let advances = text
            .chars()
            .map(|letter| font.h_advance(font.glyph_id(letter)));
        advances.sum::<f32>().ceil() as usize
    }

    fn text(&mut self, top: usize, left: usize, text: &str) {
        let font = self.font.clone().into_scaled(self.line as f32);
        let mut pen = ab_glyph::point(left as f32, top as f32 + font.ascent());
        for letter in text.chars() {
            let mut glyph = font.scaled_glyph(letter);
            glyph.position = pen;
            pen.x += font.h_advance(glyph.id);
            let Some(outline) = font.outline_glyph(glyph) else {
                continue;
            };
            let corner = outline.px_bounds().min;
            outline.draw(|x, y, cover| {
                let dot = self.dot(
                    (corner.y + y as f32) as usize,
                    (corner.x + x as f32) as usize,
                );
                for part in dot.into_iter().flatten() {
                    *part += (cover.min(1.0) * f32::from(255 - *part)) as u8;
                }
            });
        }
    }
}

/// The largest of 1, 2, 5, 10 and so on, or of their tenths, that is at most `length`.
fn round_below(length: f64) -> f64 {
    let decade = 10f64.powi(length.log10().floor() as i32);
    let round = [5.0, 2.0].map(|digit| digit * decade);
    round
        .into_iter()
        .find(|&round| round <= length)
        .unwrap_or(decade)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bar_has_the_length_that_it_states() {
        // 64 pixels of 0.325 µm are 20.8 µm in 512 dots, so 5 µm are 123 dots.
        let figure = Figure::new(
            &[[0; 3]; 64 * 64],
            64,
            Some(0.325),
            &Legend::Keys(Vec::new()),
        );
        let white = |row: &[[u8; 3]]| row.iter().filter(|&&dot| dot == WHITE).count();
        assert_eq!(
            figure.pixels.chunks(figure.width).map(white).max(),
            Some(123)
        );
    }
}
