//! A scan of one or a few detectors as text: the stage's readings, and beside them each signal.

use super::positions::{Listing, READINGS, Reading};
use super::series::Series;
use super::tables::MAX_BYTES;
use crate::{Location, Result};
use fti_formats::stack::{self, Array};

pub(super) const FORMAT: &str = "text";

/// Whether a file is named like one.
pub(super) fn is_text(location: &Location) -> bool {
    let name = location.file_name().to_lowercase();
    [".txt", ".csv", ".tsv"]
        .iter()
        .any(|end| name.ends_with(end))
}

/// The signals as an array `(opd, row, col)` of one row, and the readings if there are any.
pub(super) fn open(location: &Location) -> Result<(Array, Option<Listing>)> {
    parse(&location.read(MAX_BYTES)?).map_err(|error| error.at(location))
}

pub(super) fn parse(bytes: &[u8]) -> Result<(Array, Option<Listing>)> {
    let names = READINGS.map(|(name, _)| name);
    let series = Series::parse(bytes, &names)?;
    let mut signals = series.all();
    let named = series
        .find(&names)?
        .map(|(at, which)| (at, READINGS[which].1));
    let first = (signals.len() > 1).then(|| (signals[0], Reading::Travel { mm: 1.0 }));
    let (axis, clock) = (named.or(first), series.find(&["time_s"])?);
    let others = [
        axis.map(|own| own.0),
        clock.map(|own| own.0),
        series.find(&["frame"])?.map(|own| own.0),
    ];
    signals.retain(|&at| !others.contains(&Some(at)));
    crate::error::ensure!(
        !signals.is_empty(),
        "it holds positions, but no signal; give it as --positions"
    );

    let signals: Vec<Vec<f64>> =
        (signals.iter().map(|&at| series.numbers(at))).collect::<Result<_>>()?;
    let frames = signals[0].len();
    let mut file = fti_formats::npy::Writer::new(Vec::new(), &[frames, 1, signals.len()])?;
    let frame = |at: usize| signals.iter().map(move |signal| signal[at] as f32);
    file.write(&(0..frames).flat_map(frame).collect::<Vec<_>>())?;
    let listing = |(at, reading)| -> Result<Listing> {
        let mut listing = Listing::of(series.numbers(at)?, reading);
        listing.times = clock.map(|(at, _)| series.numbers(at)).transpose()?;
        Ok(listing)
    };
    let array = stack::open(std::io::Cursor::new(file.finish()?), None)?;
    Ok((array, axis.map(listing).transpose()?))
}
