//! The formats that are plain planes behind or beside a header: npy and ENVI.

use super::{Planes, Volume};
use crate::{Result, dtype, npy};
use std::io::Write;

impl Volume {
    /// Writes a `float32` array of shape `(plane, row, col)`.
    pub fn write_npy(&mut self, sink: impl Write) -> Result<()> {
        let mut writer = npy::Writer::new(sink, &[self.planes.count(), self.rows, self.cols])?;
        for plane in 0..self.planes.count() {
            writer.write(&self.plane(plane)?)?;
        }
        writer.finish().map(drop)
    }

    /// Writes the data file of an ENVI image, in BSQ order.
    pub fn write_envi(&mut self, mut sink: impl Write) -> Result<()> {
        for plane in 0..self.planes.count() {
            sink.write_all(&dtype::encode(&self.plane(plane)?))?;
        }
        Ok(sink.flush()?)
    }

    /// The text of the `.hdr` file that belongs to [`write_envi`](Self::write_envi).
    pub fn envi_header(&self) -> String {
        let (bands, rows, cols) = (self.planes.count(), self.rows, self.cols);
        // ENVI has no way to quote, so what would end a name or the list is blanked.
        let name = |plane| {
            let is_markup = |c: char| c.is_control() || "{},;=".contains(c);
            self.planes.label(plane).replace(is_markup, " ")
        };
        let names: Vec<String> = (0..bands).map(name).collect();
        let mut header = format!(
            "ENVI\ndescription = {{Written by fti}}\nsamples = {cols}\nlines = {rows}\n\
             bands = {bands}\nheader offset = 0\nfile type = ENVI Standard\ndata type = 4\n\
             interleave = bsq\nbyte order = 0\nband names = {{\n {}}}\n",
            names.join(",\n ")
        );
        if let Some(size) = self.pixel_size {
            let (width, height) = (size.width_um(), size.height_um());
            header += &format!("pixel size = {{{width}, {height}, units=Micrometers}}\n");
        }
        if let Some((_, values)) = self.planes.axis() {
            let unit = match self.planes {
                Planes::Nanometres(_) => "Nanometers",
                Planes::Wavenumbers(_) => "Wavenumber",
                _ => "Index",
            };
            let values: Vec<String> = values.iter().map(f64::to_string).collect();
            let values = values.join(",\n ");
            header += &format!("wavelength units = {unit}\nwavelength = {{\n {values}}}\n");
        }
        header
    }
}
