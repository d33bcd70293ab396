//! One entry to the parsers of the small files that users write, for the fuzzer.

use super::positions::Listing;
use super::stage::Stage;
use super::{ImportOptions, instrument_file, tables, text_scan};
use crate::Result;
use fti_operators::acquisition::OpdGrid;
use fti_operators::internal::optics::{Optics, Wedge};

/// Reads `bytes` as the file of an option, or else as a scan in text, and uses what it holds.
#[doc(hidden)]
pub fn parse_as(option: &str, bytes: &[u8]) -> Result<()> {
    let options = &mut ImportOptions {
        opd_per_travel: Some(2.0),
        ..ImportOptions::default()
    };
    let place = |listing, options: &mut _| Stage::default().place(listing, options).map(drop);
    match option {
        "instrument" => instrument_file::parse(bytes)?.check(),
        "positions" => place(Listing::parse(bytes, options)?, options),
        "laser_scan" => tables::laser_scan(bytes).map(drop),
        "response" => tables::spectrum(bytes, "response").map(drop),
        "wavelength_table" => {
            let table = tables::wavelength_table(bytes)?;
            let step_mm = 0.5 / table.fringes_per_mm(table.range_nm()[0]);
            let step_nm = table.wavelength_nm(0.5 / step_mm) / 2.0;
            let optics = Optics {
                wedge: Some(Wedge { table, step_mm }),
                ..Optics::default()
            };
            let grid = OpdGrid::new(64)?;
            optics
                .map(None, grid, step_nm)
                .apply(&vec![1.0; grid.bins()]);
            Ok(optics.validate()?)
        }
        _ => (text_scan::parse(bytes)?.1).map_or(Ok(()), |listing| place(listing, options)),
    }
}
