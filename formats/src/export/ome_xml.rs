//! The OME-XML of an album (schema 2016-06). Lengths are in µm and times in seconds, as OME assumes.

use super::album::{Image, wells};
use super::{Album, Planes, colours};
use crate::PixelSize;

const SCHEMA: &str = "http://www.openmicroscopy.org/Schemas/OME/2016-06";

/// The description of one `float32` image with a page for each plane.
pub fn ome_xml(planes: &Planes, rows: usize, cols: usize, pixel_size: Option<PixelSize>) -> String {
    Album::new(planes.clone(), [rows, cols], pixel_size).ome_xml(true)
}

impl Album {
    /// With `has_pages`, the images follow each other in the same TIFF file, each by time, z and plane.
    pub(super) fn ome_xml(&self, has_pages: bool) -> String {
        let (count, [rows, cols], [times, depths]) =
            (self.planes.count(), self.shape, self.extent());
        let steps = [
            ("PhysicalSizeX", self.pixel_size.map(PixelSize::width_um)),
            ("PhysicalSizeY", self.pixel_size.map(PixelSize::height_um)),
            ("PhysicalSizeZ", self.z_step_um.filter(|_| depths > 1)),
            ("TimeIncrement", self.time_step_s.filter(|_| times > 1)),
        ];
        let steps = steps.map(|(key, step)| attribute(key, step)).concat();
        let (all, colours) = (self.images(), self.planes.map_colours());
        let (pages, big_endian) = (count * times * depths, cfg!(target_endian = "big"));
        let image = |(number, Image { name, .. }): (usize, &Image)| {
            let channel = |plane: usize| {
                let name = escape(&self.planes.label(plane));
                let emission = (self.planes.wavelength_nm(plane))
                    .map(|nm| format!(r#" EmissionWavelength="{nm}" EmissionWavelengthUnit="nm""#));
                let colour = colours.as_ref().map(|all| {
                    let [red, green, blue] = colours::bytes(all[plane]);
                    i32::from_be_bytes([red, green, blue, 255])
                });
                let (emission, colour) = (emission.unwrap_or_default(), attribute("Color", colour));
                format!(
                    r#"<Channel ID="Channel:{number}:{plane}" Name="{name}" SamplesPerPixel="1"{emission}{colour}/>"#
                )
            };
            let channels: String = (0..count).map(channel).collect();
            let values = match has_pages {
                true => format!(
                    r#"<TiffData IFD="{}" PlaneCount="{pages}"/>"#,
                    number * pages
                ),
                false => "<MetadataOnly/>".into(),
            };
            format!(
                r#"<Image ID="Image:{number}" Name="{name}">
<Pixels ID="Pixels:{number}" DimensionOrder="XYCZT" Type="float" BigEndian="{big_endian}" SizeX="{cols}" SizeY="{rows}" SizeC="{count}" SizeZ="{depths}" SizeT="{times}"{steps}>
{channels}{values}</Pixels></Image>"#
            )
        };
        let (plate, images) = (
            plate(&all),
            all.iter().enumerate().map(image).collect::<String>(),
        );
        format!(
            r#"<?xml version="1.0" encoding="UTF-8"?>
<OME xmlns="{SCHEMA}" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation="{SCHEMA} {SCHEMA}/ome.xsd" Creator="fti">
{plate}{images}</OME>"#
        )
    }
}

fn plate(images: &[Image]) -> String {
    let mut wells_xml = String::new();
    for (number, (well, fields)) in wells(images).into_iter().enumerate() {
        let sample = |image: usize| {
            format!(
                r#"<WellSample ID="WellSample:{image}" Index="{image}"><ImageRef ID="Image:{image}"/></WellSample>"#
            )
        };
        let (row, col, samples) = (
            well.row,
            well.col,
            String::from_iter(fields.into_iter().map(sample)),
        );
        wells_xml +=
            &format!(r#"<Well ID="Well:{number}" Row="{row}" Column="{col}">{samples}</Well>"#);
    }
    match wells_xml.is_empty() {
        true => wells_xml,
        false => format!(
            r#"<Plate ID="Plate:0" RowNamingConvention="letter" ColumnNamingConvention="number">{wells_xml}</Plate>"#
        ),
    }
}

fn attribute(key: &str, number: Option<impl std::fmt::Display>) -> String {
    number.map_or(String::new(), |number| format!(r#" {key}="{number}""#))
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

#[cfg(test)]
mod tests {
    #[test]
    fn names_cannot_become_markup() {
        assert_eq!(super::escape("a\"/><µ\0"), "a&#34;/&#62;&#60;&#181; ");
    }
}
