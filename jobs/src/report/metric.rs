//! What a sweep's charts show.

use fti_pipeline::sweep::Row;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Metric {
    Rsnr,
    Maps,
    Success,
}

impl Metric {
    pub(super) fn label(self) -> &'static str {
        match self {
            Self::Rsnr => "RSNR (dB)",
            Self::Maps => "RSNR of the dye maps (dB)",
            Self::Success => "exact recoveries (%)",
        }
    }

    /// Its value at a point, and the interval around it.
    pub(super) fn of(self, row: &Row) -> (Option<f64>, Option<[f64; 2]>) {
        let found = &row.statistics;
        let (value, low, high, scale) = match self {
            Self::Rsnr => (found.rsnr_db, found.rsnr_db_low, found.rsnr_db_high, 1.0),
            Self::Maps => (
                found.maps_rsnr_db,
                found.maps_rsnr_db_low,
                found.maps_rsnr_db_high,
                1.0,
            ),
            Self::Success => (
                found.success_rate,
                found.success_rate_low,
                found.success_rate_high,
                100.0,
            ),
        };
        (
            value.map(|value| scale * value),
            low.zip(high).map(|(low, high)| [scale * low, scale * high]),
        )
    }
}
