//! `[grid]` and `[solver]`: from lists of values to points, and from keys to a solver's options.

use super::section::{Entry, Section};
use super::{scene, suggest};
use fti_pipeline::Result;
use fti_pipeline::reconstruct::{Method, Options};
use fti_pipeline::sweep::{Point, Sweep};
use serde_json::{Map, Value, json};

/// These need `method = "nyquist"` beside them, which is checked for the table as a whole.
const NYQUIST_KEYS: [&str; 4] = ["window", "phase", "phase_samples", "zero_fill"];

/// A key and its values.
type Axis = (String, Vec<Value>);

/// The part of a point that a key belongs to.
#[derive(Clone, Copy)]
enum Part {
    Acquisition,
    Microscope,
    Solver,
}

/// A message that names flags, as one that names keys.
fn as_keys(message: &str) -> String {
    let word = |word: &str| {
        word.strip_prefix("--")
            .map_or_else(|| word.to_owned(), |flag| flag.replace('-', "_"))
    };
    Vec::from_iter(message.split(' ').map(word)).join(" ")
}

/// An entry's value, once it has passed on its own, so that a fault is found at its line.
fn checked(entry: &Entry, part: Part) -> Result<Value> {
    let value = if entry.key == "snr_db" && entry.is_infinite() {
        Value::Null
    } else {
        entry.json()?
    };
    let (mut point, alone) = (Point::default(), json!({ &entry.key: value }));
    match part {
        Part::Acquisition => point.acquisition = entry.decode(alone)?,
        Part::Microscope => point.microscope = entry.decode(alone)?,
        Part::Solver => point.options = entry.decode(alone)?,
    }
    if NYQUIST_KEYS.contains(&entry.key.as_str()) {
        point.options.method = Some(Method::Nyquist);
    }
    point
        .check()
        .map_err(|error| match (entry.key.as_str(), error.to_string()) {
            ("density", text) => entry.fault(format!("density: {}", suggest::explain(&text))),
            (_, text) => entry.fault(as_keys(&text)),
        })?;
    Ok(value)
}

/// The `[solver]` of a reconstruction or a batch.
pub(super) fn options(solver: Section) -> Result<Options> {
    let keys = json!(Options::default());
    solver.allow(&Vec::from_iter(
        keys.as_object().into_iter().flat_map(Map::keys),
    ))?;
    let fields = solver
        .entries()
        .map(|entry| Ok((entry.key.clone(), checked(entry, Part::Solver)?)));
    Ok(point(
        &solver,
        [Map::new(), Map::new(), fields.collect::<Result<_>>()?],
    )?
    .options)
}

fn point(
    section: &Section,
    [acquisition, microscope, options]: [Map<String, Value>; 3],
) -> Result<Point> {
    let mut point = Point::default();
    point.acquisition =
        serde_json::from_value(acquisition.into()).map_err(|error| section.fault("", error))?;
    point.microscope =
        serde_json::from_value(microscope.into()).map_err(|error| section.fault("", error))?;
    point.options =
        serde_json::from_value(options.into()).map_err(|error| section.fault("", error))?;
    point
        .check()
        .map_err(|error| section.fault("", as_keys(&error.to_string())))?;
    Ok(point)
}

pub(super) fn sweep(top: &mut Section) -> Result<Sweep> {
    let (acquisition_keys, microscope_keys) = (Point::acquisition_keys(), Point::microscope_keys());
    let keys = [
        &acquisition_keys[..],
        &microscope_keys,
        &Point::solver_keys(),
    ]
    .concat();
    let part = |key: &String| match key {
        _ if acquisition_keys.contains(key) => Part::Acquisition,
        _ if microscope_keys.contains(key) => Part::Microscope,
        _ => Part::Solver,
    };
    let (mut scene, solver, grids) = (
        top.table("scene")?,
        top.table("solver")?,
        top.tables("grid")?,
    );
    let mut shared = Vec::from_iter(scene.entry("opd_step_nm"));
    let mut sweep = Sweep::new(scene::specimen(&mut scene, shared.first())?);
    sweep.seed = top.take("seed")?.unwrap_or(sweep.seed);
    sweep.trials = top.take("trials")?.unwrap_or(sweep.trials);
    sweep.cubes = top.take("cubes")?.unwrap_or(sweep.cubes);

    std::iter::once(&solver)
        .chain(&grids)
        .try_for_each(|section| section.allow(&keys))?;
    let size = |grid: &Section| {
        grid.entries()
            .map(|entry| entry.items().len() as u64)
            .fold(1, u64::saturating_mul)
    };
    if let Some(entry) = grids
        .iter()
        .flat_map(Section::entries)
        .find(|entry| entry.items().is_empty())
    {
        return Err(entry.fault(format!(
            "{} is an empty list; give it a value, or leave it out",
            entry.key
        )));
    }
    let points = grids.iter().map(size).fold(0, u64::saturating_add);
    Sweep::check_size(points, 1).map_err(|error| top.fault("grid", error))?;
    Sweep::check_size(points, sweep.trials).map_err(|error| top.fault("trials", error))?;

    let axis = |key: &String, items: &[Entry]| -> Result<Axis> {
        let values = items.iter().map(|item| checked(item, part(key)));
        Ok((key.clone(), values.collect::<Result<_>>()?))
    };
    shared.extend(solver.entries().cloned());
    if let Some(entry) = shared.iter().find(|entry| entry.items().len() != 1) {
        return Err(entry.fault(format!(
            "{} takes one value here; a list belongs in [grid]",
            entry.key
        )));
    }
    for grid in &grids {
        // A grid's own values come later, and so replace those of [solver].
        let axes = shared
            .iter()
            .chain(grid.entries())
            .map(|entry| axis(&entry.key, &entry.items()));
        for choice in product(axes.collect::<Result<_>>()?) {
            let mut parts = [(); 3].map(|()| Map::new());
            for (key, value) in choice {
                parts[part(&key) as usize].insert(key, value);
            }
            sweep.points.push(point(grid, parts)?);
        }
    }
    Ok(sweep)
}

/// Every choice of one value for each key. The last key runs fastest.
fn product(axes: Vec<Axis>) -> Vec<Map<String, Value>> {
    axes.into_iter()
        .fold(vec![Map::new()], |choices, (key, values)| {
            let extend = |choice: &Map<String, Value>, value: &Value| {
                let mut longer = choice.clone();
                longer.insert(key.clone(), value.clone());
                longer
            };
            choices
                .iter()
                .flat_map(|choice| values.iter().map(|value| extend(choice, value)))
                .collect()
        })
}
