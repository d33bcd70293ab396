//! The dataflow that carries a team's messages: an input, an exchange by addressee, and a mailbox.
//!
//! Messages between two workers keep their order. Those of exchanges are queued by sender, so a
//! worker that is a round ahead disturbs nobody.

use crate::{Error, Result};
use serde::{Deserialize, Serialize};
use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::time::{Duration, Instant};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::InputHandle;
use timely::dataflow::channels::pact::Exchange;
use timely::dataflow::operators::Operator;
use timely::worker::Worker;

/// A coupled solve meets several times a millisecond, and waking a parked thread takes longer than
/// most of those waits. So a worker polls for this long first.
const POLL: Duration = Duration::from_micros(200);

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Message {
    /// This worker's part of an exchange.
    Part(Payload),
    /// To the leader: a unit is done, and there is room for another.
    Done,
    /// From the leader: the next unit.
    Grant(u64),
    /// From the leader: all units are done.
    AllDone,
    Failed(Error),
}

#[derive(Clone, Serialize, Deserialize)]
struct Letter {
    to: usize,
    from: usize,
    message: Message,
}

#[derive(Default)]
struct Mailbox {
    /// By sender.
    parts: Vec<VecDeque<Vec<u8>>>,
    others: VecDeque<(usize, Message)>,
    failure: Option<Error>,
}

pub(super) struct Mesh {
    pub(super) worker: Worker,
    input: InputHandle<u64, CapacityContainerBuilder<Vec<Letter>>>,
    mailbox: Rc<RefCell<Mailbox>>,
}

impl Mesh {
    pub(super) fn new(mut worker: Worker) -> Self {
        let parts = vec![VecDeque::new(); worker.peers()];
        let mailbox = Rc::new(RefCell::new(Mailbox {
            parts,
            ..Mailbox::default()
        }));
        let (mut input, delivered) = (InputHandle::new(), Rc::clone(&mailbox));
        worker.dataflow(|scope| {
            let by_addressee = Exchange::new(|letter: &Letter| letter.to as u64);
            input
                .to_stream(scope)
                .sink(by_addressee, "Mailbox", move |(letters, _)| {
                    let mut mailbox = delivered.borrow_mut();
                    letters.for_each(|_, letters: &mut Vec<Letter>| {
                        for Letter { from, message, .. } in letters.drain(..) {
                            match message {
                                Message::Part(Payload(bytes)) => {
                                    mailbox.parts[from].push_back(bytes)
                                }
                                Message::Failed(error) => {
                                    drop(mailbox.failure.get_or_insert(error))
                                }
                                other => mailbox.others.push_back((from, other)),
                            }
                        }
                    });
                });
        });
        Self {
            worker,
            input,
            mailbox,
        }
    }

    /// Queues a message. It leaves at the next [`step`](Self::step).
    pub(super) fn send(&mut self, to: usize, message: Message) {
        self.input.send(Letter {
            to,
            from: self.worker.index(),
            message,
        });
    }

    /// Sends what is queued and takes in what has come, waiting at most `patience` for something
    /// to happen. Fails if any worker has.
    pub(super) fn step(&mut self, patience: Duration) -> Result<()> {
        let round = self.input.time() + 1;
        self.input.advance_to(round);
        self.worker.step_or_park(Some(patience));
        self.mailbox.borrow().failure.clone().map_or(Ok(()), Err)
    }

    /// The next message that is not part of an exchange.
    pub(super) fn receive(&mut self) -> Option<(usize, Message)> {
        self.mailbox.borrow_mut().others.pop_front()
    }

    pub(super) fn exchange(&mut self, outgoing: Vec<Vec<u8>>) -> Result<Vec<Vec<u8>>> {
        for (to, bytes) in outgoing.into_iter().enumerate() {
            self.send(to, Message::Part(Payload(bytes)));
        }
        let start = Instant::now();
        self.step(Duration::ZERO)?;
        while self.mailbox.borrow().parts.iter().any(VecDeque::is_empty) {
            self.wait(if start.elapsed() < POLL {
                Duration::ZERO
            } else {
                Duration::from_secs(1)
            })?;
        }
        Ok(self
            .mailbox
            .borrow_mut()
            .parts
            .iter_mut()
            .filter_map(VecDeque::pop_front)
            .collect())
    }

    /// [`step`](Self::step) with nothing to send.
    pub(super) fn wait(&mut self, patience: Duration) -> Result<()> {
        self.worker.step_or_park(Some(patience));
        self.mailbox.borrow().failure.clone().map_or(Ok(()), Err)
    }

    /// Tells the others of a failure, and waits until all have closed. Returns the first cause.
    pub(super) fn close<R>(mut self, result: Result<R>) -> Result<R> {
        let known = self.mailbox.borrow().failure.clone();
        if let (Err(error), None) = (&result, &known) {
            for to in 0..self.worker.peers() {
                self.send(to, Message::Failed(error.clone()));
            }
        }
        self.input.close();
        while self.worker.has_dataflows() {
            self.worker.step_or_park(None);
        }
        result.map_err(|error| known.unwrap_or(error))
    }
}

/// Bytes that serialise as one block and not one by one.
#[derive(Clone)]
pub(super) struct Payload(Vec<u8>);

impl Serialize for Payload {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}

impl<'de> Deserialize<'de> for Payload {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        <&[u8]>::deserialize(deserializer).map(|bytes| Self(bytes.to_vec()))
    }
}
