//! Start-up: a link between every two processes, by a deadline.
//!
//! Processes may come in any order, and may leave and come again. Each says that it is ready when
//! it has all its links, and the job starts when all have said so. The port is then closed.

use super::greeter::{Event, Greeter};
use super::handshake::Hello;
use super::link::{Link, READY};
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
/// After a disagreement, peers that are a little late still get to hear of it.
const LINGER: Duration = Duration::from_secs(3);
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

    let mut roll = Roll {
        cluster,
        alarm,
        seats: vec![Seat::default(); cluster.processes()],
        impostor: None,
        gives_up: None,
    };
    let mut next_look = FIRST_LOOK;
    loop {
        door.admit(&greeter);
        for event in inbox.recv_timeout(POLL).into_iter().chain(inbox.try_iter()) {
            roll.note(event);
        }
        if let Err(error) = alarm.check() {
            let have_all_heard = roll
                .others()
                .all(|(_, seat)| seat.link.is_some() || seat.disagrees);
            if have_all_heard || roll.gives_up.is_none_or(|time| Instant::now() >= time) {
                roll.seats
                    .iter()
                    .flat_map(|seat| &seat.link)
                    .for_each(|link| link.beat());
                return Err(error);
            }
        } else if roll.is_complete() {
            tracing::info!(
                index = cluster.index,
                "all {} processes are connected",
                cluster.processes()
            );
            return Ok(Meeting::Met(Network::new(
                roll.seats.iter_mut().map(|seat| seat.link.take()).collect(),
            )));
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

/// What is known of one peer.
#[derive(Clone, Default)]
struct Seat {
    link: Option<Arc<Link>>,
    is_ready: bool,
    knows_we_are_ready: bool,
    disagrees: bool,
    /// Why the last call failed.
    obstacle: Option<String>,
}

struct Roll<'a> {
    cluster: &'a Cluster,
    alarm: &'a Alarm,
    seats: Vec<Seat>,
    impostor: Option<String>,
    gives_up: Option<Instant>,
}

impl Roll<'_> {
    fn others(&self) -> impl Iterator<Item = (usize, &Seat)> {
        self.seats
            .iter()
            .enumerate()
            .filter(|(peer, _)| *peer != self.cluster.index)
    }

    fn note(&mut self, event: Event) {
        let holds = |seat: &Seat, link: &Arc<Link>| {
            seat.link
                .as_ref()
                .is_some_and(|held| Arc::ptr_eq(held, link))
        };
        match event {
            Event::Linked(peer, link) => {
                let old = std::mem::replace(
                    &mut self.seats[peer],
                    Seat {
                        link: Some(link),
                        ..Seat::default()
                    },
                );
                old.link.inspect(|link| link.cut());
            }
            Event::Ready(peer, link) if holds(&self.seats[peer], &link) => {
                self.seats[peer].is_ready = true
            }
            Event::Unlinked(peer, link) if holds(&self.seats[peer], &link) => {
                self.seats[peer] = Seat {
                    obstacle: Some("it came and left".into()),
                    ..Seat::default()
                };
            }
            Event::Ready(..) | Event::Unlinked(..) => {}
            Event::Unreachable(peer, reason) => self.seats[peer].obstacle = Some(reason),
            Event::Impostor(address) => {
                if self.impostor.replace(address.clone()).is_none() {
                    tracing::warn!(
                        "dropped a connection from {address}, which has another FTI_CLUSTER_TOKEN"
                    );
                }
            }
            Event::Disagrees(peer, error) => {
                self.seats
                    .get_mut(peer)
                    .into_iter()
                    .for_each(|seat| seat.disagrees = true);
                self.gives_up.get_or_insert(Instant::now() + LINGER);
                self.alarm.raise(error);
            }
        }
    }

    /// Tells the peers once this process has all its links, and says whether all have.
    fn is_complete(&mut self) -> bool {
        if self.others().any(|(_, seat)| seat.link.is_none()) {
            return false;
        }
        for seat in self
            .seats
            .iter_mut()
            .filter(|seat| !seat.knows_we_are_ready)
        {
            seat.link.iter().for_each(|link| link.send(READY, &[]));
            seat.knows_we_are_ready = true;
        }
        self.others().all(|(_, seat)| seat.is_ready)
    }

    /// Who is missing and why, in words.
    fn absent(&self) -> String {
        let mut absent: Vec<_> = self.others().filter(|(_, seat)| !seat.is_ready).collect();
        if absent.iter().any(|(_, seat)| seat.link.is_none()) {
            absent.retain(|(_, seat)| seat.link.is_none());
        }
        let describe = |&(peer, seat): &(usize, &Seat)| {
            let reason = match (&seat.link, &seat.obstacle, &self.impostor) {
                (Some(_), ..) => "it lacks another peer".into(),
                (_, Some(obstacle), _) => obstacle.clone(),
                (.., Some(address)) => {
                    format!("a caller from {address} had another FTI_CLUSTER_TOKEN")
                }
                _ => "it has not called".into(),
            };
            format!("{}: {reason}", self.cluster.name(peer))
        };
        let rest = (absent.len() > 3).then(|| format!("{} more", absent.len() - 3));
        absent
            .iter()
            .take(3)
            .map(describe)
            .chain(rest)
            .collect::<Vec<_>>()
            .join(", and ")
    }
}

impl Drop for Roll<'_> {
    fn drop(&mut self) {
        self.seats
            .iter()
            .flat_map(|seat| &seat.link)
            .for_each(|link| link.cut());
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
