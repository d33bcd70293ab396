//! The statistics of each point, as a differential collection over its trials.
//!
//! A trial enters at the worker that made it, once its file is stored, and travels once: to the
//! worker that holds its point. `reduce` hands a point's trials over in sorted order, whatever
//! their order of arrival. So every bit of the result depends on the set of trials alone.

use super::record::Record;
use super::statistics::{Sample, Statistics};
use crate::Result;
use crate::runtime::wire;
use crate::team::{Stages, Team, UNIT_TIME};
use differential_dataflow::AsCollection;
use serde::de::DeserializeOwned;
use std::cell::RefCell;
use std::cmp::Ordering;
use std::rc::Rc;
use timely::dataflow::operators::vec::{Map, ToStream};
use timely::dataflow::operators::{Concat, Exchange, Inspect};

/// Runs the units, whose records join those that this worker has `kept` from an earlier try. The
/// leader gets the units' results, and the statistics of the cases `0..cases`.
pub(super) fn run<T: DeserializeOwned>(
    team: &mut Team,
    stages: Stages<Vec<Record>>,
    kept: Vec<Record>,
    cases: usize,
) -> Result<(Vec<T>, Vec<Statistics>)> {
    let length = if team.is_leader() { cases } else { 0 };
    let statistics = Rc::new(RefCell::new(vec![Statistics::default(); length]));
    let sink = Rc::clone(&statistics);
    let results = team.flow_through(stages, |products| {
        (products.clone())
            .flat_map(|(_, product)| product.records)
            .concat(kept.to_stream(products.scope()))
            .map(|record| ((record.case, Sample::new(&record)), UNIT_TIME, 1isize))
            .as_collection()
            .reduce(|_, samples, output| {
                let each = samples
                    .iter()
                    .flat_map(|&(sample, copies)| std::iter::repeat_n(sample, copies as usize));
                output.push((ByBits(Statistics::of(each.collect())), 1isize));
            })
            // All trials have one time, so each point has one update and none is retracted.
            .inner
            .map(|((case, ByBits(statistics)), _, _)| (case, statistics))
            .exchange(|_| 0)
            .inspect(move |(case, statistics)| sink.borrow_mut()[*case] = statistics.clone());
        products
    })?;
    Ok((results, statistics.take()))
}

/// Differential data need a total order, which floats lack and their bits have.
#[derive(Debug, Clone)]
struct ByBits(Statistics);

impl Ord for ByBits {
    fn cmp(&self, other: &Self) -> Ordering {
        wire::encode(&self.0).ok().cmp(&wire::encode(&other.0).ok())
    }
}

impl PartialOrd for ByBits {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for ByBits {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for ByBits {}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sweep::record::Outcome;
    use crate::team::{self, Execution, Product};
    use rand::RngExt;
    use rand::seq::SliceRandom;

    #[test]
    fn no_order_of_arrival_and_no_team_changes_a_bit() {
        let mut random = fti_operators::internal::random_stream(2, "arrival", 0);
        let mut records = Vec::from_iter((0..600).map(|i| Record {
            case: i % 7,
            outcome: Outcome::Inexact,
            relative_error: 1.3f64.powi(-random.random_range(0..90)),
            ..Record::default()
        }));
        let expected = Vec::from_iter((0..7).map(|case| {
            Statistics::of_records(records.iter().filter(|record| record.case == case))
        }));
        for workers in 1..=3 {
            records.shuffle(&mut random);
            let (kept, new) = records.split_at(100 * workers);
            let units = Vec::from_iter(new.chunks(11));
            let execution = Execution {
                workers,
                ..Execution::default()
            };
            let found = team::run(&execution, "", |team| {
                let stages = Stages {
                    name: "",
                    count: units.len() as u64,
                    depth: 2,
                    solve: &|unit, _| Product::new(&unit, None, units[unit as usize].to_vec()),
                    write: None,
                };
                let kept = if team.is_leader() { kept } else { &[] };
                run::<u64>(team, stages, kept.to_vec(), 7)
            });
            let numbers = Vec::from_iter(0..units.len() as u64);
            assert_eq!(found.unwrap(), (numbers, expected.clone()));
        }
    }
}
