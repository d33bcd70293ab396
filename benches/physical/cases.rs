//! Seeded acquisitions that the fit was not built on, with faults of forms that it does not assume.

use fti_operators::acquisition::{
    Density, Exposure, OpdGrid, Pattern, Recording, Schedule, Scheme, Shape,
};
use fti_operators::internal::physical::Knowledge;
use fti_operators::internal::random_stream;
use fti_operators::scene::Scene;
use fti_operators::simulator::{Microscope, Simulator};
use rand::RngExt;
use rand::seq::SliceRandom;

const SHAPE: Shape = Shape { rows: 64, cols: 64 };
const SAMPLES: usize = 512;
const STEP_NM: f64 = Scene::CELLS_OPD_STEP_NM;
/// What the mean pixel gives over the scan at the usual dose.
const PHOTONS: f64 = 2e5;

pub(crate) struct Case {
    pub name: String,
    pub scene: Scene,
    pub known: Knowledge,
    pub schedule: Schedule,
    pub recording: Recording,
}

/// Distinct positions with the density `1/|k|`, from one end to the other.
fn drawn(frames: usize, seed: u64) -> Vec<f64> {
    let mut random = random_stream(seed, "positions", 0);
    let half = SAMPLES as i32 / 2;
    // Exponential clocks at these rates ring in the order of draws without repeats.
    let mut clocks: Vec<_> = (1 - half..=half)
        .map(|k| (-random.random::<f64>().ln() * f64::from(k.abs().max(1)), k))
        .collect();
    clocks.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut positions: Vec<f64> = clocks[..frames].iter().map(|&(_, k)| k.into()).collect();
    positions.sort_by(f64::total_cmp);
    positions
}

fn exposures(positions: impl IntoIterator<Item = f64>) -> Vec<Exposure> {
    (0..)
        .zip(positions)
        .map(|(t, position)| Exposure::new(f64::from(t), position))
        .collect()
}

fn schedule(grid: OpdGrid, seed: u64) -> fti_operators::Result<(&'static str, Schedule)> {
    let mut random = random_stream(seed, "schedule", 0);
    let (name, positions) = match seed % 10 {
        0..=2 => ("102 drawn", drawn(102, seed)),
        3 => (
            "102 uneven",
            drawn(102, seed)
                .iter()
                .map(|k| k + random.random_range(-0.5..0.5))
                .collect(),
        ),
        4 => ("51 drawn", drawn(51, seed)),
        5 => {
            let mut positions = drawn(51, seed);
            positions.shuffle(&mut random);
            ("51 shuffled", positions)
        }
        6 => ("26 drawn", drawn(26, seed)),
        7 => ("102 even", (-51..51).map(|k| f64::from(2 * k)).collect()),
        8 => ("102 one-sided", (-12..90).map(f64::from).collect()),
        _ => {
            let pattern = Pattern::draw(
                Scheme::Si,
                grid,
                Density::Power(1.0),
                0.2,
                SHAPE.pixels(),
                seed,
            )?;
            let first = *grid.indices().start();
            let lit = (0..SHAPE.pixels()).flat_map(|pixel| {
                let place = move |k: i32| {
                    [
                        (pixel / SHAPE.cols) as u32,
                        (pixel % SHAPE.cols) as u32,
                        (k - first) as u32,
                    ]
                };
                pattern.indices(pixel).into_owned().into_iter().map(place)
            });
            return Ok((
                "structured",
                Schedule::structured(exposures(grid.indices().map(f64::from)), lit.collect())?,
            ));
        }
    };
    Ok((name, Schedule::coded(exposures(positions))?))
}

/// 2 to 6 dyes, 1/20 to 10 times the usual dose, and up to three times the ordinary faults.
pub(crate) fn case(seed: u64) -> fti_operators::Result<Case> {
    let (grid, mut random) = (OpdGrid::new(SAMPLES)?, random_stream(seed, "case", 0));
    let dyes = random.random_range(2..=6);
    let dose = random.random_range(0.05f64.ln()..10f64.ln()).exp();
    let faults = random.random_range(0.0..3.0);
    let (kind, schedule) = schedule(grid, seed)?;
    let mut microscope = Microscope::ordinary(PHOTONS * dose, faults);
    microscope.seed = seed;
    microscope.origin.centre_steps = random.random_range(-1.5..1.5);
    microscope.origin.tilt_steps = [(); 2].map(|()| faults * random.random_range(-0.7..0.7));
    microscope.interferometer.contrast = random.random_range(0.6..0.95);
    microscope.interferometer.dispersion_rad = random.random_range(-0.3..0.3) * faults.max(1.0);
    microscope.bleaching.bleached = (0..dyes)
        .map(|_| 1.0 - (-faults * random.random_range(0.1..0.7)).exp())
        .collect();
    let mut sometimes = |size: f64| size * f64::from(random.random_bool(0.5));
    microscope.bleaching.fast_share = sometimes(0.3);
    microscope.drift.wander_px = sometimes(0.15 * faults);
    microscope.flicker.drift = sometimes(-0.05 * faults);
    microscope.hot_pixels.share = sometimes(1e-3);
    microscope.blur.offset_px = [sometimes(0.2 * faults), sometimes(-0.2 * faults)];
    microscope.blank.frames = sometimes(1.0).min(sometimes(1.0)) as usize;
    // The camera's range is set for pixels of ten times the mean, so the brightest few saturate.
    let usual = microscope.photons
        / if kind == "structured" {
            70.0
        } else {
            schedule.exposures().len() as f64
        };
    microscope.camera.electrons_per_count =
        (20.0 * usual / microscope.camera.full_scale()).max(0.46);

    let scene = Scene::drawn(grid, SHAPE, STEP_NM, dyes, seed)?;
    let recording = Simulator::new(&scene, &schedule, &microscope)?.record(&SHAPE.window())?;
    let mut known = Knowledge::new(SHAPE.window(), grid);
    known.opd_step_nm = Some(STEP_NM);
    known.saturation = Some(microscope.camera.full_scale() as f32);
    Ok(Case {
        name: format!("{kind:13} {dyes} dyes, dose {dose:5.2}, faults {faults:.1}"),
        scene,
        known,
        schedule,
        recording,
    })
}
