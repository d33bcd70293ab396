//! The specimen's path along one axis, from a noisy sighting in each frame:
//!
//! `shift_t = start + speed · time_t + walk_t + shake_t`,
//!
//! where `walk` is Brownian and `shake` is white. The evidence chooses the size of each from a
//! ladder that starts at zero, by Kalman's filter, so a straight path is fitted as a line.

/// A patch is 32 pixels wide, so a farther drift leaves too little of it in view.
pub(crate) const MAX_SHIFT_PX: f64 = 12.0;
/// The rms sizes that are tried for the walk over the scan and for the shake, in pixels.
const LADDER: [f64; 7] = [0.0, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0];
/// The logarithm of the odds against each kind of movement. Noise beats it once in a thousand scans.
const RELUCTANCE: f64 = 5.0;
/// The prior variance of the start and of the speed, in pixels².
const DIFFUSE: f64 = 100.0;

#[derive(Clone, Copy)]
pub(super) struct Sighting {
    pub time: f64,
    pub shift: f64,
    pub variance: f64,
}

/// The filter's estimates of `start + walk` from a series, with the innovations.
struct Filtered {
    levels: Vec<[f64; 2]>,
    innovations: Vec<[f64; 2]>,
}

fn filter(
    sightings: &[Sighting],
    walk: f64,
    shake: f64,
    series: impl Fn(&Sighting) -> f64,
) -> Filtered {
    let (mut level, mut variance, mut time) = (0.0, DIFFUSE, 0.0);
    let (mut levels, mut innovations) = (Vec::new(), Vec::new());
    for sighting in sightings {
        variance += walk * walk * (sighting.time - time);
        let noise = sighting.variance + shake * shake;
        let (miss, spread) = (series(sighting) - level, variance + noise);
        (level, variance, time) = (
            level + miss * variance / spread,
            variance * noise / spread,
            sighting.time,
        );
        levels.push([level, variance]);
        innovations.push([miss, spread]);
    }
    Filtered {
        levels,
        innovations,
    }
}

/// The logarithm of the evidence, and the speed.
fn evidence(sightings: &[Sighting], walk: f64, shake: f64, may_move: bool) -> (f64, f64) {
    let of_shift = filter(sightings, walk, shake, |sighting| sighting.shift).innovations;
    let of_time = filter(sightings, walk, shake, |sighting| {
        sighting.time * f64::from(may_move)
    })
    .innovations;
    let (mut cost, mut cross, mut information) = (0.0, 0.0, DIFFUSE.recip());
    for (&[miss, spread], &[slope, _]) in of_shift.iter().zip(&of_time) {
        cost += miss * miss / spread + spread.ln();
        cross += miss * slope / spread;
        information += slope * slope / spread;
    }
    cost += (information * DIFFUSE).ln() - cross * cross / information;
    let kinds = f64::from(walk > 0.0) + f64::from(shake > 0.0) + f64::from(may_move);
    (-0.5 * cost - RELUCTANCE * kinds, cross / information)
}

/// The shift in each frame, from the smooth path's place at mid-scan.
pub(super) fn smooth(sightings: &[Sighting]) -> Vec<f64> {
    let mut best = (evidence(sightings, 0.0, 0.0, false), 0.0, 0.0);
    for (walk, shake) in LADDER
        .into_iter()
        .flat_map(|walk| LADDER.map(|shake| (walk, shake)))
    {
        let found = evidence(sightings, walk, shake, true);
        if found.0 > best.0.0 {
            best = (found, walk, shake);
        }
    }
    let ((_, speed), walk, shake) = best;
    let levels = filter(sightings, walk, shake, |at| at.shift - speed * at.time).levels;
    let mut path = vec![0.0; sightings.len()];
    let mut later = (levels[levels.len() - 1][0], 1.0);
    for ((place, [level, variance]), at) in path.iter_mut().zip(levels).zip(sightings).rev() {
        let gain = variance / (variance + walk * walk * (later.1 - at.time));
        later = (level + gain * (later.0 - level), at.time);
        *place = later.0 + speed * at.time;
    }
    let after = sightings
        .partition_point(|at| at.time < 0.5)
        .clamp(1, sightings.len() - 1);
    let (early, late) = (sightings[after - 1].time, sightings[after].time);
    let share = if late > early {
        (0.5 - early) / (late - early)
    } else {
        0.0
    };
    let middle = path[after - 1] + share * (path[after] - path[after - 1]);
    let shift = |(&place, at): (&f64, &Sighting)| {
        let shaken = (at.shift - place) * shake * shake / (shake * shake + at.variance);
        (place + shaken - middle).clamp(-MAX_SHIFT_PX, MAX_SHIFT_PX)
    };
    let is_still = speed == 0.0 && walk == 0.0 && shake == 0.0;
    (path.iter().zip(sightings).map(shift))
        .map(|shift| if is_still { 0.0 } else { shift })
        .collect()
}
