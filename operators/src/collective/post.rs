//! Pixels and numbers as messages between the members of a team.

use super::tiling::{decode, encode};
use crate::acquisition::Interferogram;
use crate::{Collective, Result};

/// The member that sums up for all.
pub(crate) const LEADER: usize = 0;

/// Sends each member its numbers, and returns all that came, end to end.
fn deliver(team: &mut dyn Collective, outgoing: Vec<Vec<f64>>) -> Result<Vec<f64>> {
    let incoming = team.exchange(outgoing.into_iter().map(|list| encode(&list)).collect())?;
    Ok(incoming.iter().flat_map(|bytes| decode(bytes)).collect())
}

/// Every member's numbers on the leader, end to end. The others get none.
pub(crate) fn to_leader(team: &mut dyn Collective, numbers: Vec<f64>) -> Result<Vec<f64>> {
    let mut outgoing = vec![Vec::new(); team.peers()];
    outgoing[LEADER] = numbers;
    deliver(team, outgoing)
}

/// Sends each pixel to the member that stands beside it, and returns those that came.
pub(crate) fn pixels<'a>(
    team: &mut dyn Collective,
    addressed: impl Iterator<Item = (usize, &'a Interferogram)>,
) -> Result<Vec<Interferogram>> {
    let mut outgoing = vec![Vec::new(); team.peers()];
    for (member, pixel) in addressed {
        let lengths = [
            pixel.samples.len(),
            pixel.imaginary.len(),
            pixel.phase.len(),
        ];
        let message = &mut outgoing[member];
        message.extend([pixel.row, pixel.col].map(f64::from));
        message.extend(lengths.map(|len| len as f64));
        message.extend(pixel.opd_index.iter().map(|&k| f64::from(k)));
        message.extend(pixel.samples.iter().chain(&pixel.imaginary));
        message.extend(pixel.phase.iter().map(|&angle| f64::from(angle)));
    }
    let mut numbers = deliver(team, outgoing)?.into_iter();
    let mut take = |count: f64| -> Vec<f64> { numbers.by_ref().take(count as usize).collect() };
    let mut pixels = Vec::new();
    while let [row, col, samples, imaginary, phase] = take(5.0)[..] {
        pixels.push(Interferogram {
            row: row as u32,
            col: col as u32,
            opd_index: take(samples).into_iter().map(|k| k as i32).collect(),
            samples: take(samples),
            imaginary: take(imaginary),
            phase: take(phase).into_iter().map(|angle| angle as f32).collect(),
        });
    }
    Ok(pixels)
}
