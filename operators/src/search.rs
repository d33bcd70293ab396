//! Looking through many numbers for one that is seldom there.

/// The first value of a rare kind. A pass without an early end comes first, in which the compiler
/// tests many at once.
#[inline]
pub fn first_rare<T: Copy>(values: &[T], is_wanted: impl Fn(T) -> bool) -> Option<T> {
    let each = || values.iter().copied();
    let has_any = each().fold(false, |found, value| found | is_wanted(value));
    has_any.then(|| each().find(|&value| is_wanted(value)))?
}
