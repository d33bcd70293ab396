//! Real positions on a grid of whole steps, for the gridded view of a data set.
//!
//! Position `p` becomes the whole number `round(p − shift)`. A shift that all positions share only
//! moves the origin, so it costs nothing. What is left, `e` steps, turns a fringe of wavelength `λ`
//! by `2π·e·step/λ`, unless the sample is moved by the [`View`](super::view::View).

use fti_operators::acquisition::Band;
use fti_operators::finding::{Code, Finding, Verdict};
use fti_operators::internal::preparation::even_spacing;
use std::f64::consts::TAU;

/// The farthest from 0, in steps. Single precision still tells whole steps apart there.
pub(super) const MAX_POSITION: f64 = (1 << 24) as f64;
/// Positions within this many steps of the grid count as on it. Spread evenly, such errors lie
/// 27 dB below a fringe of four steps.
pub(super) const ON_GRID: f64 = 0.05;
/// The positions share a shift if the mean of `exp(2πi·p)` is at least this long. It is 1 for an
/// even scan, and 0.5 for a scatter of 0.19 step rms.
const SHARED_SHIFT: f64 = 0.5;
/// A step that is chosen here cuts the scan into no more than this, so that the grid stays within
/// its limit wherever the origin lies.
const MOST_CHOSEN_STEPS: f64 = (1 << 15) as f64;
/// Samples are moved if any is this many steps off the grid. Less lies 40 dB below such a fringe.
const WORTH_MOVING: f64 = 0.01;
/// A lattice that is over this many times finer than an even scan is only its encoder's.
const FINEST_LATTICE: f64 = 2.5;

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

    pub(super) fn is_worth_moving(&self) -> bool {
        self.worst_error > WORTH_MOVING
    }

    /// The largest number of steps of which all gaps are multiples.
    pub(super) fn stride(&self) -> f64 {
        let divisor = |mut a: u32, mut b: u32| {
            while b > 0 {
                (a, b) = (b, a % b);
            }
            a
        };
        let gaps = self.points.windows(2).map(|pair| pair[0].abs_diff(pair[1]));
        match self.is_exact() {
            true => gaps.fold(0, divisor).max(1).into(),
            false => 1.0,
        }
    }

    /// Says so if the positions are not on the grid.
    pub(super) fn finding(&self, opd_step_nm: f64, is_moved: bool) -> Option<Finding> {
        let [rms_nm, worst_nm] = [self.rms_error, self.worst_error].map(|e| e * opd_step_nm);
        let (verdict, effect) = match is_moved {
            true => (
                Verdict::Good,
                "each sample was moved to its nearest step".into(),
            ),
            false => (
                Verdict::Doubtful,
                format!(
                    "the samples stand at the nearest step, which errs by about 10 % for light of \
                     {:.0} nm and by more for shorter waves; a smaller --opd-step-nm errs less",
                    TAU * rms_nm / 0.1
                ),
            ),
        };
        let message = format!(
            "the positions lie {rms_nm:.1} nm rms, and up to {worst_nm:.1} nm, off the grid; the \
             record keeps them, and {effect}"
        );
        (!self.is_exact()).then(|| Finding::new(Code::OffGrid, verdict, message))
    }
}

/// A step for positions that came without one, in their unit, as `band` is: their smallest gap if
/// all lie on its multiples, the mean gap if they are about even, or else the lowest tenth of the
/// gaps, since a coded scan is densest at its burst. It is divided until it samples the band's
/// shortest wave twice, unless it resolves most of the band and can resolve no more. `None` if all
/// positions are the same.
pub(super) fn natural_step(positions: &[f64], band: Option<Band>) -> Option<f64> {
    let mut sorted = positions.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted.dedup();
    let mut gaps: Vec<f64> = sorted.windows(2).map(|pair| pair[1] - pair[0]).collect();
    gaps.sort_by(f64::total_cmp);
    let span = sorted.last()? - sorted.first()?;
    // One gap is as inexact as two readings, so the span is divided by the steps that it holds.
    let refined = |gap: f64| {
        let steps: f64 = gaps.iter().map(|own| (own / gap).round()).sum();
        span / steps.min(MOST_CHOSEN_STEPS.max(gaps.len() as f64))
    };
    /// Fewer gaps than this look about even by chance, so a lattice that they lie on counts for more.
    const FEW_GAPS: usize = 8;
    let even = even_spacing(positions);
    let fits = |step: &f64| {
        let positions: Vec<f64> = sorted.iter().map(|at| at / step).collect();
        Gridding::new(&positions, true).is_exact()
            && (gaps.len() < FEW_GAPS || even.is_none_or(|gap| gap < FINEST_LATTICE * step))
    };
    let regular = Some(refined(*gaps.first()?)).filter(fits).or(even);
    let step = regular.unwrap_or_else(|| refined(gaps[gaps.len() / 10]));
    let is_beyond =
        |band: &Band| regular.is_none() || step / band.low_nm() + step / band.high_nm() > 1.0;
    Some(step / (band.filter(is_beyond)).map_or(1.0, |band| (2.0 * step / band.low_nm()).ceil()))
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
        assert_eq!(gridding.finding(100.0, false), None);
        let fixed = Gridding::new(&positions, false)
            .finding(100.0, false)
            .unwrap();
        assert!(fixed.message.contains("up to 50.0 nm"), "{fixed:?}");
        assert_eq!(Gridding::new(&[1.04, 2.03], true).shift, 0.0);
    }

    #[test]
    fn the_step_is_that_of_the_scan() {
        let lattice = [3.0, 403.0, 483.0, 483.0, 1043.0, 803.0];
        assert_eq!(natural_step(&lattice, None), Some(80.0));
        let band = Band::new(100.0, 200.0).ok();
        assert_eq!(natural_step(&lattice, band), Some(40.0));
        let shaky = [0.0, 70.0, 171.0, 230.0, 320.0];
        assert_eq!(natural_step(&shaky, None), Some(80.0));
        let back = [321.0, 229.0, 170.0, 69.0, 1.0];
        let step = natural_step(&[shaky, back].concat(), None).unwrap();
        assert!((step - 80.0).abs() < 0.01, "{step}");
        let coded = [-900.0, -410.0, -75.0, 0.0, 91.0, 330.0, 1300.0];
        assert!(natural_step(&coded, None).unwrap() < 80.0);
        assert_eq!(natural_step(&[5.0, 5.0], None), None);
    }
}
