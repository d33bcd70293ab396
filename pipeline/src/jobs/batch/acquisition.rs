//! One row of a batch, and the stamps by which it is recognised.

use super::Batch;
use super::names::Naming;
use super::roster::{Member, Sources};
use super::sheet::CURRENT;
use crate::dataset::{Dataset, is_table};
use crate::instrument::{Import, ImportOptions};
use crate::reconstruct::Options;
use crate::{Error, Location, Result, document};
use serde_json::Value;
use std::collections::BTreeMap;

/// One acquisition, ready to run.
#[derive(Debug, Clone)]
pub(super) struct Acquisition {
    /// Safe as the name of a folder, and unique whatever its case.
    pub(super) name: String,
    pub(super) naming: Naming,
    pub(super) input: String,
    pub(super) metadata: BTreeMap<String, Value>,
    pub(super) import: ImportOptions,
    pub(super) solver: Options,
    /// Empty if any of its files cannot be opened.
    pub(super) sources: Sources,
    /// A digest of all that its results depend on. It is empty for an archived one.
    pub(super) stamp: String,
    /// Whether its input is gone, and only its results are left.
    pub(super) is_archived: bool,
}

impl Acquisition {
    pub(super) fn current_ma(&self) -> Option<f64> {
        self.metadata
            .get(CURRENT)?
            .as_f64()
            .filter(|&current| current > 0.0)
    }

    /// Its import, unless it is Parquet already.
    pub(super) fn import_to(&self, dataset: Location) -> Result<Option<Import>> {
        let input = Location::parse(&self.input)?;
        if is_table(input.file_name())
            || !input.exists()? && input.list()?.iter().any(|entry| is_table(&entry.name))
        {
            return Ok(None);
        }
        let mut import = Import::new(input, dataset);
        import.options = self.import.clone();
        import.options.opd_step_nm = import.options.opd_step_nm.or(self.solver.opd_step_nm);
        Ok(Some(import))
    }

    /// Stamps of the files that its interferograms come from. They are the same on every machine.
    pub(super) fn read_sources(&self) -> Result<Sources> {
        let input = Location::parse(&self.input)?;
        let Some(mut import) = self.import_to(input.clone())? else {
            let stamp = Dataset::open(&input)?.portable_stamp()?;
            return Ok(Sources::from([(self.input.clone(), stamp)]));
        };
        let paths = import.options.files().map(std::mem::take);
        let stamped =
            |path: String| Ok((path.clone(), Import::stamp_of(&Location::parse(&path)?)?));
        paths.chain([self.input.clone()]).map(stamped).collect()
    }

    /// Takes the stamps. If a file cannot be opened, the work on it will say why.
    pub(super) fn stamped(&self, batch: &Batch) -> Result<Self> {
        let (sources, solver_files) = match (self.read_sources(), self.solver.file_checksums()) {
            (Ok(sources), Ok(files)) => (sources, files),
            (Err(Error::Input(_)), _) | (_, Err(Error::Input(_))) => Default::default(),
            (Err(error), _) | (_, Err(error)) => return Err(error),
        };
        // Paths are left out, so that a share may be mounted anywhere.
        let mut import = self.import.clone();
        for file in import.files() {
            *file = sources.get(file).cloned().unwrap_or_default();
        }
        // JSON has no infinity, which is a level of saturation.
        let import = (
            document::set_fields(&import),
            import.saturation.map(f32::to_bits),
        );
        let solver = (
            self.solver.request(),
            solver_files,
            batch.is_direct(),
            batch.all_bins,
        );
        let own = (sources.get(&self.input), import, solver, &batch.export);
        Ok(Self {
            stamp: document::digest(&own),
            sources,
            ..self.clone()
        })
    }

    pub(super) fn archived(member: &Member) -> Self {
        Self {
            name: member.name.clone(),
            naming: Naming::Literal,
            input: member.input.clone(),
            metadata: member.metadata.clone(),
            import: ImportOptions::default(),
            solver: Options::default(),
            sources: member.sources.clone(),
            stamp: String::new(),
            is_archived: true,
        }
    }

    pub(super) fn member(&self) -> Member {
        Member {
            name: self.name.clone(),
            input: self.input.clone(),
            metadata: self.metadata.clone(),
            has_row: true,
            stamp: self.stamp.clone(),
            sources: self.sources.clone(),
        }
    }
}
