//! Shares the acquisitions out, and writes what came of them.
//!
//! Each acquisition is one unit. Its import and its reconstruction resume by themselves. Its
//! outcome is kept in the unit's file, under a stamp of all that it depends on.

use super::acquisition::Acquisition;
use super::exposure::Truth;
use super::list::List;
use super::step::Step;
use super::{Batch, FOLDER, KIND, Manifest, Outcome, roster, unit};
use crate::ledger::{self, Extras, Ledger, Part, Plan};
use crate::runtime::wire::AsStored;
use crate::store::concurrently;
use crate::team::{self, Execution, Team};
use crate::{Location, Result, document};
use fti_operators::finding::Verdict;
use fti_operators::internal::Collective;
use serde_json::{Map, Value};
use std::collections::BTreeMap;
use std::sync::OnceLock;
use std::time::Instant;

const SUMMARY: &str = "summary.csv";
const TRIALS: &str = "trials.csv";
const METRICS: &str = "metrics.prom";

/// Writes the pages, which the `fti` command knows how to draw.
#[doc(hidden)]
pub trait Reporter: Sync {
    /// Called by the worker that has finished an acquisition's run.
    fn on_run(&self, _run: &Location) -> Result<()> {
        Ok(())
    }

    /// Called when the batch is finished, before any process returns.
    fn on_batch(&self, _output: &Location) -> Result<()> {
        Ok(())
    }
}

impl Reporter for () {}

/// What all workers of a process share.
pub(super) struct Run<'a> {
    pub(super) batch: &'a Batch,
    pub(super) output: Location,
    /// As this process found it.
    found: List,
    /// The same with the stamps that the first process took, once the team has met.
    agreed: OnceLock<Vec<Acquisition>>,
    earlier: BTreeMap<String, Vec<Outcome>>,
    pub(super) truth: OnceLock<Result<Truth>>,
    report: &'a dyn Reporter,
    start: Instant,
}

impl Batch {
    /// Does what is missing. An acquisition that fails does not stop the others: see
    /// [`Manifest::verdict`]. A rerun tries it again.
    pub fn run(&self, execution: &Execution) -> Result<Manifest> {
        self.run_reporting(execution, &())
    }

    /// The same, with pages.
    #[doc(hidden)]
    pub fn run_reporting(&self, execution: &Execution, report: &dyn Reporter) -> Result<Manifest> {
        let (_job, start) = (execution.begin()?, Instant::now());
        let output = self.validate()?;
        let run = Run {
            batch: self,
            found: self.acquisitions(&output)?,
            agreed: OnceLock::new(),
            earlier: unit::stored(&output)?,
            output,
            truth: OnceLock::new(),
            report,
            start,
        };
        let names = Vec::from_iter(run.acquisitions().iter().map(|one| &one.name));
        let shared = (&self.export, &run.found.roster.solver_files, self.overwrite);
        let plan = serde_json::json!({
            "job": [KIND, self.identity(), shared],
            crate::cluster::LISTING: names,
        });
        team::resume(execution, &plan, || run.finished(), |team| run.on(team))
    }

    /// Checks the job, and returns the name and the input of each acquisition. Nothing is written.
    pub fn list(&self) -> Result<Vec<(String, String)>> {
        let all = self
            .acquisitions(&self.validate()?)?
            .acquisitions
            .into_iter();
        let present = all.filter(|one| !one.is_archived);
        Ok(present.map(|one| (one.name, one.input)).collect())
    }

    /// The shared settings. Acquisitions may come and go, and each guards its own results.
    fn identity(&self) -> Map<String, Value> {
        let mut import = self.import.clone();
        import
            .files()
            .for_each(|file| *file = file.rsplit('/').next().unwrap_or_default().to_owned());
        let import = document::fields(&import);
        let mut identity = self.solver.request();
        identity.extend(
            import
                .into_iter()
                .map(|(key, value)| (format!("import.{key}"), value)),
        );
        identity.insert("process".into(), self.is_direct().into());
        identity.insert("model_from".into(), self.model_from.clone().into());
        identity.insert("all_bins".into(), self.all_bins.into());
        if let Some(exposure) = &self.exposure {
            identity.extend([
                ("exposure".into(), document::to_value(exposure)),
                ("seed".into(), self.seed.into()),
            ]);
        }
        identity.retain(|_, value| !value.is_null() && *value != false);
        identity
    }
}

impl Run<'_> {
    pub(super) fn acquisitions(&self) -> &[Acquisition] {
        self.agreed.get().unwrap_or(&self.found.acquisitions)
    }

    pub(super) fn step(&self, index: usize) -> Step<'_> {
        let one = &self.acquisitions()[index];
        Step {
            batch: self.batch,
            output: &self.output,
            one,
            earlier: self.earlier.get(&one.name).map_or(&[], Vec::as_slice),
        }
    }

    fn stamp(&self) -> String {
        let rows = self.acquisitions().iter();
        let rows =
            Vec::from_iter(rows.map(|one| (&one.name, &one.input, &one.metadata, &one.stamp)));
        document::digest(&(rows, self.batch.identity()))
    }

    fn finished(&self) -> Result<Option<Manifest>> {
        let stored: Option<Manifest> = ledger::usable_manifest(&self.output, self.batch.overwrite)?;
        let Some(manifest) =
            stored.filter(|stored| stored.stamp == self.stamp() && stored.verdict().is_ok())
        else {
            return Ok(None);
        };
        let mut damaged = concurrently(&manifest.acquisitions, |one| match one.archived {
            true => Ok(Vec::new()),
            false => one.damaged(&self.output, self.batch.overwrite),
        })?;
        damaged.push(ledger::damaged(&self.output, &manifest.parts, false)?);
        if damaged.iter().any(|names| !names.is_empty()) {
            return Ok(None);
        }
        tracing::info!("{} is finished already", self.output);
        self.report.on_batch(&self.output)?;
        Ok(Some(manifest.judged()))
    }

    /// Takes the output, for the inputs as the first process saw them.
    fn claim(&self, team: &mut Team) -> Result<Ledger> {
        let own = self.found.acquisitions.iter();
        let stamps = team.lead(|| {
            let stamps = own
                .clone()
                .map(|one| (one.stamp.clone(), one.sources.clone()));
            Ok(Vec::from_iter(stamps))
        })?;
        self.agreed.get_or_init(|| {
            let agreed = own.zip(stamps).map(|(one, (stamp, sources))| Acquisition {
                stamp,
                sources,
                ..one.clone()
            });
            agreed.collect()
        });
        let plan = Plan {
            kind: KIND.into(),
            identity: self.batch.identity(),
            folder: FOLDER.into(),
            units: self.acquisitions().len() as u64,
        };
        let extras = Extras {
            files: &[SUMMARY, TRIALS, METRICS],
            edition: Some(self.stamp()),
        };
        let ledger = Ledger::open_with(team, &self.output, plan, extras, self.batch.overwrite)?;
        team.lead(|| ledger.put_note(roster::NAME, self.found.roster.encode()))?;
        Ok(ledger)
    }

    fn on(&self, team: &mut Team) -> Result<Manifest> {
        let (ledger, count) = (self.claim(team)?, self.acquisitions().len());
        let threads = team.peers() / team.processes();
        let experiment = match &self.batch.exposure {
            Some(exposure) => Some((exposure, self.reconstruct_brightest(team, threads)?)),
            None => None,
        };
        let teacher = self.teach(team, threads)?;

        // With fewer acquisitions to do than workers, each gets several threads.
        let is_new = |one: &&Acquisition| !one.is_archived && !self.earlier.contains_key(&one.name);
        let to_do = match self.acquisitions().iter().filter(is_new).count() {
            0 => count.max(1),
            new => new,
        };
        let workers = (team.peers() / to_do).clamp(1, threads);
        let done = team.delegate("acquisitions", count as u64, 1, |unit, cores| {
            let outcome = cores.compute(|| {
                let start = Instant::now();
                let (outcome, was_kept) = match experiment {
                    Some((exposure, brightest)) => {
                        self.trials(unit as usize, exposure, brightest)?
                    }
                    None => {
                        let step = self.step(unit as usize);
                        let pupil = teacher.as_ref().and_then(|own| own.pupil(step.one));
                        let one = pupil.as_ref().unwrap_or(step.one);
                        self.complete(Step { one, ..step }, workers)?
                    }
                };
                log(&outcome, was_kept, start.elapsed().as_secs_f64());
                Ok(outcome)
            })?;
            let part = ledger.put(FOLDER, unit, unit::encode(&outcome)?)?;
            Ok((part, AsStored(outcome)))
        })?;
        let brightest = experiment.map(|(_, brightest)| brightest);
        ledger::conclude(team, || self.commit(&ledger, done, brightest))
    }

    /// An acquisition's outcome, and whether it is that of an earlier try.
    pub(super) fn complete(&self, step: Step, workers: usize) -> Result<(Outcome, bool)> {
        if let Some(outcome) = step.kept()? {
            return Ok((outcome, true));
        }
        let outcome = step.attempt(|outcome| step.complete(workers, outcome))?;
        if outcome.run.is_some() {
            self.report.on_run(&step.run())?;
        }
        Ok((outcome, false))
    }

    fn commit(
        &self,
        ledger: &Ledger,
        done: Vec<(Part, AsStored<Outcome>)>,
        brightest: Option<usize>,
    ) -> Result<Manifest> {
        let (parts, outcomes): (Vec<Part>, Vec<Outcome>) = done
            .into_iter()
            .map(|(part, AsStored(outcome))| (part, outcome))
            .unzip();
        let mut manifest = Manifest {
            kind: KIND.into(),
            fti_version: env!("CARGO_PKG_VERSION").into(),
            settings: self.batch.identity(),
            experiment: brightest.and_then(|brightest| self.experiment(&outcomes, brightest)),
            acquisitions: outcomes,
            verdict: None,
            findings: Vec::new(),
            warnings: Vec::new(),
            seconds: self.start.elapsed().as_secs_f64(),
            stamp: self.stamp(),
            parts,
        }
        .judged();
        let trials = brightest.map(|_| (TRIALS, manifest.trials()));
        for (name, bytes) in [(SUMMARY, manifest.summary())].into_iter().chain(trials) {
            manifest.parts.push(ledger.put_named(name, bytes?)?);
        }
        ledger.put_note(METRICS, manifest.metrics(self.output.file_name()))?;
        ledger.commit(&manifest.parts, &manifest)?;
        self.report.on_batch(&self.output).map(|()| manifest)
    }
}

/// The one event of an acquisition. What an earlier try did is told only with `--verbose`.
fn log(outcome: &Outcome, was_kept: bool, seconds: f64) {
    let (name, input, status) = (
        outcome.name.as_str(),
        outcome.input.as_str(),
        outcome.status(),
    );
    let (verdict, reason) = (outcome.verdict.unwrap_or(Verdict::Bad), outcome.reason());
    let estimated_rsnr_db = outcome.error_estimate.map(|estimate| estimate.rsnr_db);
    macro_rules! event {
        ($level:ident, $($message:tt)+) => {
            tracing::$level!(
                event = "acquisition", name, input, status, verdict = verdict.name(),
                reason, estimated_rsnr_db, seconds, $($message)+
            )
        };
    }
    match verdict {
        _ if was_kept => event!(debug, "{name} is done already"),
        _ if outcome.error.is_some() => event!(warn, "{name} failed: {reason}"),
        Verdict::Good => event!(info, "{name} is good"),
        _ => event!(warn, "{name} is {verdict}: {reason}"),
    }
}
