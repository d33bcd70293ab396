//! A sweep with its specimen loaded, and every setting of every point settled and checked.

use super::design::DesignCache;
use super::light::Light;
use super::point::IDLE_KEYS;
use super::specimen::Subject;
use super::summary::SWEPT_IN;
use super::{Point, Sweep};
use crate::dataset::Metadata;
use crate::document::{self, digest};
use crate::error::ensure;
use crate::reconstruct::physical::StoredModel;
use crate::reconstruct::{Method, Options, Recipe};
use crate::{Error, Location, Result};
use fti_operators::acquisition::OpdGrid;
use fti_operators::solver::{Domain, Weights};
use serde_json::{Map, Value};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, OnceLock};

/// The gap at which an exact recovery usually has a squared error near 1e-13, and so is decided.
const EXACT_TOLERANCE: f64 = 1e-5;
/// The most voxels of a specimen whose mean and variance cubes are kept.
const MAX_CUBE_VOXELS: usize = 1 << 25;
const TILES: &str = "independent_tiles";

pub(super) struct Experiment {
    pub(super) subject: Subject,
    pub(super) cases: Vec<Case>,
    pub(super) seed: u64,
    pub(super) has_cubes: bool,
}

/// A settled point.
pub(super) struct Case {
    /// A digest of all that its trials depend on, apart from the specimen and the seed.
    pub(super) key: String,
    /// The value of every key as used, or null.
    pub(super) settings: Map<String, Value>,
    pub(super) light: Light,
    /// Cases of one group have the same light. Groups are numbered from 0, as they appear.
    pub(super) group: usize,
    pub(super) options: Options,
    stored: Metadata,
    /// For a fixed specimen, since a solver keeps the noise percentiles that it has simulated.
    recipe: OnceLock<Result<Arc<Recipe>>>,
}

impl Experiment {
    pub(super) fn new(sweep: &Sweep) -> Result<Self> {
        Sweep::check_size(sweep.points.len() as u64, sweep.trials)?;
        let subject = sweep.specimen.load(sweep.seed)?;
        if sweep.cubes {
            ensure!(
                !subject.is_sparse(),
                "a sparse scene differs in every trial, so it has no mean cube; leave out `cubes`"
            );
            ensure!(
                subject.voxels() <= MAX_CUBE_VOXELS,
                "`cubes` has a limit of {MAX_CUBE_VOXELS} voxels, and the scene has {}",
                subject.voxels()
            );
        }
        let (mut cases, mut keys, mut groups) = (Vec::new(), BTreeSet::new(), BTreeMap::new());
        let mut designs = DesignCache::default();
        for point in &sweep.points {
            let mut case = check_options(&point.options, &subject, sweep.cubes)
                .and_then(|()| Case::new(point, &subject, &mut designs))
                .map_err(|error| error.at(describe(point)))?;
            if keys.insert(case.key.clone()) {
                // With cubes a file holds one point, so that its spectra are read once.
                let (light, next) = (
                    if sweep.cubes {
                        case.key.clone()
                    } else {
                        digest(&case.light)
                    },
                    groups.len(),
                );
                case.group = *groups.entry(light).or_insert(next);
                cases.push(case);
            }
        }
        // All rows of a table have the same columns, and only a sweep that needs these has them.
        let has_camera = sweep.points.iter().any(Point::is_raw);
        let is_in_frames = (sweep.points.iter()).all(|point| point.acquisition.frames.is_some());
        let camera_keys = Point::microscope_keys();
        let has_tiles = (cases.iter()).any(|case| !case.settings[TILES].is_null());
        for settings in cases.iter_mut().map(|case| &mut case.settings) {
            if !has_tiles {
                settings.shift_remove(TILES);
            }
            for key in camera_keys.iter().filter(|_| has_camera) {
                let value = settings.shift_remove(key).unwrap_or_default();
                settings.insert(key.clone(), value);
            }
            settings.extend(is_in_frames.then(|| (SWEPT_IN.into(), "frames".into())));
        }
        Ok(Self {
            subject,
            cases,
            seed: sweep.seed,
            has_cubes: sweep.cubes,
        })
    }

    /// What all trials in one output have in common.
    pub(super) fn identity(&self) -> Map<String, Value> {
        let fields = [
            ("scene", self.subject.description.clone()),
            ("seed", self.seed.into()),
            ("cubes", self.has_cubes.into()),
        ];
        fields
            .into_iter()
            .map(|(key, value)| (key.to_owned(), value))
            .collect()
    }

    /// A digest of the points in their order.
    pub(super) fn digest(&self) -> String {
        digest(&Vec::from_iter(self.cases.iter().map(|case| &case.key)))
    }
}

/// Refuses the keys of a reconstruction that this sweep cannot honour.
fn check_options(options: &Options, subject: &Subject, has_cubes: bool) -> Result<()> {
    let (grid, samples) = (subject.grid, subject.grid.samples());
    ensure!(
        options.opd_samples.map_or(Ok(grid), OpdGrid::new)? == grid,
        "the scene has {samples} OPD samples, and a result is compared with it bin by bin; set opd_samples in [scene]"
    );
    ensure!(
        !has_cubes || !options.two_sided && options.zero_fill.is_none_or(|factor| factor == 1),
        "`cubes` holds one-sided spectra on the scene's own bins; leave out `cubes`, or zero_fill and two_sided"
    );
    ensure!(
        !subject.is_sparse() || options.independent_tiles.is_none(),
        "a sparse volume is sparse only in the basis of the whole image; leave out independent_tiles"
    );
    Ok(())
}

/// A point by the keys that were given.
fn describe(point: &Point) -> String {
    let fields = (document::set_fields(&point.acquisition).into_iter())
        .chain(document::set_fields(&point.microscope))
        .chain(document::set_fields(&point.options));
    format!(
        "grid point {{{}}}",
        Vec::from_iter(fields.map(|(key, value)| format!("{key} = {value}"))).join(", ")
    )
}

/// A list of numbers as its flag takes it, so that it is one cell of a table.
fn as_cell(value: Value) -> Value {
    match value {
        Value::Array(items) => Vec::from_iter(
            items
                .iter()
                .filter_map(Value::as_f64)
                .map(|x| x.to_string()),
        )
        .join(",")
        .into(),
        other => other,
    }
}

impl Case {
    fn new(point: &Point, subject: &Subject, designs: &mut DesignCache) -> Result<Self> {
        point.check()?;
        let point = &mut point.clone();
        if point.is_raw() {
            point.options.method.get_or_insert(Method::Auto);
        }
        let (light, mut settings) = Light::new(point, subject, designs)?;
        let mut options = Options {
            opd_samples: None,
            density: None,
            zero_fill: None,
            two_sided: false,
            no_error_estimate: false,
            dyes: point
                .acquisition
                .dyes
                .clone()
                .filter(|_| point.learns_spectra()),
            ..point.options.clone()
        };
        if subject.is_sparse() {
            suit_sparse_volumes(&mut options, &light)?;
        }
        let stored = Metadata {
            opd_samples: Some(subject.grid),
            opd_step_nm: subject.opd_step_nm,
            density: light.density(),
            scheme: Some(light.scheme),
            band_nm: light.band(),
            ..Metadata::default()
        };
        let mut case = Self {
            key: String::new(),
            settings: Map::new(),
            light,
            group: 0,
            options,
            stored,
            recipe: OnceLock::new(),
        };
        // The settings for raw frames are settled only once those are imported.
        let mut used = Map::new();
        if let Some((microscope, _)) = case.light.camera() {
            let keys = document::set_fields(microscope).into_iter();
            settings.extend(keys.map(|(key, value)| (key, as_cell(value))));
            used = document::set_fields(&case.options);
            let dyes = designs.dyes(point)?.filter(|_| point.learns_spectra());
            used.extend(dyes.map(|dyes| ("dyes_checksum".into(), digest(dyes).into())));
        } else {
            let record = case.settle(1.0)?.record.into_iter();
            used.extend(record.map(|(key, setting)| (key, setting.value)));
        }
        // A model counts by its content too.
        let model = (case.options.model.as_deref()).map(|run| {
            Ok::<_, Error>(
                StoredModel::open(&Location::parse(run)?)?
                    .checksum()
                    .to_owned(),
            )
        });
        let model = model.transpose()?;
        let keys = Point::solver_keys().into_iter();
        for key in keys.filter(|key| !IDLE_KEYS.contains(&key.as_str())) {
            let value = used.get(&key).cloned().unwrap_or_default();
            settings.insert(key, value);
        }
        settings["noise_sigma"] = case.options.noise_sigma.into();
        // Null keys are left out, so that a key that a later version adds changes no digest.
        let known: BTreeMap<_, _> = settings
            .iter()
            .filter(|(key, value)| !value.is_null() && *key != "dyes")
            .collect();
        // Dyes count by their content and not by their path.
        let dyes = used.get("dyes_checksum");
        case.key = digest(&(known, dyes, &case.light));
        if let Some(model) = model {
            case.key = digest(&(&case.key, model));
        }
        Ok(Self { settings, ..case })
    }

    /// The recipe for samples with this noise.
    pub(super) fn settle(&self, noise_sigma: f64) -> Result<Recipe> {
        let stored = Metadata {
            noise_sigma: Some(noise_sigma),
            ..self.stored.clone()
        };
        let mut options = self.options.clone();
        if options
            .epsilon
            .or(options.noise_sigma)
            .unwrap_or(noise_sigma)
            == 0.0
            && options.domain == Some(Domain::Complex)
        {
            // Samples that are met exactly need no weights, and steep ones would cost precision.
            options.weights = Some(Weights::Uniform);
        }
        Recipe::new(&options, &stored, None)
    }

    /// The same, made once. The noise must be the same in every call.
    pub(super) fn shared_recipe(&self, noise_sigma: f64) -> Result<Arc<Recipe>> {
        self.recipe
            .get_or_init(|| self.settle(noise_sigma).map(Arc::new))
            .clone()
    }
}

fn suit_sparse_volumes(options: &mut Options, light: &Light) -> Result<()> {
    let domain = *options.domain.get_or_insert(Domain::Complex);
    ensure!(
        matches!(domain, Domain::Complex | Domain::Real),
        "sparse volumes are not {domain}; use the domain complex or real"
    );
    let method = options.chosen_method();
    ensure!(
        !method.definition().assumes_even,
        "sparse volumes are not even, which {method} assumes; use l1 or min-energy"
    );
    ensure!(
        options.band_nm.or(light.band()).is_none(),
        "sparse volumes keep to no band; leave out band_nm and designed patterns"
    );
    if light.noise == 0.0 {
        options.tolerance.get_or_insert(EXACT_TOLERANCE);
    }
    Ok(())
}
