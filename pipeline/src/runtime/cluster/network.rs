//! Timely's allocators over our links.
//!
//! Timely panics on any error of a stream. So it is given whole messages only, and when a link is
//! lost the alarm is raised and Timely reads an orderly end.

use super::link::{DATA, End, Link, MAX_BODY_BYTES};
use crate::{Error, Result};
use std::io::{self, Read, Write};
use std::sync::Arc;
use timely::communication::allocator::ProcessBuilder;
use timely::communication::allocator::zero_copy::initialize::{
    CommsGuard, initialize_networking_from_sockets,
};
use timely::communication::allocator::zero_copy::stream::Stream;
use timely::communication::networking::MessageHeader;
use timely::communication::{Allocator, Hooks};

/// Makes a worker's allocator, on that worker's own thread.
pub(crate) type Builder = Box<dyn FnOnce() -> Allocator + Send>;

/// Timely's last message.
const END: MessageHeader = MessageHeader {
    channel: 0,
    source: 0,
    target_lower: 0,
    target_upper: 0,
    length: 0,
    seqno: 0,
};

/// The connections of this process. Dropping it waits until all is sent, or the alarm has cut them.
pub(crate) struct Network {
    /// By process, with none for this one.
    links: Vec<Option<Arc<Link>>>,
    threads: Option<CommsGuard>,
}

impl Network {
    pub(super) fn new(links: Vec<Option<Arc<Link>>>) -> Self {
        Self {
            links,
            threads: None,
        }
    }

    /// The network of a process that is alone.
    pub(crate) fn none() -> Self {
        Self::new(vec![None])
    }

    /// An allocator for each worker of this process. All must be built, and dropped before this.
    pub(crate) fn allocators(&mut self, workers: usize) -> Result<Vec<Builder>> {
        let mut hooks = Hooks::default();
        // Timely would keep every spare buffer of every link.
        hooks.refill.limit = Some(1);
        let local =
            ProcessBuilder::new_typed_vector(workers, hooks.refill.clone(), hooks.spill.clone());
        if self.links.len() == 1 {
            return Ok(local
                .into_iter()
                .map(|local| Box::new(|| Allocator::Process(local.build())) as Builder)
                .collect());
        }
        let index = self.links.iter().take_while(|link| link.is_some()).count();
        let streams = self
            .links
            .iter()
            .map(|link| link.clone().map(Channel::new))
            .collect();
        let (builders, threads) =
            initialize_networking_from_sockets(local, streams, index, workers, hooks).map_err(
                |error| Error::Other(format!("the network's threads cannot be started: {error}")),
            )?;
        self.threads = Some(threads);
        Ok(builders
            .into_iter()
            .map(|tcp| Box::new(|| Allocator::Tcp(tcp.build())) as Builder)
            .collect())
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        if let Some(threads) = self.threads.take() {
            // It panics only after a worker has, and that one is reported.
            let _ = crate::error::catch_panic(|| drop(threads));
            let sent_bytes: u64 = self
                .links
                .iter()
                .flatten()
                .map(|link| link.sent_bytes())
                .sum();
            tracing::debug!(sent_bytes, "left the peers");
        }
    }
}

/// A link as Timely's stream.
struct Channel {
    link: Arc<Link>,
    received: Vec<u8>,
    /// The part of `received` that is whole messages and not yet read.
    whole: std::ops::Range<usize>,
    has_ended: bool,
}

impl Channel {
    fn new(link: Arc<Link>) -> Self {
        Self {
            link,
            received: Vec::new(),
            whole: 0..0,
            has_ended: false,
        }
    }

    fn fetch(&mut self) -> io::Result<()> {
        self.received.drain(..self.whole.end);
        self.whole = 0..0;
        // One large message must not cost its memory for the rest of the job.
        if self.received.is_empty() {
            self.received.shrink_to(MAX_BODY_BYTES);
        }
        if let Err(End::Told(cause) | End::Lost(cause)) = self.link.receive(&mut self.received) {
            self.link.alarm.raise(cause);
            self.link.cut();
            self.received.clear();
            END.write_to(&mut self.received)?;
        }
        while let Some(header) = MessageHeader::try_read(&self.received[self.whole.end..]) {
            self.whole.end += header.required_bytes();
            self.has_ended = header.length == 0;
        }
        if self.has_ended {
            // A socket that is closed with a heartbeat unread would drop what it has yet to send.
            let _ = self.link.receive(&mut Vec::new());
        }
        Ok(())
    }
}

impl Read for Channel {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.whole.is_empty() && !self.has_ended {
            self.fetch()?;
        }
        let count = (&self.received[self.whole.clone()]).read(buffer)?;
        self.whole.start += count;
        Ok(count)
    }
}

impl Write for Channel {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = bytes.len().min(MAX_BODY_BYTES);
        self.link.send(DATA, &bytes[..count]);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Stream for Channel {
    fn try_clone(&self) -> io::Result<Self> {
        Ok(Self::new(Arc::clone(&self.link)))
    }

    fn set_nonblocking(&self, _: bool) -> io::Result<()> {
        Ok(())
    }

    fn shutdown(&self, _: std::net::Shutdown) -> io::Result<()> {
        self.link.finish();
        Ok(())
    }
}
