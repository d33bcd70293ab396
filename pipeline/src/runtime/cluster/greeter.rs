//! The threads that make links: one calls each lower index, and one greets each incoming connection.
//!
//! They are never joined, since a name's look-up cannot be interrupted. Each ends by itself once
//! nobody listens to its events.

use super::handshake::{Hello, Refusal, Role, shake};
use super::link::{End, Link};
use super::{Alarm, Cluster};
use crate::Error;
use std::io;
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::{Arc, mpsc};
use std::time::Duration;

const CONNECT_PATIENCE: Duration = Duration::from_secs(3);
const FIRST_PAUSE: Duration = Duration::from_millis(5);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

pub(super) enum Event {
    Linked(usize, Arc<Link>),
    /// That process has all its links, or else goes on with these processes.
    Ready(usize, Arc<Link>, Vec<u8>),
    Unlinked(usize, Arc<Link>),
    /// A call failed, for this reason.
    Unreachable(usize, String),
    /// A caller from this address had another secret.
    Impostor(String),
    /// That process and this one cannot work together, and it knows.
    Disagrees(usize, Error),
}

pub(super) struct Greeter {
    pub(super) cluster: Cluster,
    pub(super) hello: Hello,
    pub(super) alarm: Alarm,
    pub(super) events: mpsc::Sender<Event>,
}

impl Greeter {
    /// Says whether anyone still listens.
    fn tell(&self, event: Event) -> bool {
        self.events.send(event).is_ok()
    }

    /// Calls a peer until it is ready, and again if it goes away before that.
    pub(super) fn call(&self, peer: usize) {
        let mut pause = FIRST_PAUSE;
        loop {
            let greeting = connect(&self.cluster.peers[peer]).map_err(Refusal::Broken);
            let reason = match greeting.and_then(|socket| self.greet(socket, Some(peer))) {
                Ok(()) => return,
                Err(Refusal::Broken(error)) => error.to_string(),
                Err(Refusal::Secret) => {
                    let text = format!(
                        "{} has another FTI_CLUSTER_TOKEN; all processes need the same secret",
                        self.cluster.name(peer)
                    );
                    self.tell(Event::Disagrees(peer, Error::Input(text)));
                    return;
                }
            };
            if !self.tell(Event::Unreachable(peer, reason)) {
                return;
            }
            std::thread::sleep(pause);
            pause = LONGEST_PAUSE.min(pause * 3 / 2);
        }
    }

    pub(super) fn answer(&self, socket: TcpStream) {
        let caller = socket
            .peer_addr()
            .map(|address| address.ip().to_string())
            .unwrap_or_default();
        match self.greet(socket, None) {
            Ok(()) => {}
            Err(Refusal::Secret) => drop(self.tell(Event::Impostor(caller))),
            Err(Refusal::Broken(error)) => {
                tracing::debug!("dropped a connection from {caller}: {error}")
            }
        }
    }

    /// Sees a connection through until its peer is ready or disagrees.
    fn greet(&self, socket: TcpStream, called: Option<usize>) -> Result<(), Refusal> {
        let role = if called.is_some() {
            Role::Caller
        } else {
            Role::Listener
        };
        let theirs = shake(&socket, role, &self.cluster.token, &self.hello)?;
        let (own, peer) = (self.cluster.index, theirs.index);
        let is_misplaced = called
            .map_or(peer <= own || peer >= self.cluster.processes(), |called| {
                called != peer
            });
        let misplaced =
            || format!("process {peer} is not where the --peers of process {own} put it");
        let mismatch = self.hello.mismatch(&theirs);
        if let Some(text) = mismatch.or(is_misplaced.then(misplaced)) {
            let error = match !is_misplaced && self.hello.differs_in_listing_alone(&theirs) {
                true => Error::Lost(format!(
                    "processes {own} and {peer} found different inputs, as when a file arrives while they start; \
                     run the same command again"
                )),
                false => Error::Input(format!(
                    "the processes disagree: {text}; start all with the same command, apart from --index"
                )),
            };
            self.tell(Event::Disagrees(peer, error));
            return Ok(());
        }
        let link = Link::open(socket, &self.cluster, peer, &self.alarm)?;
        if !self.tell(Event::Linked(peer, Arc::clone(&link))) {
            return Ok(());
        }
        let mut members = Vec::new();
        match link.receive(&mut members) {
            Ok(()) => self.tell(Event::Ready(peer, link, members)),
            Err(End::Told(error @ Error::Input(_))) => self.tell(Event::Disagrees(peer, error)),
            // It may be started again before our deadline.
            Err(_) => {
                self.tell(Event::Unlinked(peer, link));
                return Err(io::Error::other("it came and left").into());
            }
        };
        Ok(())
    }
}

/// Looks the name up anew, since a pod that is started again has another address.
fn connect(address: &str) -> io::Result<TcpStream> {
    let unknown = || io::Error::other("its name does not resolve");
    let mut result = Err(unknown());
    for address in address.to_socket_addrs().map_err(|_| unknown())? {
        result = result.or_else(|_| TcpStream::connect_timeout(&address, CONNECT_PATIENCE));
    }
    result
}
