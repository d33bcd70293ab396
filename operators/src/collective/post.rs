//! Messages for one member of a team.

use super::codec::{put, take, take_all, take_array};
use crate::acquisition::Interferogram;
use crate::{Collective, Result};

/// The member that sums up for all.
pub(crate) const LEADER: usize = 0;

/// Every member's message on the leader, end to end. The others get nothing.
pub(crate) fn to_leader(team: &mut dyn Collective, message: Vec<u8>) -> Result<Vec<u8>> {
    let mut outgoing = vec![Vec::new(); team.peers()];
    outgoing[LEADER] = message;
    Ok(team.exchange(outgoing)?.concat())
}

/// Sends each pixel to the member that stands beside it, and returns those that came.
pub(crate) fn pixels<'a>(
    team: &mut dyn Collective,
    addressed: impl Iterator<Item = (usize, &'a Interferogram)>,
) -> Result<Vec<Interferogram>> {
    let mut outgoing = vec![Vec::new(); team.peers()];
    for (member, pixel) in addressed {
        let message = &mut outgoing[member];
        put(message, &[pixel.row, pixel.col]);
        put(message, &pixel.opd_index);
        put(message, &pixel.samples);
        put(message, &pixel.imaginary);
        put(message, &pixel.phase);
    }
    take_all(&team.exchange(outgoing)?.concat(), |message| {
        let [row, col] = take_array(message)?;
        Ok(Interferogram {
            row,
            col,
            opd_index: take(message)?,
            samples: take(message)?,
            imaginary: take(message)?,
            phase: take(message)?,
        })
    })
}
