//! The work on one acquisition, which one worker does alone.

use super::exposure::{self, Truth};
use super::list::Acquisition;
use super::{Batch, Exposure, Outcome};
use crate::dataset::{Dataset, is_table};
use crate::error::catch_panic;
use crate::instrument::Import;
use crate::reconstruct::Reconstruction;
use crate::team::Execution;
use crate::{Error, Location, Result, document};
use fti_operators::finding::{Code, Finding, Verdict};

/// One acquisition of a batch.
#[derive(Clone, Copy)]
pub(super) struct Step<'a> {
    pub(super) batch: &'a Batch,
    pub(super) output: &'a Location,
    pub(super) one: &'a Acquisition,
}

impl Step<'_> {
    /// Runs `work`, and keeps its failure as the outcome. A lost store stops the batch instead,
    /// since a retry mends that.
    pub(super) fn attempt(self, work: impl FnOnce(&mut Outcome) -> Result<()>) -> Result<Outcome> {
        let Acquisition {
            name,
            input,
            metadata,
            ..
        } = self.one.clone();
        let mut outcome = Outcome {
            name,
            input,
            metadata,
            ..Outcome::default()
        };
        let internal = |text| Err(Error::internal(text).at(&self.one.input));
        match catch_panic(|| work(&mut outcome)).unwrap_or_else(internal) {
            Err(error @ (Error::Lost(_) | Error::Interrupted)) => return Err(error),
            Err(error) => {
                tracing::warn!("{} failed: {error}", outcome.name);
                outcome
                    .findings
                    .push(Finding::new(Code::Failed, Verdict::Bad, error.to_string()));
                outcome.error = Some(error);
            }
            Ok(()) => {}
        }
        outcome.verdict = Some(Verdict::of(&outcome.findings));
        Ok(outcome)
    }

    /// A digest of its options, and of the sizes and times of its files.
    pub(super) fn stamp(self) -> Result<String> {
        let files = match self.import()? {
            Some(import) => import.stamp()?,
            None => Dataset::open(&Location::parse(&self.one.input)?)?.stamp(),
        };
        Ok(document::digest(&(files, self.one)))
    }

    /// The folder of its cube below the output.
    pub(super) fn run_name(self) -> String {
        format!("runs/{}", self.one.name)
    }

    /// Imports and reconstructs it, as far as that has not been done.
    pub(super) fn reconstruct(self, workers: usize, outcome: &mut Outcome) -> Result<()> {
        let execution = Execution {
            workers,
            ..Execution::single()
        };
        let mut job = Reconstruction::new(
            self.frames(&execution, outcome)?,
            self.output.join(&self.run_name()),
        );
        (job.options, job.overwrite) = (self.one.solver.clone(), self.batch.overwrite);
        if self.batch.exposure.is_some() {
            let (dataset, survey) = exposure::survey(&job.input)?;
            job.options = Exposure::options(&dataset, &survey, &job.options)?.0;
        }
        let manifest = job.run(&execution)?;
        (outcome.run, outcome.noise_sigma, outcome.counts) =
            (Some(self.run_name()), manifest.noise_sigma, manifest.counts);
        // The import's notes are there already.
        let imported = Dataset::open(&job.input)?.metadata.findings();
        let own = manifest
            .findings
            .iter()
            .filter(|finding| !imported.contains(finding));
        outcome
            .notes
            .extend(own.map(|finding| finding.message.clone()));
        outcome.findings = manifest.findings;
        Ok(())
    }

    /// Imports it, and runs its trials.
    pub(super) fn experiment(
        self,
        exposure: &Exposure,
        truth: &Truth,
        outcome: &mut Outcome,
    ) -> Result<()> {
        let frames = self.frames(&Execution::single(), outcome)?;
        outcome.findings = Dataset::open(&frames)?.metadata.findings();
        exposure.try_scan(self.one, &frames, self.batch.seed, truth, outcome)
    }

    /// Its data set, imported first if it is raw.
    fn frames(self, execution: &Execution, outcome: &mut Outcome) -> Result<Location> {
        let Some(mut import) = self.import()? else {
            return Location::parse(&self.one.input);
        };
        import.overwrite =
            self.batch.overwrite && !import.has_made(import.stored_report().as_ref())?;
        let report = import.run(execution)?;
        if report.axes_reason.starts_with("assumed") {
            outcome.notes.push(format!(
                "The axes {} were {}.",
                report.axes, report.axes_reason
            ));
        }
        outcome.notes.extend(
            report
                .findings
                .notes
                .iter()
                .map(|note| format!("Import: {note}.")),
        );
        Ok(import.output)
    }

    /// Its import, unless it is Parquet already.
    fn import(self) -> Result<Option<Import>> {
        let input = Location::parse(&self.one.input)?;
        if is_table(input.file_name())
            || !input.exists()? && input.list()?.iter().any(|entry| is_table(&entry.name))
        {
            return Ok(None);
        }
        let mut import = Import::new(input, self.output.join("datasets").join(&self.one.name));
        import.options = self.one.import.clone();
        import.options.opd_step_nm = import.options.opd_step_nm.or(self.one.solver.opd_step_nm);
        Ok(Some(import))
    }
}
