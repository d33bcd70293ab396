//! Fits again where a model's own error budget shows how the fit has gone astray, and keeps the better.

use super::Model;
use super::origin::Start;

/// With this share of its energy negative, a model is fitted from up to so many other origins. Noise
/// alone seldom gives a third of that share.
const SUSPECT_NEGATIVE: f64 = 0.02;
const MOST_ORIGINS: usize = 3;
/// Origins closer than this, a fifth of a fringe, lead to the same model.
const ANOTHER_ORIGIN_RAD: f64 = 1.25;
/// A sound fit leaves less than this share of the fringes' energy in its curves' rests, -40 dB. One
/// that leaves more is fitted with a dye less, up to so many times.
const SUSPECT_REST: f64 = 1e-4;
const MOST_DROPPED: usize = 2;
/// Another model is taken if its estimated error is below this share, which is 3 dB less.
const BETTER_SHARE: f64 = 0.5;

fn is_better(next: &Model, best: &Model) -> bool {
    next.budget.total() < BETTER_SHARE * best.budget.total()
}

/// No dye emits negative light, so such a model has most likely settled on a wrong origin.
pub(super) fn other_origins(
    mut best: Model,
    starts: &[Start],
    fit: impl Fn(&[Start]) -> Option<Model>,
) -> Model {
    let mut tried = vec![best.instrument().origin];
    for rival in starts {
        if best.budget.negative < SUSPECT_NEGATIVE || tried.len() > MOST_ORIGINS {
            break;
        }
        let is_new =
            |origin: &f64| (origin - rival.origin).abs() * rival.carrier > ANOTHER_ORIGIN_RAD;
        if tried.iter().all(is_new) {
            tried.push(rival.origin);
            let next = fit(std::slice::from_ref(rival));
            best = next.filter(|next| is_better(next, &best)).unwrap_or(best);
        }
    }
    best
}

/// The trace of a fault can pass for one more dye. No spectrum explains its curve, so it leaves a rest.
pub(super) fn fewer_dyes(mut best: Model, fit: impl Fn(usize) -> Option<Model>) -> Model {
    for most in (1..best.joint).rev().take(MOST_DROPPED) {
        if best.budget.rest < SUSPECT_REST {
            break;
        }
        let next = fit(most);

        best = next.filter(|next| is_better(next, &best)).unwrap_or(best);
    }
    best
}

/// A fit that has diverged with many components may hold with few. A poor model says that it is
/// poor, and is still far better than none.
pub(super) fn few_dyes(fit: impl Fn(usize) -> Option<Model>) -> Option<Model> {
    /// As many dyes as most specimens have.
    const USUAL_DYES: usize = 3;
    (1..=USUAL_DYES).rev().find_map(fit)
}
