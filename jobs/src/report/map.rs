//! An image with a title and a legend, as SVG around a PNG.

use super::page::escape;
use crate::console::short;
use base64::prelude::{BASE64_STANDARD, Engine};
use fti_operators::acquisition::Shape;
use fti_pipeline::{Error, Result};

pub(super) type Colour = [u8; 3];

/// The longer side of the image, and the width of the figure.
const SIDE: f64 = 280.0;
const TITLE_HEIGHT: f64 = 22.0;
const LINE_HEIGHT: f64 = 18.0;
/// From dark to bright, with a steadily rising lightness.
pub(super) const RAMP: [Colour; 5] = [
    [20, 14, 54],
    [52, 76, 140],
    [34, 144, 140],
    [122, 200, 90],
    [250, 235, 60],
];

pub(super) struct Map {
    pub(super) title: String,
    /// Row by row. `None` is left transparent.
    pub(super) pixels: Vec<Option<Colour>>,
    pub(super) legend: Vec<(Colour, String)>,
}

fn shade(share: f32) -> Colour {
    let place = share.clamp(0.0, 1.0) * (RAMP.len() - 1) as f32;
    let (below, above) = (RAMP[place as usize], RAMP[place.ceil() as usize]);
    std::array::from_fn(|i| {
        (f32::from(below[i]) * (1.0 - place.fract()) + f32::from(above[i]) * place.fract()).round()
            as u8
    })
}

/// The value at which a colour scale ends: the 99.5th percentile, so that a few hot pixels do not
/// darken the image. Where that is not above zero, it is the largest.
pub(super) fn robust_top(values: &[Option<f32>]) -> f32 {
    let mut sorted = Vec::from_iter(values.iter().flatten().copied().filter(|x| x.is_finite()));
    sorted.sort_unstable_by(f32::total_cmp);
    let percentile = sorted
        .get(sorted.len() * 199 / 200)
        .filter(|&&top| top > 0.0);
    percentile.or(sorted.last()).map_or(0.0, |top| top.max(0.0))
}

impl Map {
    /// Values from zero to their [`robust_top`].
    pub(super) fn shaded(title: &str, values: &[Option<f32>]) -> Self {
        Self::up_to(title, values, robust_top(values))
    }

    /// Values from zero to their largest, or to `least_top` if that is more. It is for a map in which
    /// the worst pixels matter most.
    pub(super) fn of_faults(title: &str, values: &[Option<f32>], least_top: f32) -> Self {
        let top = (values.iter().flatten()).fold(least_top, |top, &value| top.max(value));
        Self::up_to(title, values, top)
    }

    fn up_to(title: &str, values: &[Option<f32>], top: f32) -> Self {
        let share = |value: f32| if value > 0.0 { value / top } else { 0.0 };
        let steps: &[f32] = if top > 0.0 { &[1.0, 0.5, 0.0] } else { &[0.0] };
        Self {
            title: title.into(),
            pixels: values
                .iter()
                .map(|value| value.map(share).map(shade))
                .collect(),
            legend: steps
                .iter()
                .map(|&step| (shade(step), short((step * top).into())))
                .collect(),
        }
    }

    pub(super) fn png(&self, shape: Shape) -> Result<Vec<u8>, png::EncodingError> {
        let rgba = self
            .pixels
            .iter()
            .flat_map(|pixel| pixel.map_or([0; 4], |[red, green, blue]| [red, green, blue, 255]));
        let mut file = Vec::new();
        let mut encoder = png::Encoder::new(&mut file, shape.cols as u32, shape.rows as u32);
        encoder.set_color(png::ColorType::Rgba);
        encoder
            .write_header()?
            .write_image_data(&Vec::from_iter(rgba))?;
        Ok(file)
    }

    pub(super) fn svg(&self, shape: Shape) -> Result<String> {
        let png = self
            .png(shape)
            .map_err(|error| Error::Other(format!("cannot encode a picture: {error}")))?;
        // A line scan is stretched, so that it can be seen and clicked.
        let [width, height] = [shape.cols, shape.rows]
            .map(|side| (SIDE * side as f64 / shape.rows.max(shape.cols) as f64).max(24.0));
        let top = TITLE_HEIGHT + height + 6.0;
        let entry = |(line, ([red, green, blue], text)): (usize, &(Colour, String))| {
            let y = top + LINE_HEIGHT * line as f64;
            format!(
                "<rect y=\"{y}\" width=\"12\" height=\"12\" fill=\"rgb({red},{green},{blue})\" stroke=\"#888\"/><text x=\"18\" y=\"{}\">{}</text>\n",
                y + 11.0,
                escape(text)
            )
        };
        Ok(format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{SIDE}\" viewBox=\"0 0 {SIDE} {total}\" font-family=\"sans-serif\" font-size=\"12\">\n\
             <text y=\"15\" font-size=\"14\" font-weight=\"bold\">{title}</text>\n\
             <image y=\"{TITLE_HEIGHT}\" width=\"{width}\" height=\"{height}\" preserveAspectRatio=\"none\" style=\"image-rendering:pixelated\" \
             href=\"data:image/png;base64,{data}\"/>\n{legend}</svg>",
            total = top + LINE_HEIGHT * self.legend.len() as f64,
            title = escape(&self.title),
            data = BASE64_STANDARD.encode(png),
            legend = String::from_iter(self.legend.iter().enumerate().map(entry)),
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hot_pixel_does_not_set_the_scale_unless_it_is_all_there_is() {
        let with_spike =
            |level: f32| Vec::from_iter((0..400).map(|at| Some(if at == 7 { 1e6 } else { level })));
        assert_eq!(robust_top(&with_spike(3.0)), 3.0);
        assert_eq!(robust_top(&with_spike(0.0)), 1e6);
        assert_eq!(robust_top(&[None, Some(f32::NAN), Some(-1.0)]), 0.0);
    }
}
