//! A dropped or doubled frame, after which every frame stands at its neighbour's position.
//!
//! The fit takes each frame's jitter for independent. So it follows such a jump only nearby, and
//! bends the spectra to take up the rest. The jump itself stays in the jitter, as a step.

use super::statistics::quantile;

/// The frames on each side that must all lie beyond those of the other, so that one wild frame is no step.
const SIDE: usize = 3;
/// A step exceeds the median change between neighbours by this factor. Gaussian jitter then has to
/// part three frames from three by 4.8 σ.
const CLEAR: f64 = 5.0;
/// A smaller step turns the fringes by ±0.15 rad, which stays within the usual error of 15 %.
const LEAST_RAD: f64 = 0.3;

/// The first frame after the largest such step in `jitter_rad`. Only stretches of even steps
/// count. Elsewhere a slip shifts each frame by another distance, and shows as wild jitter. And a
/// mirror that turns round has backlash, which the fit follows since it sees each position twice.
pub(super) fn find(jitter_rad: &[f64], positions: &[f64]) -> Option<usize> {
    let changes = jitter_rad.windows(2).map(|pair| (pair[1] - pair[0]).abs());
    let least = LEAST_RAD.max(CLEAR * quantile(changes, 0.5));
    let rise = |from: &[f64], to: &[f64]| {
        to.iter().copied().fold(f64::MAX, f64::min) - from.iter().copied().fold(f64::MIN, f64::max)
    };
    let spans = jitter_rad
        .windows(2 * SIDE)
        .zip(positions.windows(2 * SIDE));
    let steps = spans.zip(SIDE..).filter_map(|((jitter, places), frame)| {
        let (before, after) = jitter.split_at(SIDE);
        let step = rise(before, after).max(rise(after, before));
        let pitch = (places[2 * SIDE - 1] - places[0]) / (2 * SIDE - 1) as f64;
        let is_even = |pair: &[f64]| (pair[1] - pair[0] - pitch).abs() < 0.5 * pitch.abs();
        (step > least && places.windows(2).all(is_even)).then_some((step, frame))
    });
    steps.max_by(|a, b| a.0.total_cmp(&b.0)).map(|step| step.1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lasting_step_counts_but_no_wild_frame_and_no_turn() {
        let positions = Vec::from_iter((0..40).map(f64::from));
        let jitter = |more: fn(f64) -> f64| {
            Vec::from_iter(
                positions
                    .iter()
                    .map(|&at| 0.05 * (at * at).sin() + more(at)),
            )
        };
        let step = jitter(|at| f64::from(at >= 20.0));
        assert_eq!(find(&step, &positions), Some(20));
        assert_eq!(find(&jitter(|at| f64::from(at == 20.0)), &positions), None);
        assert_eq!(find(&jitter(|at| 0.05 * at), &positions), None);
        let turning = Vec::from_iter(positions.iter().map(|at| (at - 19.5).abs()));
        assert_eq!(find(&step, &turning), None);
    }
}
