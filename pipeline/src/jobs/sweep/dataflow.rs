//! A differential dataflow on a team's workers, whose output is kept as a consolidated map.

use crate::Result;
use crate::team::Team;
use differential_dataflow::difference::Semigroup;
use differential_dataflow::input::{Input, InputSession};
use differential_dataflow::{Data, VecCollection};
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;
use timely::dataflow::ProbeHandle;

/// This worker's end. All workers must make the same calls, apart from what they feed.
pub(super) struct Dataflow<'t, 'a, D: Data, R: Semigroup + 'static, O> {
    team: &'t mut Team<'a>,
    input: InputSession<u64, D, R>,
    probe: ProbeHandle<u64>,
    output: Rc<RefCell<BTreeMap<O, isize>>>,
    id: usize,
}

impl<'t, 'a, D: Data, R: Semigroup + 'static, O: Data> Dataflow<'t, 'a, D, R, O> {
    pub(super) fn new(
        team: &'t mut Team<'a>,
        logic: impl for<'s> FnOnce(VecCollection<'s, u64, D, R>) -> VecCollection<'s, u64, O, isize>,
    ) -> Self {
        let (probe, output) = (
            ProbeHandle::new(),
            Rc::<RefCell<BTreeMap<O, isize>>>::default(),
        );
        let (id, sink) = (team.worker().next_dataflow_index(), Rc::clone(&output));
        let input = team.worker().dataflow(|scope| {
            let (input, collection) = scope.new_collection();
            let record = move |(value, _, change): &(O, u64, isize)| {
                *sink.borrow_mut().entry(value.clone()).or_default() += change
            };
            logic(collection).inspect(record).probe_with(&probe);
            input
        });
        Self {
            team,
            input,
            probe,
            output,
            id,
        }
    }

    /// Adds to the input, and lets the workers take it in.
    pub(super) fn feed(&mut self, updates: impl IntoIterator<Item = (D, R)>) -> Result<()> {
        updates
            .into_iter()
            .for_each(|(value, change)| self.input.update(value, change));
        self.input.flush();
        self.team.step(Duration::ZERO)
    }

    /// Waits until the output reflects all that the workers have fed.
    pub(super) fn settle(&mut self) -> Result<()> {
        let next = self.input.time() + 1;
        self.input.advance_to(next);
        self.input.flush();
        while self.probe.less_than(&next) {
            self.team.step(Duration::from_millis(200))?;
        }
        Ok(())
    }

    /// This worker's part of the output.
    pub(super) fn finish(mut self) -> Result<Vec<O>> {
        self.settle()?;
        // The others may still need this worker's progress reports.
        self.team.collect(&())?;
        Ok(self
            .output
            .take()
            .into_iter()
            .filter(|&(_, count)| count > 0)
            .map(|(value, _)| value)
            .collect())
    }
}

impl<D: Data, R: Semigroup + 'static, O> Drop for Dataflow<'_, '_, D, R, O> {
    /// After a failure it would never end by itself, and the team could not close.
    fn drop(&mut self) {
        self.team.worker().drop_dataflow(self.id);
    }
}
