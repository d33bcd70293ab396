//! What ImageJ's description, or tifffile's JSON, says about the pages.

use super::{Page, tags};
use crate::error::invalid;
use crate::pixel_size::{micrometres, seconds};
use crate::stack::Metadata;
use crate::stack::metadata::positive;
use crate::stack::shared::Shared;
use crate::{Error, PixelSize, Result};

/// The axes that run across the pages.
pub(super) struct Description {
    pub(super) format: &'static str,
    /// Slowest first.
    pub(super) lengths: Vec<usize>,
    /// One letter for each of those axes and of a page's own, unless their meaning is unknown.
    pub(super) labels: Option<String>,
    /// Whether the file may have no further pages. tifffile describes only its first call.
    pub(super) is_binding: bool,
    pub(super) metadata: Metadata,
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
            metadata: Metadata::default(),
        }
    }

    pub(super) fn parse(input: &Shared, first: &Page) -> Result<Option<Self>> {
        let texts = tags::descriptions(input)?;
        match texts.iter().find(|text| text.starts_with("ImageJ=")) {
            Some(text) => image_j(text, first).map(Some),
            None => Ok(texts.iter().find_map(|text| shaped(text, first))),
        }
    }

    pub(super) fn pages(&self) -> usize {
        self.lengths
            .iter()
            .fold(1, |pages, &length| pages.saturating_mul(length))
    }

    pub(super) fn mismatch(&self, found: usize) -> Error {
        invalid!(
            "the {} metadata describe {} pages, but the file has {found}; save the scan by itself",
            self.format,
            self.pages()
        )
    }
}

pub(super) fn count(name: &str, value: Option<&str>) -> Result<usize> {
    let count = value.map_or(Some(1), |value| value.trim().parse().ok());
    count
        .filter(|&count| count > 0)
        .ok_or_else(|| invalid!("the metadata's {name} is no count"))
}

fn image_j(text: &str, page: &Page) -> Result<Description> {
    let field = |key: &str| {
        text.lines()
            .find_map(|line| line.strip_prefix(key)?.strip_prefix('='))
    };
    // Micro-Manager may state another order than ImageJ's own, with the fastest axis first.
    let order = field("order").map(|order| order.trim().to_lowercase());
    let order = order.filter(|order| order.len() == 3 && "czt".chars().all(|c| order.contains(c)));
    let across: String = order.as_deref().unwrap_or("czt").chars().rev().collect();
    let length = |letter| {
        let key = match letter {
            't' => "frames",
            'z' => "slices",
            _ => "channels",
        };
        count(key, field(key))
    };
    let number = |key: &str| positive(field(key)?.trim().parse().ok());
    let in_um = |length: f64| micrometres(length, field("unit")?);
    let in_seconds = |interval| seconds(interval, field("tunit").unwrap_or("s"));
    let mut description = Description {
        format: "ImageJ TIFF",
        lengths: across.chars().map(length).collect::<Result<_>>()?,
        labels: Some(across + page.labels),
        is_binding: true,
        metadata: Metadata {
            pixel_size_um: (page.pixel_size)
                .and_then(|[height, width]| PixelSize::new(in_um(height)?, in_um(width)?)),
            z_step_um: number("spacing").and_then(in_um),
            time_step_s: number("finterval").and_then(in_seconds),
            ..Metadata::default()
        },
    };
    // More images than the axes hold have no known order. Fewer are a scan that stopped early.
    let images = count("images", field("images"))?;
    if images > description.pages() {
        description.lengths = vec![images];
        description.labels = Some(format!("z{}", page.labels));
    }
    description.is_binding = description.pages() > 1;
    Ok(description)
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
