//! The tables of a batch.

use super::{Manifest, Trial};
use crate::{Error, Result};
use fti_formats::table::{Cell, Writer};
use fti_operators::finding::Verdict;
use serde_json::Value;
use std::collections::BTreeSet;

impl Manifest {
    /// `summary.csv`, one row an acquisition.
    pub(super) fn summary(&self) -> Result<Vec<u8>> {
        const OWN: [&str; 14] = [
            "name",
            "input",
            "status",
            "run",
            "noise_sigma",
            "pixels_by_status",
            "message",
            "verdict",
            "reason",
            "codes",
            "estimated_rsnr_db",
            "rsnr_at_least_db",
            "archived",
            "exports",
        ];
        let keys: BTreeSet<&String> = self
            .acquisitions
            .iter()
            .flat_map(|one| one.metadata.keys())
            .collect();
        let title = |key: &&String| {
            if OWN.contains(&key.as_str()) {
                format!("metadata_{key}")
            } else {
                key.to_string()
            }
        };
        let mut writer = Writer::new(
            Vec::new(),
            OWN.map(String::from)
                .into_iter()
                .chain(keys.iter().map(title)),
        )?;
        for one in &self.acquisitions {
            let counts: Vec<String> = one
                .counts
                .iter()
                .map(|(status, count)| format!("{count} {status}"))
                .collect();
            let warnings = one.warnings();
            let messages = Vec::from_iter(warnings.iter().map(|own| own.message.as_str()));
            let codes = BTreeSet::from_iter(warnings.iter().map(|own| own.code.name()));
            let exports = Vec::from_iter(one.exports.iter().map(|part| part.name.as_str()));
            let estimate = one.error_estimate;
            let own: [Cell; 14] = [
                one.name.as_str().into(),
                one.input.as_str().into(),
                one.status().into(),
                one.run.as_deref().into(),
                one.noise_sigma.into(),
                counts.join("; ").into(),
                one.error
                    .as_ref()
                    .map_or_else(|| messages.join(" "), Error::to_string)
                    .into(),
                one.verdict.map(Verdict::name).into(),
                one.reason().into(),
                Vec::from_iter(codes).join(" ").into(),
                estimate
                    .filter(|own| !own.is_bound)
                    .map(|own| own.rsnr_db)
                    .into(),
                estimate.map(|own| own.at_least_db).into(),
                one.archived.to_string().into(),
                exports.join("; ").into(),
            ];
            let cell = |key: &&String| match one.metadata.get(*key) {
                Some(Value::String(text)) => text.as_str().into(),
                Some(Value::Number(number)) => number
                    .as_i64()
                    .map_or_else(|| number.as_f64().into(), Cell::from),
                other => other.map(Value::to_string).into(),
            };
            writer.row(own.into_iter().chain(keys.iter().map(cell)))?;
        }
        Ok(writer.finish()?)
    }

    /// `trials.csv`, one row a trial.
    pub(super) fn trials(&self) -> Result<Vec<u8>> {
        let mut rows: Vec<_> = self
            .acquisitions
            .iter()
            .flat_map(|one| one.trials.iter().map(move |trial| (trial, one)))
            .collect();
        rows.sort_by_key(|(trial, _)| {
            (
                trial.reference_ma.to_bits(),
                trial.draw,
                trial.current_ma.to_bits(),
            )
        });
        let mut writer = Writer::new(
            Vec::new(),
            [
                "reference_ma",
                "draw",
                "current_ma",
                "effective_ratio",
                "rsnr_db",
                "name",
            ],
        )?;
        for (
            &Trial {
                reference_ma,
                draw,
                current_ma,
                effective_ratio,
                rsnr_db,
            },
            one,
        ) in rows
        {
            writer.row([
                reference_ma.into(),
                draw.into(),
                current_ma.into(),
                effective_ratio.into(),
                rsnr_db.into(),
                one.name.as_str().into(),
            ])?;
        }
        Ok(writer.finish()?)
    }
}
