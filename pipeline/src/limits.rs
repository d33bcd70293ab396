//! The ranges in which users' numbers must lie.

use crate::Result;
use crate::error::ensure;
use fti_operators::acquisition::Interferogram;
use std::ops::RangeInclusive;

pub(crate) const OPD_STEP_NM: RangeInclusive<f64> = 1e-3..=1e9;
/// For σ and for ε.
pub(crate) const NOISE: RangeInclusive<f64> = 0.0..=1e40;

/// Refuses the first number that is given and outside its limits, by its name.
pub fn check_limits<const N: usize>(
    numbers: [(&str, Option<f64>, RangeInclusive<f64>); N],
) -> Result<()> {
    for (name, value, limits) in numbers {
        ensure!(
            value.is_none_or(|value| limits.contains(&value)),
            "{name} {} is outside the limits of {:?} to {:?}",
            value.unwrap_or_default(),
            limits.start(),
            limits.end()
        );
    }
    Ok(())
}

/// The same for noise that is yet to be measured or simulated.
pub fn check_noise_sigma(sigma: f64) -> Result<()> {
    check_limits([(
        "--noise-sigma",
        Some(sigma),
        0.0..=Interferogram::MAX_MAGNITUDE,
    )])
}

/// The same for the step between OPD positions.
pub fn check_opd_step(opd_step_nm: Option<f64>) -> Result<()> {
    check_limits([("--opd-step-nm", opd_step_nm, OPD_STEP_NM)])
}
