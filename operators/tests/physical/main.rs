//! The physical fit on simulated frames, whose truth and whose faults are known.
#![allow(missing_docs)]

mod dyes;
mod failures;
mod faults;
mod streaming;

use fti_operators::acquisition::{Exposure, OpdGrid, Recording, Schedule, Shape};
use fti_operators::finding::{Code, Verdict};
use fti_operators::internal::physical::{Knowledge, Learning, Maps, Model, reconstruct};
use fti_operators::scene::Scene;
use fti_operators::simulator::{Microscope, Simulator};

const STEP_NM: f64 = Scene::CELLS_OPD_STEP_NM;
const PHOTONS: f64 = 1e5;

fn grid() -> OpdGrid {
    OpdGrid::new(256).unwrap()
}

fn scene(side: usize, dyes: usize, seed: u64) -> Scene {
    Scene::drawn(
        grid(),
        Shape {
            rows: side,
            cols: side,
        },
        STEP_NM,
        dyes,
        seed,
    )
    .unwrap()
}

fn exposures(positions: impl IntoIterator<Item = f64>) -> Vec<Exposure> {
    (0..)
        .zip(positions)
        .map(|(t, position)| Exposure::new(f64::from(t), position))
        .collect()
}

/// 57 positions off the grid, close together at the burst.
fn positions() -> Vec<f64> {
    (-28..=28)
        .map(f64::from)
        .map(|k| 1.1 * k + 0.003 * k.powi(3) + 0.4 * (7.0 * k).sin())
        .collect()
}

fn coded(positions: impl IntoIterator<Item = f64>) -> Schedule {
    Schedule::coded(exposures(positions)).unwrap()
}

struct Case {
    scene: Scene,
    known: Knowledge,
    schedule: Schedule,
    recording: Recording,
}

impl Case {
    fn new(scene: Scene, schedule: Schedule, microscope: &Microscope) -> Self {
        let image = scene.shape().window();
        let recording = Simulator::new(&scene, &schedule, microscope)
            .unwrap()
            .record(&image)
            .unwrap();
        let mut known = Knowledge::new(image, scene.grid());
        known.opd_step_nm = Some(STEP_NM);
        known.saturation = Some(microscope.camera.full_scale() as f32);
        Self {
            scene,
            known,
            schedule,
            recording,
        }
    }

    /// Changes each count, given its frame and its pixel.
    fn edit(&mut self, change: impl Fn(usize, usize, f32) -> f32) {
        let pixels = self.known.image.shape().pixels();
        let counts = self
            .recording
            .counts()
            .iter()
            .enumerate()
            .map(|(at, &count)| change(at / pixels, at % pixels, count));
        self.recording = Recording::new(self.known.image.clone(), counts.collect(), None).unwrap();
    }

    fn outcome(&self) -> (Learning, Option<Maps>) {
        reconstruct(&self.known, &self.schedule, &self.recording).unwrap()
    }

    fn fit(&self) -> (Model, Maps) {
        match self.outcome() {
            (Learning::Model(model), Some(maps)) => (*model, maps),
            (other, _) => panic!("{other:?}"),
        }
    }

    /// After one fitted scale, on the pixels that `is_scored` picks.
    fn rsnr_db_on(&self, model: &Model, maps: &Maps, is_scored: impl Fn(usize) -> bool) -> f64 {
        let (bins, pixels) = (0..=self.scene.grid().bins() - 1, maps.misfit.len());
        let truth = bins.clone().flat_map(|bin| self.scene.plane(bin));
        let pairs = model
            .cube(maps, bins)
            .into_iter()
            .zip(truth)
            .enumerate()
            .filter(|(at, _)| is_scored(at % pixels));
        let [ab, aa, bb] = pairs
            .map(|(_, (a, b))| (f64::from(a), f64::from(b)))
            .fold([0.0; 3], |[ab, aa, bb], (a, b)| {
                [ab + a * b, aa + a * a, bb + b * b]
            });
        -10.0 * (1.0 - ab * ab / (aa * bb)).log10()
    }

    /// Fits, and requires a good verdict and this quality.
    #[track_caller]
    fn reaches(&self, least_db: f64) -> (Model, Maps) {
        let (model, maps) = self.fit();
        let rsnr_db = self.rsnr_db_on(&model, &maps, |_| true);
        println!("{rsnr_db:.1} dB, estimated {}", model.error_estimate());
        assert!(
            rsnr_db >= least_db,
            "{rsnr_db} dB, {:?}, {:?}",
            model.instrument(),
            model.findings()
        );
        assert_eq!(
            Verdict::of(model.findings()),
            Verdict::Good,
            "{:#?}",
            model.findings()
        );
        (model, maps)
    }
}

fn codes(model: &Model) -> Vec<Code> {
    let codes = model.findings().iter().map(|finding| finding.code);
    codes.filter(|&code| code != Code::DyesAlike).collect()
}

#[track_caller]
fn assert_near(found: f64, truth: f64, within: f64) {
    assert!(
        (found - truth).abs() <= within,
        "{found} is not {truth} ± {within}"
    );
}
