//! The cube as the page's script reads it.

use super::preview::{Cell, Preview};
use base64::prelude::{BASE64_STANDARD, Engine};
use fti_pipeline::cube::SpectralAxis;
use serde_json::{Value, json};

/// For `viewer.js`. A spectrum is 16-bit steps between its own lowest and highest value.
pub(super) fn data(axis: &SpectralAxis, preview: &Preview) -> Value {
    let (mut steps, mut records, mut statuses) = (Vec::new(), Vec::new(), Vec::new());
    let held = preview.held[0]..preview.held[1] + 1;
    for cell in &preview.cells {
        let Some(Cell { pixel, .. }) = cell else {
            steps.resize(steps.len() + 2 * held.len(), 0);
            records.extend([f64::NAN; 6]);
            continue;
        };
        let values = || {
            pixel.spectrum[held.clone()]
                .iter()
                .map(|&value| f64::from(value))
        };
        let (low, high) = (
            values().fold(f64::MAX, f64::min),
            values().fold(f64::MIN, f64::max),
        );
        let step = (high - low) / f64::from(u16::MAX);
        steps
            .extend(values().flat_map(|value| (((value - low) / step + 0.5) as u16).to_le_bytes()));
        let status = pixel.certificate.status;
        statuses.extend((!statuses.contains(&status)).then_some(status));
        let status = statuses
            .iter()
            .position(|&known| known == status)
            .unwrap_or(0);
        records.extend([
            low,
            step,
            pixel.row.into(),
            pixel.col.into(),
            status as f64,
            pixel.certificate.residual,
        ]);
    }
    json!({
        "rows": preview.shape.rows, "cols": preview.shape.cols, "bins": axis.bins, "held": preview.held, "shown": preview.shown_bins(), "ramp": super::map::RAMP,
        "scan_nm": axis.wavelength_nm(1), "mean": preview.mean, "statuses": statuses, "steps": BASE64_STANDARD.encode(steps),
        "records": BASE64_STANDARD.encode(Vec::from_iter(records.into_iter().flat_map(f64::to_le_bytes))),
    })
}
