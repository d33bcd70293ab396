//! Start-up: a link between every two processes, by a deadline.
//!
//! Processes may come in any order, and may leave and come again. Each says that it is ready when
//! it has all its links, and the job starts when all have said so. The port is then closed.

use super::greeter::Greeter;
use super::handshake::Hello;
use super::roll::Roll;
use super::{Alarm, Cluster, Network, hosts};
use crate::{Error, Result};
use std::collections::VecDeque;
use std::io::ErrorKind;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

const POLL: Duration = Duration::from_millis(5);
const FIRST_LOOK: Duration = Duration::from_secs(1);
const LONGEST_LOOK: Duration = Duration::from_secs(15);
/// The port may still belong to the process that this one replaces.
const BIND_PATIENCE: Duration = Duration::from_secs(5);
/// Connections beyond the peers' that may be in their handshake at once.
const MAX_STRAYS: usize = 32;

/// How the wait for the peers ended.
pub(crate) enum Meeting<R> {
    Met(Network),
    /// The job was finished meanwhile, so they will not come.
    Needless(R),
}

/// Connects to all peers. `finished` is asked now and then whether there is still a job to do.
pub(crate) fn meet<R>(
    cluster: &Cluster,
    workers: usize,
    plan: &serde_json::Value,
    alarm: &Alarm,
    finished: impl Fn() -> Result<Option<R>>,
) -> Result<Meeting<R>> {
    let (start, (events, inbox)) = (Instant::now(), mpsc::channel());
    let hello = Hello::new(cluster.index, cluster.processes(), workers, plan);
    let greeter = Arc::new(Greeter {
        cluster: cluster.clone(),
        hello,
        alarm: alarm.clone(),
        events,
    });
    let mut door = Door {
        listener: listen(cluster, alarm)?,
        guests: VecDeque::new(),
    };
    for peer in 0..cluster.index {
        let greeter = Arc::clone(&greeter);
        std::thread::spawn(move || greeter.call(peer));
    }

    let mut roll = Roll::new(cluster, alarm);
    let mut next_look = FIRST_LOOK;
    loop {
        door.admit(&greeter);
        for event in inbox.recv_timeout(POLL).into_iter().chain(inbox.try_iter()) {
            roll.note(event);
        }
        if let Err(error) = alarm.check() {
            if roll.take_leave() {
                return Err(error);
            }
        } else if let Some(network) = roll.complete()? {
            return Ok(Meeting::Met(network));
        } else if start.elapsed() >= next_look.min(cluster.connect_timeout) {
            if let Some(result) = finished()? {
                return Ok(Meeting::Needless(result));
            }
            if start.elapsed() >= cluster.connect_timeout {
                return Err(Error::Lost(format!(
                    "waited {} s in vain for {}; check --peers and the firewall, or raise --connect-timeout",
                    cluster.connect_timeout.as_secs_f64(),
                    roll.absent()
                )));
            }
            tracing::info!("waiting for {}", roll.absent());
            next_look = start.elapsed() + start.elapsed().min(LONGEST_LOOK);
        }
    }
}

/// The listening port, and the connections that are being greeted.
struct Door {
    listener: TcpListener,
    guests: VecDeque<(TcpStream, JoinHandle<()>)>,
}

impl Door {
    /// When there are too many guests the oldest goes, so idle connections cannot keep a peer out.
    /// If that one was a peer, it calls again.
    fn admit(&mut self, greeter: &Arc<Greeter>) {
        self.guests.retain(|(_, thread)| !thread.is_finished());
        for socket in self
            .listener
            .incoming()
            .map_while(Result::ok)
            .take(MAX_STRAYS)
        {
            if self.guests.len() >= greeter.cluster.processes() + MAX_STRAYS {
                self.guests
                    .pop_front()
                    .map(|(socket, _)| socket.shutdown(Shutdown::Both));
            }
            let (greeter, handle) = (Arc::clone(greeter), socket.try_clone());
            let thread = std::thread::Builder::new().spawn(move || greeter.answer(socket));
            self.guests.extend(handle.ok().zip(thread.ok()));
        }
    }
}

fn listen(cluster: &Cluster, alarm: &Alarm) -> Result<TcpListener> {
    let own = &cluster.peers[cluster.index];
    let (host, port) = hosts::split(own)?;
    let on = |ip: IpAddr| SocketAddr::new(ip, port);
    // A machine's own name often resolves to loopback there, and a pod's may not resolve yet.
    let addresses = match cluster.listen.or(own.parse().ok()) {
        Some(address) => vec![address],
        None if host == "localhost" => vec![on(Ipv4Addr::LOCALHOST.into())],
        None => vec![
            on(Ipv6Addr::UNSPECIFIED.into()),
            on(Ipv4Addr::UNSPECIFIED.into()),
        ],
    };
    let deadline = Instant::now() + BIND_PATIENCE.min(cluster.connect_timeout);
    loop {
        alarm.check()?;
        let error = match TcpListener::bind(&addresses[..])
            .and_then(|listener| listener.set_nonblocking(true).map(|()| listener))
        {
            Ok(listener) => return Ok(listener),
            Err(error) => error,
        };
        let text = format!(
            "{} cannot listen ({error}); check its --index, or choose another port or --listen",
            cluster.name(cluster.index)
        );
        match error.kind() {
            ErrorKind::AddrInUse if Instant::now() < deadline => std::thread::sleep(10 * POLL),
            ErrorKind::AddrInUse => return Err(Error::Lost(text)),
            _ => return Err(Error::Input(text)),
        }
    }
}
