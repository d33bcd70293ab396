//! Who has come, and when the job can start.
//!
//! Each process says once on each link that it is ready, and with whom: with all, or after
//! `go_on_after` with those that it has. The job starts when they have all said the same. A shorter
//! list cannot be taken back, so any change after it ends the start, and a retry begins afresh.

use super::greeter::Event;
use super::link::{Link, READY};
use super::{Alarm, Cluster, Network};
use crate::{Error, Result};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// After a disagreement, peers that are a little late still get to hear of it.
const LINGER: Duration = Duration::from_secs(3);

/// What is known of one peer.
#[derive(Clone, Default)]
struct Seat {
    link: Option<Arc<Link>>,
    /// With whom it is ready; empty for all.
    ready: Option<Vec<u8>>,
    knows_we_are_ready: bool,
    disagrees: bool,
    /// Why the last call failed.
    obstacle: Option<String>,
}

pub(super) struct Roll<'a> {
    cluster: &'a Cluster,
    alarm: &'a Alarm,
    seats: Vec<Seat>,
    impostor: Option<String>,
    gives_up: Option<Instant>,
    /// When a peer last came or left.
    changed: Instant,
    /// The processes with which this one goes on; empty while it waits for all.
    members: Vec<u8>,
}

impl<'a> Roll<'a> {
    pub(super) fn new(cluster: &'a Cluster, alarm: &'a Alarm) -> Self {
        Self {
            cluster,
            alarm,
            seats: vec![Seat::default(); cluster.processes()],
            impostor: None,
            gives_up: None,
            changed: Instant::now(),
            members: Vec::new(),
        }
    }

    /// The seats of the peers that this process still counts on.
    fn others(&self) -> impl Iterator<Item = (usize, &Seat)> {
        self.seats
            .iter()
            .enumerate()
            .filter(|&(peer, _)| peer != self.cluster.index && self.is_member(peer))
    }

    fn is_member(&self, process: usize) -> bool {
        self.members.is_empty() || self.members.contains(&(process as u8))
    }

    pub(super) fn note(&mut self, event: Event) {
        let holds = |seat: &Seat, link: &Arc<Link>| {
            seat.link
                .as_ref()
                .is_some_and(|held| Arc::ptr_eq(held, link))
        };
        match event {
            Event::Linked(peer, link) if !self.is_member(peer) => link.cut(),
            Event::Linked(peer, link) => {
                self.changed = Instant::now();
                let old = std::mem::replace(
                    &mut self.seats[peer],
                    Seat {
                        link: Some(link),
                        ..Seat::default()
                    },
                );
                old.link.inspect(|link| link.cut());
            }
            Event::Ready(peer, link, members) if holds(&self.seats[peer], &link) => {
                self.seats[peer].ready = Some(members)
            }
            Event::Unlinked(peer, link) if holds(&self.seats[peer], &link) => {
                self.changed = Instant::now();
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

    /// After the alarm: tells the peers its cause and returns `true`, unless some may yet come to hear it.
    pub(super) fn take_leave(&self) -> bool {
        let have_all_heard = self
            .others()
            .all(|(_, seat)| seat.link.is_some() || seat.disagrees);
        let is_time = have_all_heard || self.gives_up.is_none_or(|time| Instant::now() >= time);
        let links = self.seats.iter().flat_map(|seat| &seat.link);
        links.filter(|_| is_time).for_each(|link| link.beat());
        is_time
    }

    /// Gives up the missing peers, if it is time and they are at most half of all.
    fn shorten(&mut self) -> Result<()> {
        let is_there = |&at: &usize| at == self.cluster.index || self.seats[at].link.is_some();
        let present: Vec<usize> = (0..self.seats.len()).filter(is_there).collect();
        let is_time = (self.cluster.go_on_after).is_some_and(|wait| self.changed.elapsed() >= wait);
        if is_time && 2 * present.len() >= self.seats.len() {
            if self.seats.iter().any(|seat| seat.knows_we_are_ready) {
                return Err(changed_meanwhile());
            }
            tracing::warn!("going on without {}", self.absent());
            // At most 256 processes, so an index is a byte.
            self.members = present.into_iter().map(|index| index as u8).collect();
        }
        Ok(())
    }

    /// Tells the peers once this process has all its links, and returns those once all have.
    pub(super) fn complete(&mut self) -> Result<Option<Network>> {
        let lacks_a_link = |roll: &Self| roll.others().any(|(_, seat)| seat.link.is_none());
        if lacks_a_link(self) {
            if !self.members.is_empty() {
                return Err(changed_meanwhile());
            }
            self.shorten()?;
            if lacks_a_link(self) {
                return Ok(None);
            }
        }
        for seat in &mut self.seats {
            if let Some(link) = seat.link.as_ref().filter(|_| !seat.knows_we_are_ready) {
                link.send(READY, &self.members);
                seat.knows_we_are_ready = true;
            }
        }
        let mut told = self.others().filter_map(|(_, seat)| seat.ready.as_ref());
        if told.any(|members| *members != self.members) {
            return Err(changed_meanwhile());
        }
        drop(told);
        if self.others().any(|(_, seat)| seat.ready.is_none()) {
            return Ok(None);
        }
        let members: Vec<usize> = (0..self.seats.len())
            .filter(|&at| self.is_member(at))
            .collect();
        let (index, count) = (self.cluster.index, members.len());
        tracing::info!(index, "all {count} processes are connected");
        let links = members.into_iter().map(|at| self.seats[at].link.take());
        Ok(Some(Network::new(links.collect())))
    }

    /// Who is missing and why, in words.
    pub(super) fn absent(&self) -> String {
        let mut absent: Vec<_> = self
            .others()
            .filter(|(_, seat)| seat.ready.is_none())
            .collect();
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

fn changed_meanwhile() -> Error {
    Error::Lost(
        "a peer came or left as the others went on without it; run the same command again".into(),
    )
}

impl Drop for Roll<'_> {
    fn drop(&mut self) {
        self.seats
            .iter()
            .flat_map(|seat| &seat.link)
            .for_each(|link| link.cut());
    }
}
