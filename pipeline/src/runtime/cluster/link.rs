//! A connection to a peer that has proved itself, in frames: a kind, a length and a body.
//!
//! Invariants:
//! - A thread of the link's own sends heartbeats, so silence means a lost peer, never a busy one.
//! - Once the alarm is raised, the next frame carries its cause and is the last. So every process
//!   names the first loss, and none takes a failure for an orderly end.
//! - Sending never fails. The side that receives judges whether a link is lost.

use super::{Alarm, Cluster};
use crate::runtime::wire;
use crate::{Error, Result};
use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

const HEARTBEAT_PERIOD: Duration = Duration::from_millis(250);
pub(super) const MAX_BODY_BYTES: usize = 1 << 18;

const HEARTBEAT: u8 = 0;
/// The sender is connected to all its peers, or goes on with those whose indices follow, one a byte.
pub(super) const READY: u8 = 1;
/// Some bytes of Timely's stream.
pub(super) const DATA: u8 = 2;
/// The sender gives up, for this cause.
const FAILURE: u8 = 3;

pub(super) struct Link {
    socket: TcpStream,
    reader: Mutex<BufReader<TcpStream>>,
    /// `None` once the last frame is sent.
    frame: Mutex<Option<Vec<u8>>>,
    pub(super) alarm: Alarm,
    own_name: String,
    peer_name: String,
    timeout: Duration,
    sent_bytes: AtomicU64,
}

/// Why nothing more comes from a peer.
pub(super) enum End {
    /// It said so.
    Told(Error),
    Lost(Error),
}

impl Link {
    pub(super) fn open(
        socket: TcpStream,
        cluster: &Cluster,
        peer: usize,
        alarm: &Alarm,
    ) -> io::Result<Arc<Self>> {
        socket.set_read_timeout(Some(cluster.peer_timeout))?;
        socket.set_write_timeout(Some(cluster.peer_timeout))?;
        let link = Arc::new(Self {
            reader: Mutex::new(BufReader::with_capacity(1 << 16, socket.try_clone()?)),
            socket,
            frame: Mutex::new(Some(Vec::new())),
            alarm: alarm.clone(),
            own_name: cluster.name(cluster.index),
            peer_name: cluster.name(peer),
            timeout: cluster.peer_timeout,
            sent_bytes: AtomicU64::new(0),
        });
        let weak = Arc::downgrade(&link);
        std::thread::Builder::new()
            .name("heartbeat".into())
            .spawn(move || {
                while weak.upgrade().map(|link| link.beat()).is_some() {
                    std::thread::sleep(HEARTBEAT_PERIOD);
                }
            })?;
        Ok(link)
    }

    /// Says that this process lives, or why it gives up.
    pub(super) fn beat(&self) {
        self.send(HEARTBEAT, &[]);
    }

    pub(super) fn send(&self, kind: u8, body: &[u8]) {
        let mut slot = self.frame.lock().unwrap_or_else(PoisonError::into_inner);
        let news = self
            .alarm
            .news(&self.own_name)
            .map(|error| wire::encode(&error).unwrap_or_default());
        if let Some(frame) = slot.as_mut() {
            let (kind, body) = news.as_deref().map_or((kind, body), |news| (FAILURE, news));
            frame.clear();
            frame.push(kind);
            frame.extend((body.len() as u32).to_be_bytes());
            frame.extend_from_slice(body);
            self.sent_bytes.fetch_add(
                if kind == DATA { frame.len() as u64 } else { 0 },
                Ordering::Relaxed,
            );
            if (&self.socket).write_all(frame).is_err() || news.is_some() {
                *slot = None;
                let _ = self.socket.shutdown(Shutdown::Write);
            }
        }
        if news.is_some() {
            self.cut();
        }
    }

    /// Ends the sending half in order.
    pub(super) fn finish(&self) {
        self.beat();
        *self.frame.lock().unwrap_or_else(PoisonError::into_inner) = None;
        let _ = self.socket.shutdown(Shutdown::Write);
    }

    /// Ends both halves, and wakes the threads that wait on them.
    pub(super) fn cut(&self) {
        let _ = self.socket.shutdown(Shutdown::Both);
    }

    /// Waits for a frame other than a heartbeat, and appends its body.
    pub(super) fn receive(&self, bodies: &mut Vec<u8>) -> Result<(), End> {
        let mut reader = self.reader.lock().unwrap_or_else(PoisonError::into_inner);
        loop {
            let start = bodies.len();
            match read_frame(&mut *reader, bodies) {
                Ok(HEARTBEAT) => {}
                Ok(FAILURE) => {
                    let cause = wire::decode(&bodies[start..]);
                    return Err(End::Told(
                        cause.unwrap_or_else(|_| self.loss(ErrorKind::InvalidData)),
                    ));
                }
                Ok(_) => return Ok(()),
                Err(error) => return Err(End::Lost(self.loss(error.kind()))),
            }
        }
    }

    fn loss(&self, kind: ErrorKind) -> Error {
        let how = match kind {
            ErrorKind::WouldBlock | ErrorKind::TimedOut => {
                format!("silent for {} s", self.timeout.as_secs_f64())
            }
            ErrorKind::InvalidData => "it sent garbage".into(),
            _ => "its connection closed".into(),
        };
        Error::Lost(format!(
            "{} is lost ({how}); run the same command again to resume",
            self.peer_name
        ))
    }

    /// Of Timely's stream, with the frames' heads.
    pub(super) fn sent_bytes(&self) -> u64 {
        self.sent_bytes.load(Ordering::Relaxed)
    }
}

fn read_frame(reader: &mut impl Read, bodies: &mut Vec<u8>) -> io::Result<u8> {
    let mut head = [0; 5];
    reader.read_exact(&mut head)?;
    let [kind, length @ ..] = head;
    let length = u32::from_be_bytes(length) as usize;
    if kind > FAILURE || length > MAX_BODY_BYTES {
        return Err(ErrorKind::InvalidData.into());
    }
    bodies.reserve(length);
    // Unlike `read_exact`, this needs no zeros written first.
    if reader.take(length as u64).read_to_end(bodies)? < length {
        return Err(ErrorKind::UnexpectedEof.into());
    }
    Ok(kind)
}
