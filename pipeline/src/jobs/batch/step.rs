//! The work on one acquisition, which one worker does alone.

use super::acquisition::Acquisition;
use super::exposure::{self, Truth};
use super::{Batch, Exposure, Outcome, dataset_name, deadline, results, run_name};
use crate::cube::Cube;
use crate::dataset::{Dataset, DatasetWriter, Metadata};
use crate::error::{catch_panic, ensure};
use crate::instrument::{Import, Report};
use crate::process::Process;
use crate::reconstruct::{self, Reconstruction};
use crate::team::Execution;
use crate::{Error, Location, Result};
use fti_operators::finding::{Code, Finding, Verdict};

/// One acquisition of a batch.
#[derive(Clone, Copy)]
pub(super) struct Step<'a> {
    pub(super) batch: &'a Batch,
    pub(super) output: &'a Location,
    pub(super) one: &'a Acquisition,
    /// What earlier tries made of it, the newest last.
    pub(super) earlier: &'a [Outcome],
}

impl Step<'_> {
    /// Runs `work`, and keeps its failure as the outcome. A lost store stops the batch instead,
    /// since a retry mends that.
    pub(super) fn attempt(self, work: impl FnOnce(&mut Outcome) -> Result<()>) -> Result<Outcome> {
        let mut outcome = self.labelled(Outcome::default());
        let internal = |text| Err(Error::internal(text).at(&self.one.input));
        let limited = || deadline::within(self.batch.time_limit_seconds, || work(&mut outcome));
        match catch_panic(limited).unwrap_or_else(internal) {
            Err(error @ (Error::Lost(_) | Error::Interrupted)) => return Err(error),
            Err(error) => {
                let failure = Finding::new(Code::Failed, Verdict::Bad, error.to_string());
                outcome.findings.push(failure);
                outcome.error = Some(error);
            }
            Ok(()) => {}
        }
        outcome.verdict = Some(Verdict::of(&outcome.findings));
        Ok(outcome)
    }

    /// An outcome with what the job now says about the acquisition.
    pub(super) fn labelled(self, outcome: Outcome) -> Outcome {
        Outcome {
            name: self.one.name.clone(),
            input: self.one.input.clone(),
            metadata: self.one.metadata.clone(),
            archived: self.one.is_archived,
            // An input that comes back is recognised by the stamp that it had.
            stamp: match self.one.is_archived {
                true => outcome.stamp.clone(),
                false => self.one.stamp.clone(),
            },
            ..outcome
        }
    }

    /// The outcome of an earlier try, if it still holds. That spares the data set, which may be freed.
    pub(super) fn kept(self) -> Result<Option<Outcome>> {
        let is_current = |outcome: &&Outcome| {
            (outcome.stamp == self.one.stamp || self.one.is_archived)
                && outcome.error.is_none()
                && !outcome.cube.is_empty()
        };
        let Some(outcome) = self.earlier.iter().rfind(is_current) else {
            return Ok(None);
        };
        let damaged = match self.one.is_archived {
            true => outcome.damaged_cube(self.output, false)?,
            false => outcome.damaged(self.output, self.batch.overwrite)?,
        };
        Ok(damaged.is_empty().then(|| self.labelled(outcome.clone())))
    }

    pub(super) fn run(self) -> Location {
        self.output.join(&run_name(&self.one.name))
    }

    /// Makes its cube and its exports, as far as that has not been done.
    pub(super) fn complete(self, workers: usize, outcome: &mut Outcome) -> Result<()> {
        if self.one.is_archived {
            outcome.describe(Cube::open(&self.run())?.manifest());
            return Ok(());
        }
        self.check_planned()?;
        let execution = Execution {
            workers,
            ..Execution::single()
        };
        let manifest = match self.import()?.filter(|_| self.batch.is_direct()) {
            Some(import) => {
                let mut job = Process::new(import.input, self.run());
                (job.import, job.options) = (import.options, self.one.solver.clone());
                (job.all_bins, job.overwrite) = (self.batch.all_bins, self.may_replace_run()?);
                job.run(&execution)?
            }
            None => self.with_frames(&execution, outcome, |frames| {
                self.reconstruct(frames, &execution)
            })?,
        };
        outcome.describe(&manifest);
        let earlier = Vec::from_iter(self.earlier.iter().flat_map(|own| own.exports.clone()));
        for export in &self.batch.export {
            let files =
                export.write(self.output, &self.one.name, &earlier, self.batch.overwrite)?;
            outcome.exports.extend(files);
        }
        // An export that the job has dropped would pass for one of the new cube.
        for part in earlier.iter().filter(|_| self.batch.overwrite) {
            if outcome.exports.iter().all(|own| own.name != part.name) {
                part.remove_if_unchanged(self.output)?;
            }
        }
        Ok(())
    }

    fn reconstruct(
        self,
        frames: &Location,
        execution: &Execution,
    ) -> Result<reconstruct::Manifest> {
        let mut job = Reconstruction::new(frames.clone(), self.run());
        (job.options, job.overwrite) = (self.one.solver.clone(), self.may_replace_run()?);
        if self.batch.exposure.is_some() {
            let (dataset, survey) = exposure::survey(&job.input)?;
            job.options = Exposure::options(&dataset, &survey, &job.options)?.0;
        }
        job.run(execution)
    }

    /// A cube that was never finished is no result, so a file that has been mended since may replace it.
    fn may_replace_run(self) -> Result<bool> {
        let has_failed = self.earlier.last().is_some_and(|own| own.error.is_some());
        let is_finished = || self.run().join(crate::ledger::MANIFEST).exists();
        Ok(self.batch.overwrite || has_failed && !is_finished()?)
    }

    /// Fails unless this process sees the files that the first one saw when the batch began.
    fn check_planned(self) -> Result<()> {
        let now = self.one.read_sources()?;
        let changed = (now.iter()).find(|&(path, stamp)| self.one.sources.get(path) != Some(stamp));
        ensure!(
            changed.is_none(),
            "{}: it changed after the batch began, or the processes do not see the same file; run the batch again once it is complete",
            changed.map_or("", |(path, _)| path)
        );
        Ok(())
    }

    /// Imports it, and runs its trials.
    pub(super) fn experiment(
        self,
        exposure: &Exposure,
        truth: &Truth,
        outcome: &mut Outcome,
    ) -> Result<()> {
        self.check_planned()?;
        let Dataset {
            location, metadata, ..
        } = self.with_frames(&Execution::single(), outcome, Dataset::open)?;
        outcome.findings = metadata.findings();
        exposure.try_scan(self.one, &location, self.batch.seed, truth, outcome)
    }

    /// Gives `work` its data set, imported first if it is raw.
    fn with_frames<T>(
        self,
        execution: &Execution,
        outcome: &mut Outcome,
        work: impl Fn(&Location) -> Result<T>,
    ) -> Result<T> {
        let Some(mut import) = self.import()? else {
            return work(&Location::parse(&self.one.input)?);
        };
        import.overwrite =
            self.may_replace_run()? && !import.has_made(import.stored_report().as_ref())?;
        let mut attempt = |import: &Import| {
            outcome.note_import(&import.run(execution)?);
            work(&import.output)
        };
        // The data set is the batch's own. So it is made again if it is no whole one: if its
        // description is damaged, or it was begun from other frames, or a twin has it in hand.
        match attempt(&import) {
            Err(Error::Input(text))
                if text.contains(crate::dataset::NOT_FINISHED)
                    || DatasetWriter::is_unfinished(&import.output)?
                    || Metadata::read(&import.output).is_err() =>
            {
                import.overwrite = true;
                attempt(&import)
            }
            other => other,
        }
    }

    fn import(self) -> Result<Option<Import>> {
        self.one
            .import_to(self.output.join(&dataset_name(&self.one.name)))
    }
}

impl Outcome {
    fn note_import(&mut self, report: &Report) {
        let axes = format!("The axes {} were {}.", report.axes, report.axes_reason);
        self.notes = Vec::from_iter(report.axes_reason.starts_with("assumed").then_some(axes));
    }

    fn describe(&mut self, run: &reconstruct::Manifest) {
        (self.run, self.cube) = (Some(run_name(&self.name)), results::digest(&run.parts));
        (self.noise_sigma, self.error_estimate) = (run.noise_sigma, run.error_estimate);
        (self.counts, self.findings) = (run.counts.clone(), run.findings.clone());
        let messages = run.findings.iter().map(|finding| finding.message.clone());
        self.notes.extend(messages);
    }
}
