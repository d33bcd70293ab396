//! The OME-XML of a TIFF file or of its companion (schema 2016-06, and earlier ones alike).

use super::description::count;
use crate::error::{ensure, invalid};
use crate::pixel_size::{micrometres, seconds};
use crate::stack::metadata::positive;
use crate::stack::{Metadata, Well};
use crate::{Error, PixelSize, Result};
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};
use std::collections::BTreeMap;

#[derive(Default)]
pub(super) struct Ome {
    /// That of the file in which this text stands.
    pub(super) uuid: Option<String>,
    /// The file that has the real metadata, if this one holds only pixels.
    pub(super) metadata_file: Option<String>,
    pub(super) images: Vec<Image>,
    /// By the `ID` of an image.
    pub(super) wells: BTreeMap<String, Well>,
}

pub(super) struct Image {
    pub(super) id: String,
    pub(super) name: String,
    /// The letters of the axes across the planes, slowest first, and their lengths.
    pub(super) across: String,
    pub(super) lengths: [usize; 3],
    pub(super) metadata: Metadata,
    pub(super) runs: Vec<Run>,
}

/// A `TiffData`: planes that follow each other in one file.
pub(super) struct Run {
    /// The first plane, along each axis.
    pub(super) first: [usize; 3],
    pub(super) page: usize,
    /// `None` for all pages.
    pub(super) count: Option<usize>,
    pub(super) file: Option<String>,
    pub(super) uuid: Option<String>,
}

struct Attributes(BTreeMap<String, String>);

pub(super) fn is_ome(text: &str) -> bool {
    text.contains("<OME") || text.contains(":OME")
}

impl Ome {
    pub(super) fn parse(xml: &str) -> Result<Self> {
        let mut reader = Reader::from_str(xml);
        // Cameras' programs copy users' notes into the elements, unescaped.
        let config = reader.config_mut();
        (config.allow_dangling_amp, config.allow_unmatched_ends) = (true, true);
        config.check_end_names = false;
        let (mut ome, mut names, mut well) = (Self::default(), <[String; 2]>::default(), None);
        let mut is_in_uuid = false;
        loop {
            let event = reader.read_event().map_err(malformed)?;
            let run = (ome.images.last_mut()).and_then(|image| image.runs.last_mut());
            let tag = match event {
                Event::Start(tag) | Event::Empty(tag) => tag,
                Event::Text(text) if std::mem::take(&mut is_in_uuid) => {
                    let text = String::from_utf8_lossy(&text).trim().to_owned();
                    run.into_iter()
                        .for_each(|run| run.uuid = Some(text.clone()));
                    continue;
                }
                Event::Eof => return Ok(ome),
                _ => continue,
            };
            is_in_uuid = false;
            // Only what is needed must be well formed.
            let own = || Attributes::read(&tag);
            match tag.local_name().as_ref() {
                b"OME" => ome.uuid = own().ok().and_then(|own| own.text("UUID")),
                b"BinaryOnly" => ome.metadata_file = own()?.text("MetadataFile"),
                b"Well" => well = own()?.well(),
                b"ImageRef" => ome.wells.extend(own()?.text("ID").zip(well)),
                b"Image" => {
                    names = ["ID", "Name"]
                        .map(|key| own().ok()?.text(key))
                        .map(Option::unwrap_or_default);
                }
                b"Pixels" => ome.images.push(own()?.image(std::mem::take(&mut names))?),
                b"TiffData" => {
                    if let Some(image) = ome.images.last_mut() {
                        image.runs.push(own()?.run(&image.across)?);
                    }
                }
                b"UUID" => {
                    if let Some(run) = run {
                        (run.file, is_in_uuid) = (own()?.text("FileName"), true);
                    }
                }
                // These follow the images, and hold whatever other programs put there.
                b"StructuredAnnotations" | b"ROI" if !ome.images.is_empty() => return Ok(ome),
                _ => {}
            }
        }
    }
}

impl Attributes {
    fn read(tag: &BytesStart) -> Result<Self> {
        let mut attributes = BTreeMap::new();
        for attribute in tag.attributes() {
            let attribute = attribute.map_err(malformed)?;
            let value = attribute.normalized_value(XmlVersion::Implicit1_0);
            let name = String::from_utf8_lossy(attribute.key.as_ref());
            attributes.insert(name.into(), value.map_err(malformed)?.into());
        }
        Ok(Self(attributes))
    }

    fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(|value| value.trim())
    }

    fn text(&self, key: &str) -> Option<String> {
        self.get(key).map(String::from)
    }

    fn index(&self, key: &str) -> Result<Option<usize>> {
        let index = self.get(key).map(str::parse).transpose();
        index.map_err(|_| invalid!("the OME metadata's {key} is no whole number"))
    }

    fn well(&self) -> Option<Well> {
        Some(Well {
            row: self.get("Row")?.parse().ok()?,
            col: self.get("Column")?.parse().ok()?,
        })
    }

    fn image(&self, [id, name]: [String; 2]) -> Result<Image> {
        let order = (self.get("DimensionOrder")).and_then(|order| order.strip_prefix("XY"));
        let across: String = order.unwrap_or_default().chars().rev().collect();
        ensure!(
            across.len() == 3 && "ZCT".chars().all(|letter| across.contains(letter)),
            "the OME metadata have no valid DimensionOrder"
        );
        let mut lengths = [1; 3];
        for (length, letter) in lengths.iter_mut().zip(across.chars()) {
            let key = format!("Size{letter}");
            *length = count(&key, self.get(&key))?;
        }
        let quantity = |key: &str, usual_unit, convert: fn(f64, &str) -> Option<f64>| {
            let unit = self.get(&format!("{key}Unit")).unwrap_or(usual_unit);
            positive(convert(self.get(key)?.parse().ok()?, unit))
        };
        let [width, height, z_step_um] =
            ['X', 'Y', 'Z'].map(|axis| quantity(&format!("PhysicalSize{axis}"), "µm", micrometres));
        let metadata = Metadata {
            pixel_size_um: width.and_then(|width| PixelSize::new(height.unwrap_or(width), width)),
            z_step_um,
            time_step_s: quantity("TimeIncrement", "s", seconds),
            ..Metadata::default()
        };
        Ok(Image {
            id,
            name,
            across,
            lengths,
            metadata,
            runs: Vec::new(),
        })
    }

    fn run(&self, across: &str) -> Result<Run> {
        let mut first = [0; 3];
        for (index, letter) in first.iter_mut().zip(across.chars()) {
            *index = self.index(&format!("First{letter}"))?.unwrap_or(0);
        }
        let page = self.index("IFD")?;
        Ok(Run {
            first,
            page: page.unwrap_or(0),
            count: self.index("PlaneCount")?.or(page.and(Some(1))),
            file: None,
            uuid: None,
        })
    }
}

fn malformed(error: impl std::fmt::Display) -> Error {
    invalid!("the OME metadata are not valid XML ({error}); save the stack again")
}

#[cfg(test)]
mod tests {
    use super::Ome;

    #[test]
    fn only_a_real_element_counts() {
        let xml = r#"<ome:OME><!-- <Pixels SizeZ="1"> --><A>R&D<![CDATA[<Pixels SizeZ="2">]]></A>
            <ome:Pixels ID="it's > SizeZ='3'" DimensionOrder="XYZCT" SizeZ = '&#52;'/></ome:OME>"#;
        let images = Ome::parse(xml).unwrap().images;
        assert_eq!((images.len(), images[0].lengths), (1, [1, 1, 4]));
        assert!(
            Ome::parse("<OME><BinaryOnly/></OME>")
                .unwrap()
                .images
                .is_empty()
        );
        assert!(Ome::parse(r#"<OME><Pixels SizeZ="1" SizeZ="2"/>"#).is_err());
        assert!(Ome::parse(r#"<OME><Pixels SizeZ="1"#).is_err());
    }
}
