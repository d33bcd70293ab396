//! Sorts a sweep's points into charts: one key runs along x, and the others tell curves apart.

use super::chart::{COLOURS, Chart, Curve};
use super::metric::Metric;
use super::paper;
use crate::job::label;
use fti_pipeline::sweep::{Row, Summary};
use serde_json::Value;

fn value<'a>(row: &'a Row, key: &str) -> &'a Value {
    row.settings.get(key).unwrap_or(&Value::Null)
}

/// A list of one number, such as `bleached`, is stored as text.
fn number(row: &Row, key: &str) -> Option<f64> {
    let value = value(row, key);
    (value.as_f64())
        .or_else(|| value.as_str()?.parse().ok())
        .filter(|x| x.is_finite())
}

/// The values of some keys in words. A name speaks for itself, and a number needs its key.
fn name(row: &Row, keys: &[&str]) -> String {
    let word = |key: &&str| match value(row, key) {
        Value::Null if *key == "snr_db" && row.is_noiseless() => Some("no noise".into()),
        Value::Null => None,
        Value::String(text) if *key == "scheme" => Some(text.to_uppercase()),
        Value::String(text) if ["prior", "gain", "weights", "domain"].contains(key) => {
            Some(format!("{text} {key}"))
        }
        Value::String(text)
            if text.starts_with(|first: char| first.is_ascii_digit() || first == '-')
                && *key != "dyes" =>
        {
            Some(format!("{key} {}", text.replace(char::is_control, " ")))
        }
        Value::String(text) => Some(text.replace(char::is_control, " ")),
        other => Some(format!("{key} {}", label(Some(other)))),
    };
    Vec::from_iter(keys.iter().filter_map(word)).join(", ")
}

/// The rows by their [`name`], in the order in which the names first appear.
fn group<'a>(rows: &[&'a Row], keys: &[&str]) -> Vec<(String, Vec<&'a Row>)> {
    let (mut groups, mut places) = (
        Vec::<(String, Vec<&Row>)>::new(),
        std::collections::HashMap::new(),
    );
    for row in rows {
        let place = *places.entry(name(row, keys)).or_insert_with_key(|name| {
            groups.push((name.clone(), Vec::new()));
            groups.len() - 1
        });
        groups[place].1.push(row);
    }
    groups
}

/// All charts of one metric.
pub(super) fn charts(summary: &Summary, metric: Metric) -> Vec<Chart> {
    let (mut keys, rows) = (summary.varied_keys(), Vec::from_iter(&summary.rows));
    let is_numeric = |key: &&str| rows.iter().all(|row| number(row, key).is_some());
    let x_key = keys
        .iter()
        .copied()
        .find(is_numeric)
        .or(keys.last().copied())
        .unwrap_or(summary.amount_key());
    keys.retain(|key| *key != x_key);
    // Leading keys get charts of their own, until the curves of each have a colour apiece.
    let fits = |split: &usize| {
        group(&rows, &keys[..*split])
            .iter()
            .all(|(_, rows)| group(rows, &keys[*split..]).len() <= COLOURS.len())
    };
    let least = usize::from(keys.len() > 1 && keys[0] == "scheme");
    let (outer, inner) = keys.split_at((least..keys.len()).find(fits).unwrap_or(keys.len()));

    let categories: Vec<String> = match is_numeric(&x_key) {
        true => Vec::new(),
        false => group(&rows, &[x_key])
            .into_iter()
            .map(|(name, _)| name)
            .collect(),
    };
    let place = |row: &Row| match categories.is_empty() {
        true => number(row, x_key).unwrap_or_default(),
        false => categories
            .iter()
            .position(|category| *category == name(row, &[x_key]))
            .unwrap_or(0) as f64,
    };
    let curve = |(label, mut rows): (String, Vec<&Row>)| {
        rows.sort_by(|a, b| place(a).total_cmp(&place(b)));
        let mut curve = Curve {
            label,
            ..Curve::default()
        };
        for row in &rows {
            let (value, interval) = metric.of(row);
            curve.points.extend(value.map(|value| (place(row), value)));
            curve.band.extend(interval.map(|ends| (place(row), ends)));
        }
        curve.reference = match x_key {
            "ratio" => paper::curve(summary, rows[0], metric),
            _ => rows
                .iter()
                .filter_map(|row| Some((place(row), paper::value(summary, row, metric)?)))
                .collect(),
        };
        curve
    };
    let chart = |(title, rows): (String, Vec<&Row>)| {
        // A key that is the same throughout this chart need not stand in its legend.
        let telling = Vec::from_iter(
            inner
                .iter()
                .copied()
                .filter(|key| group(&rows, &[key]).len() > 1),
        );
        Chart {
            title,
            x_label: if x_key == "ratio" {
                "ratio (exposures over those of a full scan)"
            } else {
                x_key
            }
            .into(),
            y_label: metric.label().into(),
            categories: categories.clone(),
            curves: group(&rows, &telling).into_iter().map(curve).collect(),
        }
    };
    group(&rows, outer).into_iter().map(chart).collect()
}
