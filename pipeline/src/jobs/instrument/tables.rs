//! The small files that describe an instrument: its wavelength table, laser scan and response.

use super::positions::READINGS;
use super::positions::Reading;
use super::series::Series;
use crate::error::ensure;
use crate::{Location, Result};
use fti_operators::internal::optics::{Dispersion, Optics, StageErrors};

/// A laser scan of two million samples takes less.
pub(super) const MAX_BYTES: u64 = 64 << 20;
const NM: [&str; 3] = ["nm", "wavelength_nm", "wavelength"];

fn read<T>(file: &Location, parse: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
    parse(&file.read(MAX_BYTES)?).map_err(|error| error.at(file))
}

/// Reads nm and fringes per mm.
pub(crate) fn read_wavelength_table(file: &Location) -> Result<Dispersion> {
    read(file, wavelength_table)
}

pub(super) fn wavelength_table(bytes: &[u8]) -> Result<Dispersion> {
    let rows = match bytes.starts_with(b"MATLAB") {
        true => fti_formats::stack::wavelength_table(bytes.to_vec())?,
        false => Series::parse(bytes, &NM)?.pairs(&NM, &["fringes_per_mm", "fringes"])?,
    };
    Ok(Dispersion::smoothed(rows)?)
}

/// Reads a stage's readings and a laser's signal.
pub(super) fn read_laser_scan(file: &Location) -> Result<StageErrors> {
    read(file, laser_scan)
}

pub(super) fn laser_scan(bytes: &[u8]) -> Result<StageErrors> {
    let travels = READINGS
        .iter()
        .filter_map(|&(name, reading)| match reading {
            Reading::Travel { mm } => Some((name, mm)),
            _ => None,
        });
    let (names, units): (Vec<&str>, Vec<f64>) = travels.unzip();
    let series = Series::parse(bytes, &names)?;
    let mm = series.find(&names)?.map_or(1.0, |(_, which)| units[which]);
    let rows = series.pairs(&names, &["signal"])?.into_iter();
    Ok(StageErrors::measure(
        rows.map(|[x, y]| [x * mm, y]).collect(),
    )?)
}

/// Reads nm and a value, such as a response or a lamp's power, by rising wavelength.
pub(super) fn read_spectrum(file: &Location, value: &str) -> Result<Vec<[f64; 2]>> {
    read(file, |bytes| spectrum(bytes, value))
}

pub(super) fn spectrum(bytes: &[u8], value: &str) -> Result<Vec<[f64; 2]>> {
    /// The data set keeps a response, and no grid has more bins.
    const MAX_ROWS: usize = 1 << 15;
    let mut rows = Series::parse(bytes, &NM)?.pairs(&NM, &[value])?;
    ensure!(
        rows.len() <= MAX_ROWS,
        "its {} wavelengths are past the limit of {MAX_ROWS}",
        rows.len()
    );
    rows.sort_by(|a, b| a[0].total_cmp(&b[0]));
    rows.dedup();
    let optics = Optics {
        response: Some(rows),
        ..Optics::default()
    };
    optics.validate()?;
    Ok(optics.response.unwrap_or_default())
}
