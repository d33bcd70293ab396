//! The statistics of a sweep that is under way or was cut short, from the trials that it has stored.
//!
//! The sweep need not be alive, and is not disturbed. A point that has all its trials shows the
//! very numbers that the finished sweep will.

use super::record::{self, Failure, Record};
use super::{KIND, Row, Statistics, Summary, columns, schedule, summary};
use crate::ledger::{MANIFEST, Part, Plan};
use crate::store::concurrently;
use crate::{Location, Result};
use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

impl Summary {
    /// The unfinished sweep at a location, or `None` if it holds none. It reads all stored trials.
    ///
    /// Only points that have a trial are listed, in the order in which the sweep reaches them.
    /// `trials` is the most that any has, and the first warning says how far the sweep is.
    pub fn so_far(run: &Location) -> Result<Option<Self>> {
        if run.join(MANIFEST).exists()? {
            return Ok(None);
        }
        let Some(plan) = Plan::read(run)?.filter(|plan| plan.kind == KIND) else {
            return Ok(None);
        };
        let settings = Mutex::new(BTreeMap::new());
        let read = |part: &Part| {
            // A damaged file will be done again, and `inspect` names it.
            let Some(bytes) = part.read(run)? else {
                return Ok(None);
            };
            let batches = columns::decode(bytes)?;
            let mut settings = settings.lock().unwrap_or_else(PoisonError::into_inner);
            record::add_settings(&batches, &mut settings)?;
            record::of_batches(&batches).map(Some)
        };
        let files = concurrently(&schedule::files(run, &plan.tag())?, |part| {
            read(part).map_err(|error| error.at(run.join(&part.name)))
        })?;
        let units = files.iter().flatten().count();
        let mut settings = settings
            .into_inner()
            .unwrap_or_else(PoisonError::into_inner);

        // By trial, since two runs with different grids may have made one twice.
        let mut points = Vec::<(String, BTreeMap<u32, Record>)>::new();
        let mut places = BTreeMap::new();
        for (key, record) in files.into_iter().flatten().flatten() {
            let case = *places.entry(key).or_insert_with_key(|key| {
                points.push((key.clone(), BTreeMap::new()));
                points.len() - 1
            });
            points[case]
                .1
                .insert(record.trial, Record { case, ..record });
        }
        let counts = || points.iter().map(|(_, trials)| trials.len());
        let failure = Failure::first(points.iter().flat_map(|(_, trials)| trials.values()));
        let rows = Vec::from_iter(points.iter().map(|(key, trials)| Row {
            point: key.clone(),
            settings: settings.remove(key).unwrap_or_default(),
            statistics: Statistics::of_records(trials.values()),
        }));
        let mut warnings = vec![format!(
            "This sweep is not finished. These are the statistics of its {} trials so far, from {units} of {} units.",
            counts().sum::<usize>(),
            plan.units
        )];
        let findings = summary::findings(&rows, failure.as_ref());
        warnings.extend(findings.iter().map(|finding| finding.message.clone()));
        let identity = |key| plan.identity.get(key).cloned().unwrap_or_default();
        Ok(Some(Self {
            kind: KIND.into(),
            fti_version: env!("CARGO_PKG_VERSION").into(),
            scene: identity("scene"),
            seed: identity("seed").as_u64().unwrap_or_default(),
            trials: counts().max().unwrap_or(0) as u32,
            findings,
            warnings,
            rows,
            ..Self::default()
        }))
    }
}
