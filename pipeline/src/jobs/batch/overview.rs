//! How a batch stands, finished or not.

use super::roster::Roster;
use super::{KIND, Manifest, Outcome, unit};
use crate::ledger::{self, Contents, Plan};
use crate::{Location, Result};
use std::cmp::Reverse;

/// What a batch has to show.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Overview {
    /// Whether it has tried all its acquisitions.
    pub finished: bool,
    /// Those that have an outcome, the worst first.
    pub acquisitions: Vec<Outcome>,
    /// The names of those that are under way or waiting.
    pub waiting: Vec<String>,
}

impl Overview {
    /// Reads a batch's output without disturbing it. `None` if it holds no batch.
    pub fn read(output: &Location) -> Result<Option<Self>> {
        let (mut acquisitions, mut waiting) = (Vec::new(), Vec::new());
        let finished = match ledger::manifest::<Contents>(output)? {
            Some(contents) if contents.kind != KIND => return Ok(None),
            Some(_) => ledger::manifest(output)?.map(Manifest::judged),
            None if Plan::read(output)?.is_some_and(|plan| plan.kind == KIND) => None,
            None => return Ok(None),
        };
        match &finished {
            Some(manifest) => acquisitions.clone_from(&manifest.acquisitions),
            None => {
                let (roster, mut stored) = (Roster::read(output)?, unit::stored(output)?);
                for member in roster.acquisitions.into_iter().filter(|own| own.has_row) {
                    let tries = stored.remove(&member.name).unwrap_or_default();
                    // An experiment's stamps go on with that of the brightest scan.
                    let is_current = |outcome: &Outcome| outcome.stamp.starts_with(&member.stamp);
                    match tries.into_iter().rfind(is_current) {
                        Some(outcome) => acquisitions.push(outcome.judged()),
                        None => waiting.push(member.name),
                    }
                }
            }
        }
        let quality = |one: &Outcome| one.error_estimate.map_or(f64::MAX, |own| own.rsnr_db);
        acquisitions.sort_by(|a, b| {
            let rank = |one: &Outcome| (Reverse(one.verdict), one.error.is_none());
            rank(a)
                .cmp(&rank(b))
                .then(quality(a).total_cmp(&quality(b)))
        });
        Ok(Some(Self {
            finished: finished.is_some(),
            acquisitions,
            waiting,
        }))
    }
}
