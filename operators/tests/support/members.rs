//! A team of threads, with a channel from each to each.

use fti_operators::internal::Collective;
use fti_operators::{Error, Result};
use std::cell::Cell;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::{Duration, Instant};

#[derive(Default)]
pub(crate) struct Member {
    index: usize,
    to: Vec<Sender<Vec<u8>>>,
    from: Vec<Receiver<Vec<u8>>>,
    clock: Cell<Option<Instant>>,
}

impl Collective for Member {
    fn index(&self) -> usize {
        self.index
    }

    fn peers(&self) -> usize {
        self.to.len()
    }

    fn exchange(&mut self, outgoing: Vec<Vec<u8>>) -> Result<Vec<Vec<u8>>> {
        self.to
            .iter()
            .zip(outgoing)
            .for_each(|(to, message)| drop(to.send(message)));
        self.from
            .iter()
            .map(|from| from.recv().map_err(|_| Error::Interrupted))
            .collect()
    }

    /// Whatever a member times takes longer the higher its number, on any machine.
    fn now(&self) -> Instant {
        let tick = Duration::from_secs(1 + self.index as u64);
        let now = self.clock.get().unwrap_or_else(Instant::now) + tick;
        self.clock.set(Some(now));
        now
    }
}

/// What `work` returns on each of `count` members.
pub(crate) fn on_each<T: Send>(count: usize, work: impl Fn(&mut Member) -> T + Sync) -> Vec<T> {
    let mut members: Vec<_> = (0..count)
        .map(|index| Member {
            index,
            ..Member::default()
        })
        .collect();
    for (sender, receiver) in ndarray::indices((count, count)) {
        let (to, from) = channel();
        members[sender].to.push(to);
        members[receiver].from.push(from);
    }
    std::thread::scope(|scope| {
        let work = &work;
        let threads: Vec<_> = members
            .into_iter()
            .map(|mut member| scope.spawn(move || work(&mut member)))
            .collect();
        let results = threads.into_iter().map(|thread| thread.join().unwrap());
        results.collect()
    })
}
