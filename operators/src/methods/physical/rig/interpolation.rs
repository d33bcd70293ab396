//! The filter that moves the specimen by a fraction of a pixel.
//!
//! What lies between the pixels depends on how finely the camera samples the image. So the filter
//! is fitted, by one number: its sharpness runs from linear interpolation at -1, through the cubic
//! at 0 and a short windowed sinc at 1, to a long one at 2. In between, the two nearest are mixed.

use crate::forward::drift;
use crate::forward::separable::Taps;

pub(super) const SHARPNESS: [f64; 2] = [-1.0, 2.0];
/// The lobes to each side of the short sinc and of the long one.
const LOBES: [isize; 2] = [4, 8];

fn of_grade(grade: f64, shift: f64) -> Taps {
    let below = (-shift).floor();
    match grade {
        ..0.0 => Taps {
            first: below as isize,
            weights: vec![1.0 + shift + below, -shift - below],
        },
        ..1.0 => drift::cubic(shift)
            .taps()
            .into_iter()
            .next()
            .expect("the filter comes first"),
        ..2.0 => drift::lanczos(shift, LOBES[0]),
        _ => drift::lanczos(shift, LOBES[1]),
    }
}

/// `a·first + b·second`.
fn combined([a, b]: [f64; 2], filters: [Taps; 2]) -> Taps {
    let first = filters[0].first.min(filters[1].first);
    let mut weights = Vec::new();
    for (factor, taps) in [a, b].into_iter().zip(filters) {
        let start = (taps.first - first) as usize;
        weights.resize(weights.len().max(start + taps.weights.len()), 0.0);
        crate::linalg::dense::add_scaled(&mut weights[start..], factor, &taps.weights);
    }
    Taps { first, weights }
}

/// The two nearest filters, and the share of the sharper.
fn nearest(sharpness: f64, shift: f64) -> ([Taps; 2], f64) {
    let grade = sharpness.floor().min(SHARPNESS[1] - 1.0);
    (
        [grade, grade + 1.0].map(|grade| of_grade(grade, shift)),
        sharpness - grade,
    )
}

pub(crate) fn value(sharpness: f64, shift: f64) -> Taps {
    let (filters, share) = nearest(sharpness, shift);
    combined([1.0 - share, share], filters)
}

pub(crate) fn d_sharpness(sharpness: f64, shift: f64) -> Taps {
    combined([-1.0, 1.0], nearest(sharpness, shift).0)
}

/// By a central difference, which also rounds the corner that linear interpolation has at 0.
pub(crate) fn d_shift(sharpness: f64, shift: f64) -> Taps {
    const STEP_PX: f64 = 0.01;
    combined(
        [0.5 / STEP_PX, -0.5 / STEP_PX],
        [STEP_PX, -STEP_PX].map(|step| value(sharpness, shift + step)),
    )
}

/// The filters that carry a frame's residuals, and their weights, back to the specimen. Neither
/// changes what the steps converge to, so both are short.
pub(crate) fn back(sharpness: f64, shift: f64) -> [Taps; 2] {
    [
        of_grade(sharpness.round().min(1.0), -shift),
        of_grade(SHARPNESS[0], -shift),
    ]
}
