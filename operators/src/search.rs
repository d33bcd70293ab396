//! Looking through many numbers for one that is seldom there.

use crate::simd::loops::vectorised;

/// The first value of a rare kind. A pass without an early end comes first, in which the compiler
/// tests many at once.
#[inline]
pub fn first_rare<T: Copy>(values: &[T], is_wanted: impl Fn(T) -> bool) -> Option<T> {
    let each = || values.iter().copied();
    let has_any = vectorised(
        #[inline(always)]
        || each().fold(false, |found, value| found | is_wanted(value)),
    );
    has_any.then(|| each().find(|&value| is_wanted(value)))?
}

/// Whether each is one more than the one before.
pub(crate) fn is_consecutive(values: &[i32]) -> bool {
    let pairs = values.iter().zip(values.iter().skip(1));
    pairs.fold(true, |all, (&a, &b)| all & (a.wrapping_add(1) == b))
}
