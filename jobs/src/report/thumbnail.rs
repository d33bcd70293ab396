//! A small colour composite of a cube, which is saved with its report for a batch's overview.

use super::images::composite;
use super::map::Map;
use super::preview::Preview;
use fti_operators::acquisition::Shape;
use fti_pipeline::reconstruct::Manifest;
use fti_pipeline::{Error, Result};

pub(super) const NAME: &str = "thumbnail.png";
/// The most pixels along a side. A thousand such pictures make a page of about 30 MB.
const MAX_SIDE: usize = 96;

pub(super) fn png(manifest: &Manifest, preview: &Preview) -> Result<Vec<u8>> {
    let (whole, Shape { rows, cols }) =
        (composite(&manifest.spectral_axis, preview), preview.shape);
    let side = rows.max(cols).div_ceil(MAX_SIDE);
    let shape = preview.shape.window().tiles(side);
    let mut sums = vec![([0usize; 3], 0usize); shape.pixels()];
    for (at, colour) in whole.pixels.iter().enumerate() {
        let (sum, count) = &mut sums[at / cols / side * shape.cols + at % cols / side];
        if let Some(colour) = colour {
            *sum = std::array::from_fn(|channel| sum[channel] + usize::from(colour[channel]));
            *count += 1;
        }
    }
    let mean = |&(sum, count): &([usize; 3], usize)| {
        (count > 0).then(|| sum.map(|own| (own / count) as u8))
    };
    let small = Map {
        pixels: sums.iter().map(mean).collect(),
        ..whole
    };
    (small.png(shape)).map_err(|error| Error::Other(format!("cannot encode a picture: {error}")))
}
