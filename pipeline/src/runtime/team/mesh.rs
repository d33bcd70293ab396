//! The dataflow that carries a team's collectives and failures:
//! an outbox, an exchange by addressee, and a mailbox.
//!
//! Messages between two workers keep their order. Those of exchanges are queued by sender, so a
//! worker that is a round ahead disturbs nobody.
//!
//! Letters travel at time 1 while each outbox also holds time 0. So no letter moves the frontier,
//! and Timely sends no progress updates between all pairs of workers until the outboxes close.

use crate::cluster::Alarm;
use crate::runtime::wire::Payload;
use crate::{Error, Result};
use serde::{Deserialize, Serialize};
use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::time::{Duration, Instant};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::Exchange;
use timely::dataflow::operators::Operator;
use timely::dataflow::operators::generic::operator::source;
use timely::scheduling::Activator;
use timely::worker::Worker;

/// The longest wait between two looks at the alarm.
const NAP: Duration = Duration::from_millis(100);
/// A coupled solve meets several times an iteration. A parked thread is slow to wake, above all on a
/// virtual core, which its host gives away meanwhile. So a worker polls for this long first.
const POLL: Duration = Duration::from_millis(5);

#[derive(Clone, Serialize, Deserialize)]
enum Message {
    /// This worker's part of an exchange.
    Part(Payload),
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
    failure: Option<Error>,
}

impl Mailbox {
    fn deliver(&mut self, Letter { from, message, .. }: Letter) {
        match message {
            Message::Part(Payload(bytes)) => self.parts[from].push_back(bytes),
            Message::Failed(error) => drop(self.failure.get_or_insert(error)),
        }
    }
}

#[derive(Default)]
struct Outbox {
    letters: Vec<Letter>,
    is_closed: bool,
}

pub(super) struct Mesh {
    pub(super) worker: Worker,
    process_workers: usize,
    outbox: Rc<RefCell<Outbox>>,
    postman: Activator,
    mailbox: Rc<RefCell<Mailbox>>,
    alarm: Alarm,
}

impl Mesh {
    pub(super) fn new(mut worker: Worker, process_workers: usize, alarm: Alarm) -> Self {
        let parts = vec![VecDeque::new(); worker.peers()];
        let mailbox = Rc::new(RefCell::new(Mailbox {
            parts,
            ..Mailbox::default()
        }));
        let outbox = Rc::<RefCell<Outbox>>::default();
        let (posted, delivered) = (Rc::clone(&outbox), Rc::clone(&mailbox));
        let postman = worker.dataflow::<u64, _, _>(|scope| {
            let mut postman = None;
            let letters = source::<_, CapacityContainerBuilder<Vec<Letter>>, _, _>(
                scope,
                "Outbox",
                |anchor, info| {
                    postman = Some(scope.activator_for(info.address));
                    let mut times = Some((anchor.delayed(&1), anchor));
                    move |output| {
                        let mut outbox = posted.borrow_mut();
                        if let Some((time, _)) = &times {
                            output.session(time).give_iterator(outbox.letters.drain(..));
                        }
                        times.take_if(|_| outbox.is_closed);
                    }
                },
            );
            let by_addressee = Exchange::new(|letter: &Letter| letter.to as u64);
            letters.sink(by_addressee, "Mailbox", move |(letters, _)| {
                let mut mailbox = delivered.borrow_mut();
                letters.for_each(|_, letters: &mut Vec<Letter>| {
                    letters.drain(..).for_each(|letter| mailbox.deliver(letter))
                });
            });
            postman.expect("a source is built at once")
        });
        Self {
            worker,
            process_workers,
            outbox,
            postman,
            mailbox,
            alarm,
        }
    }

    /// Queues a message. It leaves at the next [`step`](Self::step).
    fn send(&mut self, to: usize, message: Message) {
        let mut outbox = self.outbox.borrow_mut();
        if outbox.letters.is_empty() {
            self.postman.activate();
        }
        outbox.letters.push(Letter {
            to,
            from: self.worker.index(),
            message,
        });
    }

    /// Sends what is queued and takes in what has come, waiting at most `patience` for something
    /// to happen. Fails if any worker has, or a peer is lost.
    pub(super) fn step(&mut self, patience: Duration) -> Result<()> {
        self.worker.step_or_park(Some(patience.min(NAP)));
        self.failure().map_or(Ok(()), Err)
    }

    fn failure(&self) -> Option<Error> {
        self.mailbox
            .borrow()
            .failure
            .clone()
            .or_else(|| self.alarm.check().err())
    }

    pub(super) fn exchange(&mut self, outgoing: Vec<Vec<u8>>) -> Result<Vec<Vec<u8>>> {
        for (to, bytes) in outgoing.into_iter().enumerate() {
            self.send(to, Message::Part(Payload(bytes)));
        }
        self.parts_from(0..self.worker.peers())
    }

    /// Gives the leader everyone's message, by sender. The others get none, and do not wait.
    pub(super) fn gather_at_leader(&mut self, message: Vec<u8>) -> Result<Vec<Vec<u8>>> {
        self.send(0, Message::Part(Payload(message)));
        let senders = if self.worker.index() == 0 {
            self.worker.peers()
        } else {
            0
        };
        self.parts_from(0..senders)
    }

    /// Everyone's message, by sender. Each crosses the network once for each process: it goes to the
    /// worker of the same rank there, which passes it on to its siblings.
    pub(super) fn gather(&mut self, message: Vec<u8>) -> Result<Vec<Vec<u8>>> {
        let (index, peers, size) = (
            self.worker.index(),
            self.worker.peers(),
            self.process_workers,
        );
        if size == 1 || size == peers {
            return self.exchange(vec![message; peers]);
        }
        let (same_rank, first) = ((index % size..peers).step_by(size), index - index % size);
        for to in same_rank.clone() {
            self.send(to, Message::Part(Payload(message.clone())));
        }
        for bytes in self.parts_from(same_rank)? {
            for to in first..first + size {
                self.send(to, Message::Part(Payload(bytes.clone())));
            }
        }
        self.parts_from((0..peers).map(|origin| first + origin % size))
    }

    /// Sends what is queued, and waits for the next part of each of these senders in turn.
    fn parts_from(&mut self, senders: impl Iterator<Item = usize>) -> Result<Vec<Vec<u8>>> {
        self.failure().map_or(Ok(()), Err)?;
        let (start, mut parts) = (Instant::now(), Vec::new());
        let mut failure = self.step(Duration::ZERO).err();
        // The last to arrive waits for nobody, but the thread that sends its part may need this core.
        if self.process_workers < self.worker.peers() {
            std::thread::yield_now();
        }
        for sender in senders {
            // What has come counts, even if its sender was lost just after.
            while self.mailbox.borrow().parts[sender].is_empty() {
                failure.map_or(Ok(()), Err)?;
                // A peer or a network thread may be waiting for this very core.
                std::thread::yield_now();
                failure = self
                    .step(if start.elapsed() < POLL {
                        Duration::ZERO
                    } else {
                        NAP
                    })
                    .err();
            }
            parts.extend(self.mailbox.borrow_mut().parts[sender].pop_front());
        }
        Ok(parts)
    }

    /// Tells the others of a failure, and waits until all have closed or a peer is lost. Returns
    /// the first cause.
    pub(super) fn close<R>(mut self, result: Result<R>) -> Result<R> {
        let known = self.failure();
        if let (Err(error), None) = (&result, &known) {
            let process = self.worker.index() / self.process_workers;
            for to in 0..self.worker.peers() {
                let is_near = to / self.process_workers == process;
                let error = if is_near {
                    error.clone()
                } else {
                    error.clone().at(format!("process {process}"))
                };
                self.send(to, Message::Failed(error));
            }
        }
        self.outbox.borrow_mut().is_closed = true;
        self.postman.activate();
        while self.worker.has_dataflows() && self.alarm.check().is_ok() {
            self.worker.step_or_park(Some(NAP));
        }
        for dataflow in self.worker.installed_dataflows() {
            self.worker.drop_dataflow(dataflow);
        }
        result.map_err(|error| known.unwrap_or(error))
    }
}
