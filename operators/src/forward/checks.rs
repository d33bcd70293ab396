//! What the tests of derivatives and adjoints share.

use crate::random;
use rand::RngExt;

/// Seeded values between -1 and 1.
pub(super) fn noise(len: usize, unit: u64) -> Vec<f64> {
    let mut random = random::stream(0, "test", unit);
    (0..len).map(|_| random.random_range(-1.0..1.0)).collect()
}

pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[track_caller]
pub(super) fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!(
        (found - expected).abs() <= tolerance * (1.0 + expected.abs()),
        "{found} is not {expected}"
    );
}

/// Compares a derivative with the central difference of `function` at `at`.
#[track_caller]
pub(super) fn assert_slope(derivative: f64, at: f64, function: impl Fn(f64) -> f64) {
    const STEP: f64 = 1e-6;
    let difference = (function(at + STEP) - function(at - STEP)) / (2.0 * STEP);
    assert_near(derivative, difference, 1e-5);
}
