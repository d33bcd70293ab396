//! The OME-XML in a TIFF file's description.

use crate::error::invalid;
use crate::{Error, Result};
use quick_xml::events::Event;
use quick_xml::{Reader, XmlVersion};
use std::collections::BTreeMap;

/// The attributes of the first `Pixels` element, if there is one. What follows it is not read.
pub(super) fn pixels(xml: &str) -> Result<Option<BTreeMap<String, String>>> {
    let mut reader = Reader::from_str(xml);
    // Cameras' programs copy users' notes into the elements before it, unescaped.
    let config = reader.config_mut();
    (config.allow_dangling_amp, config.allow_unmatched_ends) = (true, true);
    config.check_end_names = false;
    let element = loop {
        match reader.read_event().map_err(malformed)? {
            Event::Start(tag) | Event::Empty(tag) if tag.local_name().as_ref() == b"Pixels" => {
                break tag;
            }
            Event::Eof => return Ok(None),
            _ => {}
        }
    };
    let mut attributes = BTreeMap::new();
    for attribute in element.attributes() {
        let attribute = attribute.map_err(malformed)?;
        let value = attribute.normalized_value(XmlVersion::Implicit1_0);
        let name = String::from_utf8_lossy(attribute.key.as_ref());
        attributes.insert(name.into(), value.map_err(malformed)?.into());
    }
    Ok(Some(attributes))
}

fn malformed(error: impl std::fmt::Display) -> Error {
    invalid!("the OME metadata are not valid XML ({error}); save the stack again")
}

#[cfg(test)]
mod tests {
    use super::pixels;

    #[test]
    fn only_a_real_element_counts() {
        let xml = r#"<ome:OME><!-- <Pixels SizeZ="1"> --><A>R&D<![CDATA[<Pixels SizeZ="2">]]></A>
            <ome:Pixels ID="it's > SizeZ='3'" SizeZ = '&#52;'/></ome:OME>"#;
        assert_eq!(pixels(xml).unwrap().unwrap()["SizeZ"], "4");
        assert_eq!(pixels("<OME><BinaryOnly/></OME>").unwrap(), None);
        assert!(pixels(r#"<OME><Pixels SizeZ="1" SizeZ="2"/>"#).is_err());
        assert!(pixels(r#"<OME><Pixels SizeZ="1"#).is_err());
    }
}
