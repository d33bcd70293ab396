//! `metrics.prom`: a batch in Prometheus's text format, for node_exporter's textfile collector.
//!
//! It has no series for single acquisitions, since their names never repeat. Those are in the log.

use super::{Manifest, Outcome};
use fti_operators::finding::Verdict;
use std::collections::{BTreeMap, BTreeSet};
use std::time::{SystemTime, UNIX_EPOCH};

fn quoted(text: &str) -> String {
    let escaped = text.replace('\\', "\\\\").replace('"', "\\\"");
    format!("\"{}\"", escaped.replace('\n', "\\n"))
}

impl Manifest {
    /// `batch` labels every series, so that several batches can share a collector.
    pub(super) fn metrics(&self, batch: &str) -> Vec<u8> {
        let mut text = String::new();
        let mut gauge = |name: &str, help: &str, label: &str, values: Vec<(&str, f64)>| {
            text += &format!("# HELP fti_batch_{name} {help}\n# TYPE fti_batch_{name} gauge\n");
            for (case, value) in values {
                let own = match label {
                    "" => String::new(),
                    _ => format!(",{label}={}", quoted(case)),
                };
                text += &format!("fti_batch_{name}{{batch={}{own}}} {value}\n", quoted(batch));
            }
        };
        let count = |holds: &dyn Fn(&Outcome) -> bool| {
            self.acquisitions.iter().filter(|one| holds(one)).count() as f64
        };
        let statuses = ["done", "failed"].map(|own| (own, count(&|one| one.status() == own)));
        gauge(
            "acquisitions",
            "Acquisitions by how they ended.",
            "status",
            statuses.into(),
        );
        let verdict = |own: Verdict| (own.name(), count(&|one| one.verdict == Some(own)));
        let verdicts = [Verdict::Good, Verdict::Doubtful, Verdict::Bad]
            .map(verdict)
            .into();
        gauge(
            "verdicts",
            "Acquisitions by their verdict.",
            "verdict",
            verdicts,
        );
        let mut codes = BTreeMap::<_, f64>::new();
        for one in &self.acquisitions {
            let warnings = one.findings.iter().filter(|own| own.needs_attention());
            for code in BTreeSet::from_iter(warnings.map(|own| own.code.name())) {
                *codes.entry(code).or_default() += 1.0;
            }
        }
        let help = "Acquisitions with a finding that needs attention, by its code.";
        gauge("warnings", help, "code", codes.into_iter().collect());
        let now = SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default();
        for (name, help, value) in [
            (
                "archived",
                "Acquisitions whose input is gone.",
                count(&|one| one.archived),
            ),
            (
                "duration_seconds",
                "How long the last try took.",
                self.seconds,
            ),
            (
                "finished_timestamp_seconds",
                "When it finished.",
                now.as_secs() as f64,
            ),
        ] {
            gauge(name, help, "", vec![("", value)]);
        }
        text.into_bytes()
    }
}
