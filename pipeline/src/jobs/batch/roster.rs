//! `names.json`: every name that a batch has ever given, and what it was given to.

use super::{KIND, Outcome, unit};
use crate::ledger::Plan;
use crate::{Location, Result, document};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::collections::BTreeMap;

pub(super) const NAME: &str = "names.json";
const VERSION: u64 = 1;

/// A stamp of each file that is read, by its path.
pub(crate) type Sources = BTreeMap<String, String>;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Roster {
    /// The files that the shared `[solver]` names.
    pub(super) solver_files: Sources,
    pub(crate) acquisitions: Vec<Member>,
    /// Whether it was put together from the outcomes of a batch that kept none.
    #[serde(skip)]
    pub(super) is_recovered: bool,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Member {
    pub(crate) name: String,
    pub(crate) input: String,
    pub(super) metadata: BTreeMap<String, Value>,
    /// Whether the batch now has a row for it.
    pub(super) has_row: bool,
    /// That of the outcome which is awaited.
    pub(super) stamp: String,
    /// Its input, and the other files of its import.
    pub(crate) sources: Sources,
}

impl Roster {
    pub(crate) fn read(output: &Location) -> Result<Self> {
        if let Some(roster) = document::read(&output.join(NAME), VERSION)? {
            return Ok(roster);
        }
        let member = |outcome: Outcome| Member {
            name: outcome.name,
            input: outcome.input,
            metadata: outcome.metadata,
            has_row: true,
            stamp: outcome.stamp,
            sources: Sources::new(),
        };
        let outcomes = unit::stored(output)?.into_values();
        Ok(Self {
            acquisitions: outcomes
                .filter_map(|mut all| all.pop())
                .map(member)
                .collect(),
            is_recovered: Plan::read(output).is_ok_and(|plan| plan.is_some_and(|p| p.kind == KIND)),
            ..Self::default()
        })
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        document::encode(VERSION, self)
    }
}
