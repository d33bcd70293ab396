//! Real positions on a grid of whole steps, for the gridded view of a data set.
//!
//! Position `p` becomes the whole number `round(p − shift)`. A shift that all positions share only
//! moves the origin, so it costs nothing. What is left, `e` steps, turns a fringe of wavelength `λ`
//! by `2π·e·step/λ`. Samples are not interpolated: across the gaps of a coded scan that would be a
//! reconstruction of its own, and it would correlate the noise that `l1` takes for white.

use fti_operators::acquisition::Band;
use fti_operators::finding::{Code, Finding, Verdict};
use std::f64::consts::TAU;

/// The farthest from 0, in steps. Single precision still tells whole steps apart there.
pub(super) const MAX_POSITION: f64 = (1 << 24) as f64;
/// Positions within this many steps of the grid count as on it. Spread evenly, such errors lie
/// 27 dB below a fringe of four steps.
const ON_GRID: f64 = 0.05;
/// The positions share a shift if the mean of `exp(2πi·p)` is at least this long. It is 1 for an
/// even scan, and 0.5 for a scatter of 0.19 step rms.
const SHARED_SHIFT: f64 = 0.5;
/// A step that is chosen here cuts the scan into no more than this, so that the grid stays within
/// its limit wherever the origin lies.
const MOST_CHOSEN_STEPS: f64 = (1 << 14) as f64;

/// A scan is about even if nine gaps in ten are below this many medians: none skips a whole step.
const EVEN_GAPS: f64 = 2.0;

/// The grid points of some positions.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Gridding {
    /// One for each position.
    pub(super) points: Vec<i32>,
    /// The position of point 0.
    pub(super) shift: f64,
    /// How far the positions lie from their points, in steps.
    rms_error: f64,
    worst_error: f64,
}

impl Gridding {
    /// With a shift, if that is allowed and whole steps from 0 do not fit.
    pub(super) fn new(positions: &[f64], may_shift: bool) -> Self {
        let unshifted = Self::shifted(positions, 0.0);
        let mean = |part: fn(f64) -> f64| {
            positions.iter().map(|at| part(TAU * at)).sum::<f64>() / positions.len() as f64
        };
        let (sine, cosine) = (mean(f64::sin), mean(f64::cos));
        if may_shift && !unshifted.is_exact() && sine.hypot(cosine) >= SHARED_SHIFT {
            Self::shifted(positions, sine.atan2(cosine) / TAU)
        } else {
            unshifted
        }
    }

    fn shifted(positions: &[f64], shift: f64) -> Self {
        let places = || positions.iter().map(|position| position - shift);
        let errors = || places().map(|place| (place - place.round()).abs());
        let squares: f64 = errors().map(|error| error * error).sum();
        Self {
            points: places().map(|place| place.round() as i32).collect(),
            shift,
            rms_error: (squares / positions.len() as f64).sqrt(),
            worst_error: errors().fold(0.0, f64::max),
        }
    }

    pub(super) fn is_exact(&self) -> bool {
        self.worst_error <= ON_GRID
    }

    /// Says so if the grid only approximates the positions.
    pub(super) fn finding(&self, opd_step_nm: f64) -> Option<Finding> {
        let [rms_nm, worst_nm] = [self.rms_error, self.worst_error].map(|e| e * opd_step_nm);
        let message = format!(
            "the positions lie {rms_nm:.1} nm rms, and up to {worst_nm:.1} nm, off the grid; the \
             record keeps them, but the samples stand at the nearest step, which errs by about \
             10 % for light of {:.0} nm and by more for shorter waves",
            TAU * rms_nm / 0.1
        );
        (!self.is_exact()).then(|| Finding::new(Code::OffGrid, Verdict::Doubtful, message))
    }
}

/// A step for positions in nanometres that came without one: their smallest gap if all lie on its
/// multiples, the median gap if they are about even, or else the lowest tenth of the gaps, since a
/// coded scan is densest at its burst. It is divided until it samples the band's shortest wave
/// twice. `None` if all positions are the same.
pub(super) fn natural_step(opd_nm: &[f64], band: Option<Band>) -> Option<f64> {
    let mut sorted = opd_nm.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted.dedup();
    let mut gaps: Vec<f64> = sorted.windows(2).map(|pair| pair[1] - pair[0]).collect();
    gaps.sort_by(f64::total_cmp);
    let span = sorted.last()? - sorted.first()?;
    // One gap is as inexact as two readings, so the span is divided by the steps that it holds.
    let refined = |gap: f64| {
        let steps: f64 = gaps.iter().map(|own| (own / gap).round()).sum();
        span / steps.min(MOST_CHOSEN_STEPS)
    };
    let fits = |step: &f64| {
        let positions: Vec<f64> = sorted.iter().map(|nm| nm / step).collect();
        Gridding::new(&positions, true).is_exact()
    };
    let lattice = Some(refined(*gaps.first()?)).filter(fits);
    let gap = |tenths: usize| gaps[gaps.len() * tenths / 10];
    let is_even = gap(9) < EVEN_GAPS * gap(5);
    let step = lattice.unwrap_or_else(|| refined(gap(if is_even { 5 } else { 1 })));
    Some(step / band.map_or(1.0, |band| (2.0 * step / band.low_nm()).ceil()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_even_scan_from_any_zero_is_exact() {
        let positions = [7.49, 8.51, 9.5, 12.5];
        let gridding = Gridding::new(&positions, true);
        let first = gridding.points[0];
        assert_eq!(gridding.points, [0, 1, 2, 5].map(|step| first + step));
        assert!((f64::from(first) + gridding.shift - 7.5).abs() < 1e-9);
        assert_eq!(gridding.finding(100.0), None);
        let fixed = Gridding::new(&positions, false).finding(100.0).unwrap();
        assert!(fixed.message.contains("up to 50.0 nm"), "{fixed:?}");
        assert_eq!(Gridding::new(&[1.04, 2.03], true).shift, 0.0);
    }

    #[test]
    fn the_step_is_that_of_the_scan() {
        let lattice = [3.0, 403.0, 483.0, 483.0, 1043.0, 803.0];
        assert_eq!(natural_step(&lattice, None), Some(80.0));
        let band = Band::new(100.0, 200.0).ok();
        assert_eq!(natural_step(&lattice, band), Some(40.0));
        let shaky = [0.0, 70.0, 171.0, 235.0, 320.0];
        assert_eq!(natural_step(&shaky, None), Some(80.0));
        let coded = [-900.0, -410.0, -75.0, 0.0, 91.0, 330.0, 1300.0];
        assert!(natural_step(&coded, None).unwrap() < 80.0);
        assert_eq!(natural_step(&[5.0, 5.0], None), None);
    }
}
