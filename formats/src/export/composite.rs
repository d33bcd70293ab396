//! A colour picture of a cube: the sum of its planes, each in a colour of its own.

use super::colours::{self, Colour, rainbow};
use super::figure::{Figure, Legend};
use super::{Planes, Volume};
use crate::Result;
use std::io::Write;

/// A spectrum keeps its own colours if so much of its energy is visible.
const VISIBLE_SHARE: f64 = 0.8;
/// Any other is spread over these, from blue to red.
const FALSE_COLOURS_NM: [f64; 2] = [450.0, 620.0];
/// The legend spans the planes with at least this share of the strongest one's energy.
const FAINTEST: f64 = 1e-3;
/// Lifts dim structures a little.
const GAMMA: f32 = 0.8;

impl Volume {
    /// Writes an 8-bit RGB PNG with a scale bar and a legend.
    ///
    /// Each map has a colour and a contrast of its own. In a spectrum, visible light keeps its
    /// colours, and any other is spread from blue, for its shortest wavelengths, to red.
    pub fn write_png(&mut self, sink: impl Write) -> Result<()> {
        let (colours, legend) = match self.planes.map_colours() {
            Some(colours) => {
                let names = (0..colours.len()).map(|plane| self.planes.caption(plane));
                (
                    colours.clone(),
                    Legend::Keys(colours.into_iter().zip(names).collect()),
                )
            }
            None => self.spectrum_colours()?,
        };
        let is_spectrum = self.planes.axis().is_some();
        let mut picture = vec![[0f32; 3]; self.rows * self.cols];
        for (plane, colour) in colours.into_iter().enumerate() {
            if colour == [0.0; 3] {
                continue;
            }
            let values = self.plane(plane)?;
            let white = (!is_spectrum).then(|| colours::white_among_others(&values));
            for (pixel, value) in picture.iter_mut().zip(values) {
                // Noise about zero must cancel over a spectrum, but not between dyes.
                let value = white.map_or(value, |white| (value / white).clamp(0.0, 1.0));
                if value.is_finite() {
                    *pixel = [0, 1, 2].map(|part| pixel[part] + colour[part] * value);
                }
            }
        }
        let white = match is_spectrum {
            true => colours::white(picture.iter().map(|[r, g, b]| r.max(*g).max(*b))),
            false => 1.0,
        };
        let shown = |value: f32| (value / white).clamp(0.0, 1.0).powf(GAMMA);
        let pixels: Vec<_> = (picture
            .into_iter()
            .map(|own| colours::bytes(own.map(shown))))
        .collect();
        let width_um = self.pixel_size.map(|size| size.width_um());
        Figure::new(&pixels, self.cols, width_um, &legend).write(sink)
    }

    fn spectrum_colours(&mut self) -> Result<(Vec<Colour>, Legend)> {
        let count = self.planes.count();
        let mut energies = Vec::new();
        for plane in 0..count {
            let values = self
                .plane(plane)?
                .into_iter()
                .filter(|value| value.is_finite());
            energies.push(values.map(f64::from).sum::<f64>().powi(2));
        }
        let total: f64 = energies.iter().sum();
        let own = |plane| self.planes.wavelength_nm(plane).map_or([0.0; 3], rainbow);
        let mut colours: Vec<Colour> = (0..count).map(own).collect();
        let seen = (0..count).filter(|&plane| colours[plane] != [0.0; 3]);
        let mut by_wavelength: Vec<usize> = (0..count).collect();
        if !matches!(self.planes, Planes::Nanometres(_)) {
            by_wavelength.reverse();
        }
        if seen.map(|plane| energies[plane]).sum::<f64>() <= VISIBLE_SHARE * total {
            // Each colour gets an equal share of the energy.
            let ([blue, red], mut below) = (FALSE_COLOURS_NM, 0.0);
            for &plane in &by_wavelength {
                let share = (below + energies[plane] / 2.0) / total;
                below += energies[plane];
                colours[plane] = rainbow(blue + (red - blue) * share);
            }
        }
        let least = FAINTEST * energies.iter().copied().fold(0.0, f64::max);
        let is_faint = |&plane: &usize| energies[plane] < least || colours[plane] == [0.0; 3];
        let mut band: Vec<usize> = by_wavelength.into_iter().skip_while(is_faint).collect();
        while band.pop_if(|plane| is_faint(plane)).is_some() {}
        let ramp = band
            .iter()
            .map(|&plane| (colours[plane], self.planes.caption(plane)));
        let legend = Legend::Ramp(ramp.collect());
        Ok((colours, legend))
    }
}

#[cfg(test)]
mod tests {
    use crate::export::{Gatherer, Planes};

    #[test]
    fn short_waves_are_blue_and_long_ones_red() {
        let dyes = [("a".to_owned(), 620.0), ("b".to_owned(), 450.0)];
        for (axis, second, first_is_blue) in [
            (Planes::Nanometres(vec![450.0, 640.0]), 1.0, true),
            (Planes::Wavenumbers(vec![1000.0, 3000.0]), 1.0, false),
            (Planes::Dyes(dyes.into()), 1e-4, false),
        ] {
            let mut gatherer = Gatherer::new(axis, 1, 2).unwrap();
            gatherer.put(0, 0, &[1.0, 0.0]).unwrap();
            gatherer.put(0, 1, &[0.0, second]).unwrap();
            let mut file = Vec::new();
            gatherer.finish().unwrap().write_png(&mut file).unwrap();
            let mut reader = png::Decoder::new(std::io::Cursor::new(file))
                .read_info()
                .unwrap();
            let row = reader.next_row().unwrap().unwrap();
            let (left, right) = (&row.data()[..3], &row.data()[row.data().len() - 3..]);
            assert_eq!(
                (left[2] > left[0], right[0] > right[2]),
                (first_is_blue, first_is_blue)
            );
            assert!(right.iter().any(|&part| part > 200));
        }
    }
}
