//! OME-TIFF, with one channel a plane.

use super::{Planes, Volume};
use crate::{Error, PixelSize, Result};
use std::io::{Seek, Write};
use tiff::TiffError;
use tiff::encoder::{TiffEncoder, TiffKind, colortype::Gray32Float};
use tiff::tags::Tag;

impl Volume {
    /// Writes uncompressed `float32` pages, as BigTIFF if they come near 4 GB.
    pub fn write_ome_tiff(&mut self, mut sink: impl Write + Seek) -> Result<()> {
        let description = ome_xml(&self.planes, self.rows, self.cols, self.pixel_size);
        let page_bytes = 4 * (self.rows * self.cols) as u64 + 4096;
        if self.planes.count() as u64 * page_bytes + (description.len() as u64) < 4_000_000_000 {
            self.write_pages(
                TiffEncoder::new(&mut sink).map_err(unwritten)?,
                &description,
            )?;
        } else {
            self.write_pages(
                TiffEncoder::new_big(&mut sink).map_err(unwritten)?,
                &description,
            )?;
        }
        Ok(sink.flush()?)
    }

    fn write_pages<W: Write + Seek, K: TiffKind>(
        &mut self,
        mut encoder: TiffEncoder<W, K>,
        description: &str,
    ) -> Result<()> {
        for plane in 0..self.planes.count() {
            let values = self.plane(plane)?;
            let page = encoder.new_image::<Gray32Float>(self.cols as u32, self.rows as u32);
            let mut page = page.map_err(unwritten)?;
            if plane == 0 {
                page.encoder()
                    .write_tag(Tag::ImageDescription, description)
                    .map_err(unwritten)?;
            }
            page.write_data(&values).map_err(unwritten)?;
        }
        Ok(())
    }
}

/// The description of one `float32` image with a page for each plane.
pub fn ome_xml(planes: &Planes, rows: usize, cols: usize, pixel_size: Option<PixelSize>) -> String {
    const SCHEMA: &str = "http://www.openmicroscopy.org/Schemas/OME/2016-06";
    let count = planes.count();
    // With no unit stated, OME means µm.
    let sizes = pixel_size.map_or(String::new(), |size| {
        let (width, height) = (size.width_um(), size.height_um());
        format!(r#" PhysicalSizeX="{width}" PhysicalSizeY="{height}""#)
    });
    let channel = |plane| {
        let name = escape(&planes.label(plane));
        let emission = (planes.wavelength_nm(plane))
            .map(|nm| format!(r#" EmissionWavelength="{nm}" EmissionWavelengthUnit="nm""#))
            .unwrap_or_default();
        format!(r#"<Channel ID="Channel:0:{plane}" Name="{name}" SamplesPerPixel="1"{emission}/>"#)
    };
    let channels: String = (0..count).map(channel).collect();
    let big_endian = cfg!(target_endian = "big");
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<OME xmlns="{SCHEMA}" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation="{SCHEMA} {SCHEMA}/ome.xsd" Creator="fti">
<Image ID="Image:0" Name="cube">
<Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="float" BigEndian="{big_endian}" SizeX="{cols}" SizeY="{rows}" SizeC="{count}" SizeZ="1" SizeT="1"{sizes}>
{channels}<TiffData IFD="0" PlaneCount="{count}"/></Pixels></Image></OME>"#
    )
}

/// Text for an XML attribute in a TIFF tag, which must be ASCII.
fn escape(text: &str) -> String {
    let escaped = |c: char| match c {
        _ if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') => " ".into(),
        _ if c.is_ascii() && !"<>&\"'".contains(c) => c.to_string(),
        _ => format!("&#{};", u32::from(c)),
    };
    text.chars().map(escaped).collect()
}

fn unwritten(error: TiffError) -> Error {
    Error::Io(std::io::Error::other(error))
}

#[cfg(test)]
mod tests {
    #[test]
    fn names_cannot_become_markup() {
        assert_eq!(super::escape("a\"/><µ\0"), "a&#34;/&#62;&#60;&#181; ");
    }
}
