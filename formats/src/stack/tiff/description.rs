//! What the first page's description says about the pages: OME-XML, ImageJ, or tifffile's JSON.

use super::Page;
use crate::error::{ensure, invalid};
use crate::{Error, Result};

/// The axes that run across the pages.
pub(super) struct Description {
    pub(super) format: &'static str,
    /// Slowest first.
    pub(super) lengths: Vec<usize>,
    /// One letter for each of those axes and of a page's own, unless their meaning is unknown.
    pub(super) labels: Option<String>,
    /// Whether the file must have just these pages. tifffile describes only its first call.
    pub(super) is_binding: bool,
}

impl Description {
    /// Pages are frames. But one page with colours may be a whole stack that was taken for them.
    pub(super) fn plain(pages: usize, page: &Page) -> Self {
        let is_clear = pages > 1 || page.shape.len() == 2;
        let labels = is_clear.then(|| format!("z{}", page.labels));
        Self {
            format: "TIFF",
            lengths: vec![pages],
            labels,
            is_binding: false,
        }
    }

    pub(super) fn parse(text: &str, page: &Page) -> Result<Option<Self>> {
        if text.starts_with("ImageJ=") {
            image_j(text, page).map(Some)
        } else if text.contains("<OME") || text.contains(":OME") {
            ome(text, page)
        } else {
            Ok(shaped(text, page))
        }
    }

    pub(super) fn pages(&self) -> usize {
        self.lengths
            .iter()
            .fold(1, |pages, &length| pages.saturating_mul(length))
    }

    pub(super) fn mismatch(&self, found: usize) -> Error {
        invalid!(
            "the {} metadata promise {} pages, but the file has {found}: it is cut short, holds \
             several images, or is one of several files",
            self.format,
            self.pages()
        )
    }
}

fn count(name: &str, value: Option<&str>) -> Result<usize> {
    let count = value.map_or(Some(1), |value| value.trim().parse().ok());
    count
        .filter(|&count| count > 0)
        .ok_or_else(|| invalid!("the metadata's {name} is no count"))
}

fn image_j(text: &str, page: &Page) -> Result<Description> {
    let field = |key: &str| {
        count(
            key,
            text.lines()
                .find_map(|line| line.strip_prefix(key)?.strip_prefix('=')),
        )
    };
    let mut description = Description {
        format: "ImageJ TIFF",
        lengths: vec![field("frames")?, field("slices")?, field("channels")?],
        labels: Some(format!("tzc{}", page.labels)),
        is_binding: true,
    };
    let images = field("images")?;
    if description.pages() != images {
        description.lengths = vec![1, images, 1];
    }
    description.is_binding = images > 1;
    Ok(description)
}

fn ome(text: &str, page: &Page) -> Result<Option<Description>> {
    // The metadata of a file of several may lie in a companion file.
    let Some(pixels) = super::ome::pixels(text)? else {
        return Ok(None);
    };
    let attribute = |name: &str| pixels.get(name).map(String::as_str);
    let order = attribute("DimensionOrder").and_then(|order| order.strip_prefix("XY"));
    let across: String = order.unwrap_or_default().chars().rev().collect();
    ensure!(
        across.len() == 3 && "ZCT".chars().all(|letter| across.contains(letter)),
        "the OME metadata have no valid DimensionOrder"
    );
    let length = |letter: char| {
        let name = format!("Size{letter}");
        let size = count(&name, attribute(&name))?;
        // The colours within a page count as channels, too.
        Ok(if letter == 'C' {
            size.div_ceil(page.colours())
        } else {
            size
        })
    };
    Ok(Some(Description {
        format: "OME-TIFF",
        lengths: across.chars().map(length).collect::<Result<_>>()?,
        labels: Some(across + page.labels),
        is_binding: true,
    }))
}

fn shaped(text: &str, page: &Page) -> Option<Description> {
    #[derive(serde::Deserialize)]
    struct Shaped {
        shape: Vec<usize>,
        axes: Option<String>,
    }
    let Shaped { shape, axes } = serde_json::from_str(text).ok()?;
    let lengths = shape.strip_suffix(&page.shape[..])?.to_vec();
    let pages = lengths
        .iter()
        .try_fold(1usize, |pages, &length| pages.checked_mul(length))?;
    let plain = Description::plain(pages, page);
    // Q and I are tifffile's letters for an axis of no known meaning.
    let axes = axes.filter(|axes| !axes.contains(['Q', 'I']));
    if axes.is_none() && lengths.iter().filter(|&&length| length > 1).count() <= 1 {
        return Some(plain);
    }
    Some(Description {
        lengths,
        labels: axes,
        ..plain
    })
}
