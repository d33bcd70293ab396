//! A time-lapse, a z-stack or a plate in one file, as acquisitions that the workers share out.
//!
//! Each acquisition is a [`Process`] of its own below `runs/`, which resumes by itself. The
//! brightest of each channel goes first, and learns its spectra together with the next brightest if
//! its own frames leave them open. The others keep those spectra and fit only their own
//! instrument. So a component means the same throughout, and dim acquisitions need not learn it.

mod joined;
mod manifest;

pub use manifest::{Acquisition, SeriesManifest};

use super::Process;
use crate::error::contain;
use crate::instrument::{Opened, Place, Reused};
use crate::ledger::{self, Extras, Ledger, Plan};
use crate::runtime::wire::AsStored;
use crate::team::{self, Execution, Team};
use crate::{Error, Result, document};
use fti_operators::finding::{Code, Finding, Verdict};
use fti_operators::internal::Collective;
use manifest::KIND;
use std::collections::BTreeMap;
use std::sync::Arc;

const FOLDER: &str = "runs";
/// The brightest acquisition is looked for among so many, evenly spread.
const MAX_CANDIDATES: usize = 32;
/// So many others may add to its spectra. Each takes about half the time of learning alone.
const MAX_COMPANIONS: usize = 9;

/// All acquisitions of one file or folder.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Series {
    /// Whether each acquisition learns its own spectra, as when wells hold different dyes.
    pub separate_models: bool,
    job: Process,
    opened: Arc<Opened>,
    places: Vec<Place>,
    /// That of the input, from before it was opened.
    input_stamp: String,
}

/// What came of an acquisition, and whether it has a model to share.
type Outcome = (Acquisition, bool);

impl Series {
    /// The series in a job's input, or `None` if its options leave no more than one acquisition.
    pub fn of(job: &Process) -> Result<Option<Self>> {
        let job = job.settled()?;
        let input_stamp = job.as_import().stamp()?;
        let opened = Arc::new(Opened::new(&job.input, &job.import)?);
        let places = opened.places()?;
        Ok((places.len() > 1).then_some(Self {
            separate_models: false,
            job,
            opened,
            places,
            input_stamp,
        }))
    }

    /// Does what is missing. An acquisition that fails does not stop the others: see
    /// [`SeriesManifest::check`]. A rerun tries it again.
    pub fn run(&self, execution: &Execution) -> Result<SeriesManifest> {
        let _job = execution.begin()?;
        ledger::check_apart(&self.job.input, &self.job.output)?;
        let mut identity = self.job.request();
        identity.extend([
            (
                "tables".into(),
                document::to_value(&self.job.options.table_checksums()?),
            ),
            ("separate_models".into(), self.separate_models.into()),
            ("input".into(), self.input_stamp.clone().into()),
        ]);
        let plan = Plan {
            kind: KIND.into(),
            identity,
            folder: "acquisitions".into(),
            units: 0,
        };
        let (agreed, stamp) = (document::to_value(&plan), document::digest(&plan));
        team::resume(
            execution,
            &agreed,
            || self.finished(&stamp),
            |team| self.on(team, plan.clone(), &stamp, execution),
        )
    }

    fn finished(&self, stamp: &str) -> Result<Option<SeriesManifest>> {
        let output = &self.job.output;
        let stored = SeriesManifest::read(output).ok().flatten();
        let Some(series) = stored.filter(|own| own.stamp == stamp && own.check().is_ok()) else {
            return Ok(None);
        };
        let mut damaged = ledger::damaged(output, &series.parts, false)?;
        damaged.extend(series.damaged_runs(output, false)?);
        if !damaged.is_empty() {
            return Ok(None);
        }
        tracing::info!("{output} is finished already");
        Ok(Some(series))
    }

    fn on(
        &self,
        team: &mut Team,
        plan: Plan,
        stamp: &str,
        execution: &Execution,
    ) -> Result<SeriesManifest> {
        let brightest = team.lead(|| self.brightest_of_each_channel())?;
        let first = Vec::from_iter(brightest.iter().map(|channel| channel[0]));
        let extras = Extras {
            files: &joined::NAMES,
            ..Extras::default()
        };
        let ledger = Ledger::open_with(team, &self.job.output, plan, extras, self.job.overwrite)?;
        let (peers, threads) = (team.peers(), team.peers() / team.processes());
        // With fewer acquisitions than workers, each gets several threads.
        let alone = |count: usize| Execution {
            workers: (peers / count.max(1)).clamp(1, threads),
            cancellation: execution.cancellation.clone(),
            ..Execution::single()
        };
        let learned = team.share_out(
            "the brightest acquisition",
            first.len() as u64,
            1,
            |unit, cores| {
                let mut places = brightest[unit as usize].iter().map(|&at| &self.places[at]);
                let place = places.next().expect("a channel has an acquisition");
                let mut job = self.member(place);
                if !self.separate_models && job.options.model.is_none() {
                    job.companions = places.cloned().collect();
                }
                cores
                    .compute(|| self.attempt(job, place, None, &alone(first.len())))
                    .map(AsStored)
            },
        )?;
        let rest = Vec::from_iter((0..self.places.len()).filter(|index| !first.contains(index)));
        let others = team.delegate("acquisitions", rest.len() as u64, 1, |unit, cores| {
            let place = &self.places[rest[unit as usize]];
            let teacher = learned.iter().find_map(|AsStored((one, has_model))| {
                (*has_model && one.place.channel == place.channel).then_some(&one.place)
            });
            let teacher = teacher.filter(|_| !self.separate_models);
            cores
                .compute(|| self.attempt(self.member(place), place, teacher, &alone(rest.len())))
                .map(AsStored)
        })?;
        ledger::conclude(team, || {
            let all = learned.into_iter().chain(others);
            let mut series = self.manifest(all.map(|AsStored((one, _))| one).collect(), stamp);
            self.job.as_import().check_unchanged(&self.input_stamp)?;
            joined::write(&ledger, &mut series)?;
            ledger.commit(&series.parts, &series).map(|()| series)
        })
    }

    /// The numbers of the brightest acquisitions, in that order. Options that suit none of them are
    /// refused here, before anything is written.
    fn brightest_of_each_channel(&self) -> Result<Vec<Vec<usize>>> {
        let mut channels = BTreeMap::<_, Vec<usize>>::new();
        for (index, place) in self.places.iter().enumerate() {
            channels.entry(place.channel).or_default().push(index);
        }
        let mut first = Vec::new();
        for members in channels.values() {
            let mut ranked = Vec::new();
            for &index in members
                .iter()
                .step_by(members.len().div_ceil(MAX_CANDIDATES))
            {
                match self.opened.brightness(&self.places[index]) {
                    Ok(mean) if !mean.is_nan() => ranked.push((mean, index)),
                    Ok(_) | Err(Error::Input(_)) => {}
                    Err(error) => return Err(error),
                }
            }
            ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
            ranked.resize(ranked.len().clamp(1, 1 + MAX_COMPANIONS), (0.0, members[0]));
            first.push(Vec::from_iter(ranked.into_iter().map(|(_, index)| index)));
        }
        let checks = first
            .iter()
            .map(|channel| self.member(&self.places[channel[0]]).memory_bytes(1, 1));
        checks.reduce(|a, b| a.or(b)).transpose().and(Ok(first))
    }

    /// Such as `runs/well-B2_time-07`, with the indices padded so that the folders sort.
    fn run_name(&self, place: &Place) -> String {
        let width = (self.places.len() - 1).to_string().len();
        let text = place.to_string();
        let parts = text.split(',').filter_map(|part| part.split_once('='));
        let parts = parts.map(|(axis, index)| match axis {
            "well" => format!("{axis}-{index}"),
            _ => format!("{axis}-{index:0>width$}"),
        });
        format!("{FOLDER}/{}", Vec::from_iter(parts).join("_"))
    }

    fn member(&self, place: &Place) -> Process {
        let mut job = self.job.clone();
        job.output = job.output.join(&self.run_name(place));
        (job.import.at, job.import.channel) = (Some(place.clone()), None);
        job.import.opened = Reused(Some(Arc::clone(&self.opened)));
        job
    }

    /// Keeps a failure as the outcome. A lost store stops the series, since a retry mends that.
    fn attempt(
        &self,
        mut job: Process,
        place: &Place,
        teacher: Option<&Place>,
        execution: &Execution,
    ) -> Result<Outcome> {
        let teacher = teacher.filter(|_| job.options.model.is_none());
        if let Some(teacher) = teacher {
            job.options.model = Some(self.member(teacher).output.to_string());
        }
        let (findings, has_model, error) = match contain(|| job.run(execution)) {
            Ok(manifest) => (manifest.findings, manifest.components.is_some(), None),
            Err(error @ (Error::Lost(_) | Error::Interrupted)) => return Err(error),
            Err(error) => {
                tracing::warn!("{place} failed: {error}");
                let finding = Finding::new(Code::Failed, Verdict::Bad, error.to_string());
                (vec![finding], false, Some(error))
            }
        };
        let one = Acquisition {
            place: place.clone(),
            run: error.is_none().then(|| self.run_name(place)),
            model_from: teacher.filter(|_| has_model).cloned(),
            verdict: Verdict::of(&findings),
            findings,
            error,
        };
        Ok((one, has_model))
    }

    fn manifest(&self, mut acquisitions: Vec<Acquisition>, stamp: &str) -> SeriesManifest {
        acquisitions.sort_by(|a, b| a.place.cmp(&b.place));
        let placed = acquisitions.iter().flat_map(|one| {
            let own = one
                .findings
                .iter()
                .filter(|finding| finding.needs_attention());
            own.map(|own| {
                Finding::new(
                    own.code,
                    own.verdict,
                    format!("At {}: {}", one.place, own.message),
                )
            })
        });
        let (findings, metadata) = (Vec::from_iter(placed), self.opened.array.metadata());
        SeriesManifest {
            kind: KIND.into(),
            fti_version: env!("CARGO_PKG_VERSION").into(),
            input: self.job.input.to_string(),
            axes: self.opened.axes.to_string(),
            z_step_um: metadata.z_step_um,
            time_step_s: metadata.time_step_s,
            acquisitions,
            verdict: Verdict::of(&findings),
            warnings: findings.iter().map(|own| own.message.clone()).collect(),
            findings,
            files: Vec::new(),
            stamp: stamp.into(),
            parts: Vec::new(),
        }
    }
}
