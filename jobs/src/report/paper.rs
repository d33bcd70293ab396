//! The values plotted in Moshtaghpour et al., "A Variable Density Sampling Scheme for Compressive
//! Fourier Transform Interferometry", and the settings to which they apply.

use super::metric::Metric;
use fti_operators::acquisition::Density;
use fti_pipeline::sweep::{Row, Summary};
use serde_json::{Value, json};

const PHASE_TRANSITION: &str = include_str!("../../data/phase_transition.csv");
const RSNR: &str = include_str!("../../data/rsnr.csv");

/// Whether `found` has all the fields of `wanted`.
fn has(found: impl Fn(&str) -> Option<Value>, wanted: &Value) -> bool {
    wanted
        .as_object()
        .into_iter()
        .flatten()
        .all(|(key, value)| found(key).unwrap_or_default() == *value)
}

/// The table, and how the lines of this point's curve begin in it.
fn series(summary: &Summary, row: &Row, metric: Metric) -> Option<(&'static str, String)> {
    if metric == Metric::Maps {
        return None;
    }
    let scene = |wanted| has(|key| summary.scene.get(key).cloned(), &wanted);
    let set = |wanted| has(|key| row.settings.get(key).cloned(), &wanted);
    let text = |key: &str| row.settings.get(key)?.as_str();
    let (scheme, prior, density) = (
        text("scheme")?,
        text("prior")?,
        text("density")?.parse().ok()?,
    );
    let shared = json!({"domain": "complex", "band_nm": null, "epsilon": null, "noise_sigma": null, "free_offset": false});
    if !(scene(json!({"opd_samples": 512})) && set(shared)) {
        return None;
    }
    if metric == Metric::Success {
        let volumes = json!({"kind": "sparse", "rows": 8, "cols": 8, "spectral_sparsity": 4, "spatial_sparsity": 4});
        let applies = scene(volumes)
            && set(json!({"snr_db": null, "method": "l1"}))
            && (scheme == "si") == (prior == "joint");
        let density = if let Density::Power(exponent) = density {
            exponent.to_string()
        } else {
            density.to_string()
        };
        return applies.then(|| (PHASE_TRANSITION, format!("{scheme},{density},")));
    }
    let method = match text("method")? {
        "l1" if set(json!({"weights": "density"})) => format!("l1-{prior}"),
        other => other.to_owned(),
    };
    // Its constrained SI curves fit the mean gain.
    let applies = set(json!({"snr_db": 20.0}))
        && density == Density::Power(1.0)
        && (scheme == "ci" || text("gain") != Some("safe"));
    (applies && !scene(json!({"kind": "sparse"})))
        .then_some((RSNR, format!("{scheme},{method},{},", text("exposure")?)))
}

/// The paper's curve over the ratio for a point's other settings. Empty if it has none.
pub(super) fn curve(summary: &Summary, row: &Row, metric: Metric) -> Vec<(f64, f64)> {
    let Some((table, start)) = series(summary, row, metric) else {
        return Vec::new();
    };
    let point = |line: &str| {
        let (ratio, value) = line.strip_prefix(&start)?.split_once(',')?;
        ratio.parse().ok().zip(value.trim().parse().ok())
    };
    table.lines().filter_map(point).collect()
}

/// The paper's value at this very point.
pub(super) fn value(summary: &Summary, row: &Row, metric: Metric) -> Option<f64> {
    let ratio = row.settings.get("ratio")?.as_f64()?;
    curve(summary, row, metric)
        .into_iter()
        .find_map(|(at, value)| (at == ratio).then_some(value))
}
