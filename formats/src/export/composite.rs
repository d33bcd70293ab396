//! A colour picture of a cube: the sum of its planes, each in a colour of its own.

use super::{Planes, Volume};
use crate::{Error, Result};
use std::io::Write;

const VISIBLE_NM: std::ops::RangeInclusive<f64> = 380.0..=780.0;
/// Roughly how light of each wavelength looks.
const RAINBOW: [(f64, [f32; 3]); 7] = [
    (380.0, [0.3, 0.0, 1.0]),
    (450.0, [0.0, 0.0, 1.0]),
    (490.0, [0.0, 0.7, 0.7]),
    (520.0, [0.0, 1.0, 0.0]),
    (575.0, [0.8, 0.7, 0.0]),
    (620.0, [1.0, 0.0, 0.0]),
    (780.0, [1.0, 0.0, 0.0]),
];
/// Green, magenta, blue, yellow, cyan and red.
const PALETTE: [[f32; 3]; 6] = [
    [0.0, 1.0, 0.0],
    [1.0, 0.0, 1.0],
    [0.0, 0.3, 1.0],
    [1.0, 0.8, 0.0],
    [0.0, 1.0, 1.0],
    [1.0, 0.0, 0.0],
];

impl Volume {
    /// Writes an 8-bit RGB PNG in which the brightest 0.2 % of the pixels are clipped.
    ///
    /// Visible light keeps its colours. Any other spectrum is spread from blue, for its shortest
    /// wavelengths, to red.
    pub fn write_png(&mut self, sink: impl Write) -> Result<()> {
        let mut picture = vec![[0f32; 3]; self.rows * self.cols];
        for (plane, colour) in self.colours()?.into_iter().enumerate() {
            for (pixel, value) in picture.iter_mut().zip(self.plane(plane)?) {
                *pixel = [0, 1, 2].map(|part| pixel[part] + colour[part] * value);
            }
        }
        let mut peaks: Vec<f32> = picture.iter().map(|[r, g, b]| r.max(*g).max(*b)).collect();
        let highest = peaks.iter().copied().fold(0.0, f32::max);
        let clipped = peaks.len() / 500;
        let white = *peaks
            .select_nth_unstable_by(clipped, |a, b| b.total_cmp(a))
            .1;
        let white = if white > 0.0 { white } else { highest };
        let level = |value: &f32| (255.0 * (value / white).clamp(0.0, 1.0).powf(0.8)).round() as u8;
        let bytes: Vec<u8> = picture.as_flattened().iter().map(level).collect();

        let mut encoder = png::Encoder::new(sink, self.cols as u32, self.rows as u32);
        encoder.set_color(png::ColorType::Rgb);
        let written = encoder.write_header().and_then(|mut writer| {
            writer.write_image_data(&bytes)?;
            writer.finish()
        });
        written.map_err(|error| Error::Io(error.into()))
    }

    fn colours(&mut self) -> Result<Vec<[f32; 3]>> {
        let count = self.planes.count();
        if let Planes::Named(_) = self.planes {
            return Ok(PALETTE.into_iter().cycle().take(count).collect());
        }
        let mut energies = Vec::new();
        for plane in 0..count {
            energies.push(
                self.plane(plane)?
                    .iter()
                    .map(|&x| f64::from(x))
                    .sum::<f64>()
                    .powi(2),
            );
        }
        let total: f64 = energies.iter().sum();
        let visible = |plane| {
            self.planes
                .wavelength_nm(plane)
                .filter(|nm| VISIBLE_NM.contains(nm))
        };
        let seen: f64 = (0..count)
            .filter_map(|at| visible(at).and(Some(energies[at])))
            .sum();
        if seen > 0.8 * total {
            return Ok((0..count)
                .map(|plane| visible(plane).map_or([0.0; 3], rainbow))
                .collect());
        }
        // Each colour gets an equal share of the energy.
        let is_red_first = !matches!(self.planes, Planes::Nanometres(_));
        let mut below = 0.0;
        let colour = |energy: f64| {
            let share = (below + energy / 2.0) / total;
            below += energy;
            rainbow(450.0 + 170.0 * if is_red_first { 1.0 - share } else { share })
        };
        Ok(energies.into_iter().map(colour).collect())
    }
}

fn rainbow(wavelength_nm: f64) -> [f32; 3] {
    let Some(pair) = RAINBOW.windows(2).find(|pair| wavelength_nm <= pair[1].0) else {
        return [0.0; 3];
    };
    let ((from, low), (to, high)) = (pair[0], pair[1]);
    let share = ((wavelength_nm - from) / (to - from)) as f32;
    [0, 1, 2].map(|part| low[part] + share * (high[part] - low[part]))
}

#[cfg(test)]
mod tests {
    use crate::export::{Gatherer, Planes};

    #[test]
    fn short_waves_are_blue_and_long_ones_red() {
        for (axis, first_is_blue) in [
            (Planes::Nanometres(vec![450.0, 640.0]), true),
            (Planes::Wavenumbers(vec![1000.0, 3000.0]), false),
        ] {
            let mut gatherer = Gatherer::new(axis, 1, 2).unwrap();
            gatherer.put(0, 0, &[1.0, 0.0]).unwrap();
            gatherer.put(0, 1, &[0.0, 1.0]).unwrap();
            let mut file = Vec::new();
            gatherer.finish().unwrap().write_png(&mut file).unwrap();
            let mut rgb = [0; 6];
            let decoder = png::Decoder::new(std::io::Cursor::new(file));
            decoder.read_info().unwrap().next_frame(&mut rgb).unwrap();
            assert_eq!(
                (rgb[2] > rgb[0], rgb[3] > rgb[5]),
                (first_is_blue, first_is_blue)
            );
        }
    }
}
