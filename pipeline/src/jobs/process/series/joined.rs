//! The files that hold all acquisitions of a series at once.

use super::super::files::{ABUNDANCES, CUBE, MAPS, SPECTRA};
use super::SeriesManifest;
use crate::instrument::{Cubes, Selection, Unit};
use crate::ledger::Ledger;
use crate::{Error, Result};
use fti_operators::finding::{Code, Finding, Verdict};

const SUMMARY: &str = "summary.csv";
/// All that a series may have.
pub(super) const NAMES: [&str; 5] = [CUBE, MAPS, ABUNDANCES, SPECTRA, SUMMARY];
/// A spectrum for each of 64 components over the most bins takes less.
const MAX_SPECTRA_BYTES: u64 = 1 << 26;

/// Writes those that the runs allow, and lists them in the manifest.
pub(super) fn write(ledger: &Ledger, series: &mut SeriesManifest) -> Result<()> {
    let output = ledger.output();
    let runs = Cubes::runs_of(series, output)?;
    let manifests = || runs.iter().flatten().map(|run| run.manifest());
    let bins = manifests().filter_map(|manifest| manifest.signal_bins);
    let bins = bins.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]);
    let plain = Selection::default;
    let files = [
        (
            CUBE,
            Selection {
                unit: Some(Unit::Nanometre),
                ..plain()
            },
        ),
        (
            MAPS,
            Selection {
                components: true,
                ..plain()
            },
        ),
        (
            ABUNDANCES,
            Selection {
                abundances: true,
                ..plain()
            },
        ),
    ];
    for (name, selection) in files {
        let has_it = |own: &[String]| own.iter().any(|file| file == name);
        let Some(first) = (runs.iter().zip(&series.acquisitions))
            .find(|(run, _)| {
                run.as_ref()
                    .is_some_and(|run| has_it(&run.manifest().files))
            })
            .and_then(|(_, one)| one.run.clone())
        else {
            continue;
        };
        let cubes = Cubes::of_series(
            series,
            &runs,
            &selection,
            bins.map(|[low, high]| low..=high),
        );
        match cubes.and_then(|cubes| ledger.stream_named(name, |sink| cubes.write_ome_tiff(sink))) {
            Ok(part) => series.parts.push(part),
            Err(Error::Input(cause)) => {
                let message = format!("There is no {name} of the whole series: {cause}.");
                (series.findings).push(Finding::new(Code::FilesLeftOut, Verdict::Good, message));
                continue;
            }
            Err(error) => return Err(error),
        }
        if name == MAPS {
            let spectra = output.join(&first).join(SPECTRA).read(MAX_SPECTRA_BYTES)?;
            series.parts.push(ledger.put_named(SPECTRA, spectra)?);
        }
    }
    series
        .parts
        .push(ledger.put_named(SUMMARY, series.summary()?)?);
    series.files = series.parts.iter().map(|part| part.name.clone()).collect();
    Ok(())
}
