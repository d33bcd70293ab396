//! Which member should hold which tiles, so that all finish a pass at the same time.
//!
//! The members meet several times an iteration, so an even cut runs at the pace of the slowest, and
//! shared cores change their pace by half for seconds on end.
//!
//! Invariant: every member hears the same reports, and so decides on the same cut.

use super::JointSolve;
use crate::collective::reduce::gather_terms;
use crate::{Collective, Result};
use std::ops::Range;
use std::time::Duration;

/// With fewer tiles for each member, one tile is too coarse a step.
const LEAST_SHARE: usize = 8;
/// No member counts as slower than the fastest by more, so that each keeps some tiles to be timed by.
const LARGEST_LAG: f64 = 4.0;
/// An edge moves by an even share over this at a time, which keeps the messages small.
const STEPS: usize = 32;
/// A smaller part of an iteration's time is not worth a move.
const LEAST_GAIN: f64 = 0.02;
/// Moves may take this part of the time, and half of what they have saved.
const ALLOWANCE: f64 = 0.02;

/// Where each member's tiles start, and where the last one's end.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Cut(Vec<usize>);

impl Cut {
    pub(super) fn runs(&self) -> impl Iterator<Item = Range<usize>> {
        self.0.windows(2).map(|pair| pair[0]..pair[1])
    }

    /// The time of an iteration, with these seconds a tile.
    fn seconds(&self, paces: &[f64]) -> f64 {
        let times = (self.runs().zip(paces)).map(|(run, pace)| run.len() as f64 * pace);
        times.fold(0.0, f64::max)
    }

    fn even_share(&self) -> usize {
        self.0[self.0.len() - 1] / (self.0.len() - 1)
    }

    /// One step on the straight way to another cut, unless this is it.
    fn towards(&self, goal: &Self) -> Option<Self> {
        let pairs = || self.0.iter().zip(&goal.0);
        let farthest = pairs().map(|(from, &to)| from.abs_diff(to)).max()?;
        let step = (self.even_share() / STEPS).max(1).min(farthest);
        let edge = |(from, to)| (from * (farthest - step) + to * step + farthest / 2) / farthest;
        (farthest > 0).then(|| Self(pairs().map(edge).collect()))
    }

    /// The cut of `count` tiles that is fastest with these seconds a tile.
    fn for_paces(count: usize, paces: &[f64]) -> Self {
        let slowest = LARGEST_LAG * paces.iter().copied().fold(f64::INFINITY, f64::min);
        let speeds = || paces.iter().map(|pace| pace.min(slowest).recip());
        let largest = JointSolve::LARGEST_SHARE * count as f64 / paces.len() as f64;
        // The fastest get the largest share, and the others the rest by their speed.
        let mut falling: Vec<f64> = speeds().collect();
        falling.sort_by(|a, b| b.total_cmp(a));
        let (mut rest, mut total) = (count as f64, speeds().sum::<f64>());
        for speed in falling {
            if speed * rest > largest * total {
                (rest, total) = (rest - largest, total - speed);
            }
        }
        let ends = speeds().scan(0.0, |end, speed| {
            *end += largest.min(speed * rest / total);
            Some(end.round() as usize)
        });
        Self(std::iter::once(0).chain(ends).collect())
    }
}

pub(super) struct Balance {
    pub(super) cut: Cut,
    home: Cut,
    member: usize,
    /// This member's seconds since its last report: of work on one tile, and of moving tiles.
    report: [f64; 2],
    /// By member, its recent seconds a tile in an iteration.
    paces: Vec<f64>,
    /// The seconds that moves may still take.
    credit: f64,
}

impl Balance {
    /// Starts with even shares of `count` tiles.
    pub(super) fn new(team: &dyn Collective, count: usize) -> Self {
        let starts = (0..team.peers()).map(|member| team.share(member, count).start);
        Self::at_home(Cut(starts.chain([count]).collect()), team.index())
    }

    fn at_home(home: Cut, member: usize) -> Self {
        Self {
            cut: home.clone(),
            member,
            report: [0.0; 2],
            paces: vec![0.0; home.runs().count()],
            credit: 0.0,
            home,
        }
    }

    /// This member's tiles.
    pub(super) fn own(&self) -> Range<usize> {
        self.cut.0[self.member]..self.cut.0[self.member + 1]
    }

    /// Counts a pass over this member's tiles.
    pub(super) fn add_work(&mut self, time: Duration) {
        self.report[0] += time.as_secs_f64() / self.own().len().max(1) as f64;
    }

    pub(super) fn add_move(&mut self, time: Duration) {
        self.report[1] += time.as_secs_f64();
    }

    /// Gathers a term for each tile, once an iteration. The reports ride along, to save a meeting.
    pub(super) fn gather(
        &mut self,
        team: &mut dyn Collective,
        mut terms: Vec<[f64; 2]>,
    ) -> Result<Vec<[f64; 2]>> {
        terms.push(std::mem::take(&mut self.report));
        let mut all = gather_terms(team, terms)?.into_iter();
        let (mut terms, mut reports) = (Vec::with_capacity(all.len()), Vec::new());
        for run in self.cut.runs() {
            terms.extend(all.by_ref().take(run.len()));
            reports.extend(all.next());
        }
        self.hear(&reports);
        Ok(terms)
    }

    fn hear(&mut self, reports: &[[f64; 2]]) {
        for (pace, report) in self.paces.iter_mut().zip(reports) {
            *pace = 0.5 * (*pace + report[0]);
        }
        let [now, even] = [&self.cut, &self.home].map(|cut| cut.seconds(&self.paces));
        let spent = reports.iter().map(|report| report[1]).fold(0.0, f64::max);
        self.credit += ALLOWANCE * now + 0.5 * (even - now).max(0.0) - spent;
    }

    /// The next cut, if a move is worth its time.
    pub(super) fn better(&self) -> Option<Cut> {
        let is_timed = self.paces.iter().all(|&pace| pace > 0.0);
        if !is_timed || self.credit < 0.0 || self.home.even_share() < LEAST_SHARE {
            return None;
        }
        let goal = Cut::for_paces(self.home.0[self.paces.len()], &self.paces);
        let gain = 1.0 - goal.seconds(&self.paces) / self.cut.seconds(&self.paces);
        self.cut.towards(&goal).filter(|_| gain > LEAST_GAIN)
    }

    /// The next cut on the way back to even shares.
    pub(super) fn homeward(&self) -> Option<Cut> {
        self.cut.towards(&self.home)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::RngExt;

    /// The shares after 200 iterations with 100 tiles a member, and the time over that of an even cut.
    fn run(move_seconds: f64, mut paces: impl FnMut() -> Vec<f64>) -> (Vec<usize>, f64) {
        let home = Cut((0..=paces().len()).map(|member| 100 * member).collect());
        let (mut balance, mut seconds, mut even) = (Balance::at_home(home.clone(), 0), 0.0, 0.0);
        for _ in 0..200 {
            let (paces, next) = (paces(), balance.better());
            let spent = next.as_ref().map_or(0.0, |_| move_seconds);
            balance.cut = next.unwrap_or(balance.cut);
            assert!(balance.cut.runs().all(|run| (1..=117).contains(&run.len())));
            assert_eq!(balance.cut.0.last(), home.0.last());
            seconds += balance.cut.seconds(&paces) + spent;
            even += home.seconds(&paces);
            balance.hear(&paces.iter().map(|&pace| [pace, spent]).collect::<Vec<_>>());
        }
        let shares = balance.cut.runs().map(|run| run.len()).collect();
        while let Some(cut) = balance.homeward() {
            balance.cut = cut;
        }
        assert_eq!(balance.cut, home);
        (shares, seconds / even)
    }

    #[test]
    fn shares_follow_the_speeds_up_to_their_limits() {
        let (shares, time) = run(1.0, || vec![1.25, 1.0]);
        assert!(
            shares[0].abs_diff(89) <= 2 && time < 0.92,
            "{shares:?} {time}"
        );
        assert!(run(1.0, || vec![1.0, 9.0]).0[0].abs_diff(115) <= 2);
        let (shares, _) = run(1.0, || vec![1.0, 1.0, 2.0, 1.0, 1.0]);
        assert!(shares[2].abs_diff(56) <= 1, "{shares:?}");
        assert_eq!(run(1.0, || vec![1.0; 3]), (vec![100; 3], 1.0));
    }

    #[test]
    fn dear_moves_after_mere_noise_cost_little() {
        let mut random = crate::random::stream(1, "paces", 0);
        let noise = || (0..64).map(|_| random.random_range(0.9..1.1)).collect();
        let (_, time) = run(30.0, noise);
        assert!(time < 1.05, "{time}");
    }
}
