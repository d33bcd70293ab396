//! The value below which a share of some numbers lie. There is none if there are no numbers.

/// That of all these. It reorders them.
pub(crate) fn quantile(values: &mut [f64], share: f64) -> Option<f64> {
    let at = (values.len().checked_sub(1)? as f64 * share).round() as usize;
    Some(*values.select_nth_unstable_by(at, f64::total_cmp).1)
}

/// That of the values that are finite.
pub(crate) fn quantile_of(values: impl IntoIterator<Item = f64>, share: f64) -> Option<f64> {
    let numbers = values.into_iter().filter(|value| value.is_finite());
    quantile(&mut numbers.collect::<Vec<_>>(), share)
}
