//! How the workers of one coupled computation talk, with no word on what carries the bytes.

pub(crate) mod codec;
mod halo;
pub(crate) mod post;
pub(crate) mod reduce;
pub(crate) mod tiling;

use crate::Result;
use std::time::Instant;

/// A group of workers that run the same program and meet at every exchange.
///
/// All members must make the same calls in the same order.
pub trait Collective {
    /// This member's number, below [`peers`](Self::peers).
    fn index(&self) -> usize;

    /// How many members there are, this one included.
    fn peers(&self) -> usize;

    /// Sends `outgoing[i]` to member `i`, and returns what each member sent here, by sender.
    fn exchange(&mut self, outgoing: Vec<Vec<u8>>) -> Result<Vec<Vec<u8>>>;

    /// Sends one message to all members, and returns everyone's message, by sender.
    fn gather(&mut self, message: Vec<u8>) -> Result<Vec<Vec<u8>>> {
        self.exchange(vec![message; self.peers()])
    }

    /// The items of `0..count` that `member` holds: contiguous, and rising with the member.
    ///
    /// So the messages of a [`gather`](Self::gather) arrive in the order of the items, and a sum
    /// over per-item terms is the same for any number of members.
    fn share(&self, member: usize, count: usize) -> std::ops::Range<usize> {
        let edge = |member: usize| (member * count).div_ceil(self.peers());
        edge(member)..edge(member + 1)
    }

    /// The clock by which this member's pace is measured. No result depends on it.
    fn now(&self) -> Instant {
        Instant::now()
    }
}

/// The group of one.
#[derive(Debug, Clone, Copy, Default)]
pub struct Solo;

impl Collective for Solo {
    fn index(&self) -> usize {
        0
    }

    fn peers(&self) -> usize {
        1
    }

    fn exchange(&mut self, outgoing: Vec<Vec<u8>>) -> Result<Vec<Vec<u8>>> {
        crate::interruption::poll();
        Ok(outgoing)
    }
}
