//! `run.json` and `summary.csv` of a series.

use crate::instrument::Place;
use crate::ledger::{self, Part};
use crate::{Error, Location, Result};
use fti_formats::table::{Cell, Writer};
use fti_operators::finding::{Finding, Verdict};
use serde::{Deserialize, Serialize};

pub(super) const KIND: &str = "series";

/// The record of a finished series.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SeriesManifest {
    pub(super) kind: String,
    /// The version that made it.
    pub fti_version: String,
    /// The file or folder that was read.
    pub input: String,
    /// The order of its axes.
    pub axes: String,
    /// The distance between the planes of a z-stack, if the file has it.
    pub z_step_um: Option<f64>,
    /// The interval of a time-lapse, likewise.
    pub time_step_s: Option<f64>,
    /// By well, position, time, channel and z.
    pub acquisitions: Vec<Acquisition>,
    /// The worst of the acquisitions' verdicts.
    pub verdict: Verdict,
    /// Those that need attention, each with its place, and those of the series as a whole.
    pub findings: Vec<Finding>,
    /// The messages of the findings that need attention.
    pub warnings: Vec<String>,
    /// The files in its folder that are meant for other programs, such as `cube.ome.tif`.
    pub files: Vec<String>,
    /// A digest of the input's files and of all options.
    pub(super) stamp: String,
    #[serde(default)]
    pub(super) parts: Vec<Part>,
}

/// What came of one acquisition of a series.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Acquisition {
    /// Where it stands.
    pub place: Place,
    /// The folder of its own run below the output, unless it failed.
    pub run: Option<String>,
    /// The acquisition that its spectra were learned from, if that is another one.
    pub model_from: Option<Place>,
    /// How far its result can be trusted.
    pub verdict: Verdict,
    /// All that was noticed in it.
    pub findings: Vec<Finding>,
    /// Why it failed.
    pub error: Option<Error>,
}

impl SeriesManifest {
    /// That of the finished series in a folder, or `None` if the folder holds something else.
    pub fn read(output: &Location) -> Result<Option<Self>> {
        match ledger::manifest::<ledger::Contents>(output)? {
            Some(contents) if contents.kind == KIND => ledger::manifest(output),
            _ => Ok(None),
        }
    }

    /// Whether it lists its files. In a cluster, only the first process is sure to get the list.
    #[doc(hidden)]
    pub fn is_complete(&self) -> bool {
        !self.parts.is_empty()
    }

    /// The first error of an acquisition, if one failed.
    pub fn check(&self) -> Result<()> {
        let failed = (self.acquisitions.iter()).filter_map(|one| Some((one, one.error.as_ref()?)));
        let (count, all) = (failed.clone().count(), self.acquisitions.len());
        failed.take(1).try_for_each(|(one, error)| {
            let which = format!(
                "{count} of {all} acquisitions failed, the first at {}",
                one.place
            );
            Err(error.clone().at(which))
        })
    }

    /// The files of its acquisitions' runs that are missing or damaged.
    pub(crate) fn damaged_runs(&self, output: &Location, is_thorough: bool) -> Result<Vec<String>> {
        let mut damaged = Vec::new();
        for run in self.acquisitions.iter().flat_map(|one| &one.run) {
            let folder = output.join(run);
            let names = match ledger::usable_manifest(&folder, true)? {
                Some(ledger::Contents { parts, .. }) => {
                    ledger::damaged(&folder, &parts, is_thorough)?
                }
                None => vec![ledger::MANIFEST.to_owned()],
            };
            damaged.extend(names.iter().map(|name| format!("{run}/{name}")));
        }
        Ok(damaged)
    }

    pub(super) fn summary(&self) -> Result<Vec<u8>> {
        let header = [
            "well", "position", "time", "channel", "z", "run", "verdict", "findings",
        ];
        let mut table = Writer::new(Vec::new(), header)?;
        for Acquisition {
            place,
            run,
            verdict,
            findings,
            ..
        } in &self.acquisitions
        {
            let indices = [place.position, place.time, place.channel, place.z];
            let indices = indices.map(|index| index.map(|index| index.to_string()));
            let codes = Vec::from_iter(findings.iter().map(|finding| finding.code.name()));
            let rest = [
                run.clone(),
                Some(verdict.to_string()),
                Some(codes.join(" ")),
            ];
            let cells = [place.well.map(|well| well.to_string())]
                .into_iter()
                .chain(indices);
            table.row(
                cells
                    .chain(rest)
                    .map(|text| Cell::from(text.unwrap_or_default())),
            )?;
        }
        Ok(table.finish()?)
    }
}
