//! Shares the acquisitions out, and writes what came of them.
//!
//! Each acquisition is one unit. Its import and its reconstruction resume by themselves. Its
//! trials are kept in the unit's file, under a stamp of all that they depend on.

use super::exposure::Truth;
use super::list::Acquisition;
use super::step::Step;
use super::trade::{NoiseFit, Trade};
use super::unit::{decode, encode};
use super::{Batch, Experiment, Exposure, Manifest, Outcome};
use crate::error::ensure;
use crate::ledger::{self, Ledger, Part, Plan};
use crate::runtime::wire::AsStored;
use crate::store::concurrently;
use crate::team::{self, Execution, Team};
use crate::{Error, Location, Result, document};
use fti_operators::internal::Collective;
use serde_json::{Map, Value};
use std::sync::OnceLock;
use std::time::Instant;

const KIND: &str = "batch";
const FOLDER: &str = "acquisitions";
const SUMMARY: &str = "summary.csv";
const TRIALS: &str = "trials.csv";

/// What all workers of a process share.
struct Run<'a> {
    batch: &'a Batch,
    output: Location,
    acquisitions: Vec<Acquisition>,
    /// One for each acquisition; empty for one that cannot be opened.
    stamps: Vec<String>,
    truth: OnceLock<Result<Truth>>,
    start: Instant,
}

impl Batch {
    /// Does what is missing. An acquisition that fails does not stop the others: see
    /// [`Manifest::verdict`]. A rerun tries it again.
    pub fn run(&self, execution: &Execution) -> Result<Manifest> {
        let _job = execution.begin()?;
        let run = Run::new(self)?;
        let names: Vec<&str> = run
            .acquisitions
            .iter()
            .map(|one| one.name.as_str())
            .collect();
        let plan = serde_json::json!({
            "job": [KIND, self.identity(), self.overwrite],
            crate::cluster::LISTING: names,
        });
        team::resume(execution, &plan, || run.finished(), |team| run.on(team))
    }

    /// Checks the job, and returns the name and the input of each acquisition. Nothing is written.
    pub fn list(&self) -> Result<Vec<(String, String)>> {
        Ok(Run::new(self)?
            .acquisitions
            .into_iter()
            .map(|one| (one.name, one.input))
            .collect())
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

impl<'a> Run<'a> {
    fn new(batch: &'a Batch) -> Result<Self> {
        let start = Instant::now();
        ensure!(!batch.output.is_empty(), "the batch has no `output`");
        batch.solver.validate()?;
        let output = Location::parse(&batch.output)?;
        let acquisitions = batch.acquisitions(&output)?;
        batch
            .exposure
            .iter()
            .try_for_each(|exposure| exposure.validate(&acquisitions))?;
        let stamps = concurrently(&acquisitions, |one| {
            match (Step {
                batch,
                output: &output,
                one,
            })
            .stamp()
            {
                Err(Error::Input(_)) => Ok(String::new()),
                other => other,
            }
        })?;
        Ok(Self {
            batch,
            output,
            acquisitions,
            stamps,
            truth: OnceLock::new(),
            start,
        })
    }

    fn step(&self, index: usize) -> Step<'_> {
        Step {
            batch: self.batch,
            output: &self.output,
            one: &self.acquisitions[index],
        }
    }

    fn stamp(&self) -> String {
        document::digest(&(&self.stamps, self.batch.identity()))
    }

    fn finished(&self) -> Result<Option<Manifest>> {
        let stored = ledger::manifest::<Manifest>(&self.output).ok().flatten();
        let Some(manifest) =
            stored.filter(|stored| stored.stamp == self.stamp() && stored.verdict().is_ok())
        else {
            return Ok(None);
        };
        let runs = manifest
            .acquisitions
            .iter()
            .filter_map(|one| one.run.as_ref())
            .map(|run| self.output.join(run));
        for folder in runs.chain([self.output.clone()]) {
            let Ok(Some(ledger::Contents { parts, .. })) = ledger::manifest(&folder) else {
                return Ok(None);
            };
            if !ledger::damaged(&folder, &parts, false)?.is_empty() {
                return Ok(None);
            }
        }
        tracing::info!("{} is finished already", self.output);
        Ok(Some(manifest.judged()))
    }

    fn on(&self, team: &mut Team) -> Result<Manifest> {
        let Self { batch, output, .. } = self;
        let count = self.acquisitions.len();
        let plan = Plan {
            kind: KIND.into(),
            identity: batch.identity(),
            folder: FOLDER.into(),
            units: count as u64,
        };
        let extras = ledger::Extras {
            files: &[SUMMARY, TRIALS],
            edition: Some(self.stamp()),
        };
        let ledger = Ledger::open_with(team, output, plan, extras, batch.overwrite)?;
        let threads = team.peers() / team.processes();
        let brightest = batch
            .exposure
            .as_ref()
            .map(|_| self.reconstruct_brightest(team, threads))
            .transpose()?;

        // With fewer acquisitions than workers, each gets several threads.
        let workers = (team.peers() / count).clamp(1, threads);
        let done = team.delegate("acquisitions", count as u64, 1, |unit, cores| {
            let step = self.step(unit as usize);
            let outcome = match batch.exposure.as_ref().zip(brightest) {
                Some((exposure, brightest)) => {
                    cores.compute(|| self.experiment(&ledger, unit, exposure, brightest))?
                }
                None => {
                    cores.compute(|| step.attempt(|outcome| step.reconstruct(workers, outcome)))?
                }
            };
            Ok((
                ledger.put(FOLDER, unit, encode(&outcome)?)?,
                AsStored(outcome),
            ))
        })?;
        ledger::conclude(team, || self.commit(&ledger, done, brightest))
    }

    /// Reconstructs the scan with the highest current that can be read, and returns its place.
    fn reconstruct_brightest(&self, team: &mut Team, threads: usize) -> Result<usize> {
        let currents = self
            .acquisitions
            .iter()
            .enumerate()
            .filter_map(|(index, one)| Some((index, one.current_ma()?)));
        let mut order: Vec<(usize, f64)> = currents.collect();
        order.sort_by(|a, b| b.1.total_cmp(&a.1));
        let mut first_error = None;
        for (index, _) in order {
            let step = self.step(index);
            let reconstruct = |_, _: &_| {
                Ok(step
                    .attempt(|outcome| step.reconstruct(threads, outcome))?
                    .error)
            };
            match team
                .share_out("the brightest scan", 1, 1, reconstruct)?
                .swap_remove(0)
            {
                Some(error) => first_error = first_error.or(Some(error)),
                None => return Ok(index),
            }
        }
        Err(first_error
            .unwrap_or(Error::Interrupted)
            .at("no scan could be reconstructed"))
    }

    fn experiment(
        &self,
        ledger: &Ledger,
        unit: u64,
        exposure: &Exposure,
        brightest: usize,
    ) -> Result<Outcome> {
        let (step, truth_run) = (self.step(unit as usize), self.step(brightest).run_name());
        let stamp = format!("{}-{}", self.stamps[unit as usize], self.stamps[brightest]);
        let kept = ledger
            .kept(FOLDER, unit)?
            .and_then(|(_, bytes)| decode(bytes));
        if let Some(outcome) = kept.filter(|kept| kept.stamp == stamp && kept.error.is_none()) {
            return Ok(outcome);
        }
        let truth = self
            .truth
            .get_or_init(|| Truth::read(&self.output.join(&truth_run)))
            .as_ref()
            .map_err(Error::clone)?;
        let outcome = step.attempt(|outcome| step.experiment(exposure, truth, outcome))?;
        Ok(Outcome {
            stamp,
            run: (unit as usize == brightest).then_some(truth_run),
            ..outcome
        })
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
        let experiment =
            self.batch
                .exposure
                .as_ref()
                .zip(brightest)
                .map(|(exposure, brightest)| {
                    let sigmas = self
                        .acquisitions
                        .iter()
                        .zip(&outcomes)
                        .filter_map(|(one, outcome)| one.current_ma().zip(outcome.noise_sigma));
                    let trials = || outcomes.iter().flat_map(|outcome| &outcome.trials);
                    Experiment {
                        exposure: exposure.clone(),
                        truth: outcomes[brightest].name.clone(),
                        noise: NoiseFit::through(&sigmas.collect::<Vec<_>>()),
                        trades: exposure
                            .reference_ma
                            .iter()
                            .filter_map(|&budget| Trade::best(budget, trials()))
                            .collect(),
                    }
                });
        let mut manifest = Manifest {
            kind: KIND.into(),
            fti_version: env!("CARGO_PKG_VERSION").into(),
            settings: self.batch.identity(),
            acquisitions: outcomes,
            verdict: None,
            findings: Vec::new(),
            experiment,
            seconds: self.start.elapsed().as_secs_f64(),
            stamp: self.stamp(),
            parts,
        }
        .judged();
        let trials = brightest
            .map(|_| Ok::<_, Error>((TRIALS, manifest.trials()?)))
            .transpose()?;
        for (name, bytes) in [(SUMMARY, manifest.summary()?)].into_iter().chain(trials) {
            manifest.parts.push(ledger.put_named(name, bytes)?);
        }
        ledger.commit(&manifest.parts, &manifest).map(|()| manifest)
    }
}
