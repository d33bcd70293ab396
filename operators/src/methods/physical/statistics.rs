//! Summaries of samples that may hold NaN. Each is 0 if there are none.

pub(super) fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let finite = values.into_iter().filter(|value| value.is_finite());
    let (sum, count) = finite.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / f64::max(count, 1.0)
}

pub(super) fn rms(values: impl IntoIterator<Item = f64>) -> f64 {
    mean(values.into_iter().map(|value| value * value)).sqrt()
}

/// The value below which this share of them lie.
pub(super) fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    crate::quantile::quantile_of(values, share).unwrap_or(0.0)
}
