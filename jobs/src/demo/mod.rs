//! `fti demo`: the whole path on the built-in specimen, through the same files as real frames.

mod picture;

use crate::common::{Threads, write_new};
use crate::console::Console;
use fti_operators::acquisition::{Band, OpdGrid, Pattern, Scheme, Shape};
use fti_operators::adaptive::{Conditions, Designer};
use fti_operators::internal::order_of_play;
use fti_operators::scene::Scene;
use fti_operators::simulator::Microscope;
use fti_pipeline::process::{Process, Processed};
use fti_pipeline::reconstruct::Method;
use fti_pipeline::simulate::RawSimulation;
use fti_pipeline::sweep::{PatternKind, Scores, best_step, plain_scan};
use fti_pipeline::team::Execution;
use fti_pipeline::{Location, Result};
use picture::Panel;
use serde::Serialize;

const SHAPE: Shape = Shape { rows: 64, cols: 64 };
const OPD_SAMPLES: usize = 512;
const STEP_NM: f64 = Scene::CELLS_OPD_STEP_NM;
/// A fifth and a twentieth of a full scan.
const FRAMES: [usize; 2] = [102, 26];
const PHOTONS: f64 = 2e5;
/// Where the three dyes emit.
const BAND_NM: [f64; 2] = [350.0, 750.0];
const SEED: u64 = 1;
/// Each pattern with the methods that its frames are given to.
const RIVALS: [(PatternKind, &[Method]); 2] = [
    (PatternKind::PlainScan, &[Method::Nyquist, Method::Adaptive]),
    (PatternKind::SelfCalibrating, &[Method::Adaptive]),
];

/// Simulate a camera's frames of a bleaching specimen, process them, and draw the result
///
/// Designed patterns stand beside the best plain scans, and all get the same dose.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fti demo out/demo")]
pub(crate) struct Demo {
    /// The folder for the frames, the cubes and demo.png
    #[arg(default_value = "fti-demo")]
    output: String,
    /// Replace results that are there
    #[arg(long)]
    overwrite: bool,
    #[command(flatten)]
    threads: Threads,
}

/// One of the `results` of `--json`.
#[derive(Serialize)]
struct Outcome {
    scheme: Scheme,
    pattern: PatternKind,
    frames: usize,
    method: Method,
    photons: f64,
    /// Against the other scans, which is none.
    light_saved: f64,
    rsnr_db: f64,
    seconds: f64,
    /// The folder of the run.
    output: String,
}

/// What all scans of the demo share.
struct Experiment {
    scene: Scene,
    microscope: Microscope,
    band: Band,
    output: Location,
    overwrite: bool,
    execution: Execution,
}

impl Experiment {
    fn pattern(&self, kind: PatternKind, frames: usize) -> Result<Pattern> {
        let grid = self.scene.grid();
        if kind == PatternKind::PlainScan {
            let step = best_step(&self.scene, frames, Some(self.band.bins(grid, STEP_NM)?));
            return Ok(Pattern::coded(plain_scan(frames, step)));
        }
        // The conditions take the place of the noise level.
        let designer = Designer::for_band(grid, STEP_NM, self.band, 0.0)?;
        let designer = designer.self_calibrating(Conditions::new(self.microscope.clone()));
        Ok(designer.pattern(Scheme::Ci, SHAPE, frames, SEED)?)
    }

    /// Records one scan, and processes it by each method.
    fn scan(
        &self,
        kind: PatternKind,
        frames: usize,
        methods: &[Method],
    ) -> Result<Vec<(Outcome, Panel)>> {
        let folder = self.output.join(&format!("{kind}-{frames}"));
        let (stack, schedule) = (
            folder.join("frames.ome.tif"),
            order_of_play(&self.pattern(kind, frames)?, SHAPE)?,
        );
        let mut camera = RawSimulation::new(self.scene.clone(), schedule, self.microscope.clone());
        (camera.band_nm, camera.overwrite) = (Some(self.band), self.overwrite);
        let positions = camera.run(&stack, &self.execution)?.positions;
        let process = |&method: &Method| {
            let mut job = Process::new(stack.clone(), folder.join(method.name()));
            job.import.positions = Some(positions.to_string());
            (job.options.method, job.overwrite) = (Some(method), self.overwrite);
            let timings = job.run(&self.execution)?.timings;
            crate::report::add_to(&job.output)?;
            let mut spectra = Processed::open(&job.output)?.spectra_by_pixel();
            let rsnr_db = -10.0
                * Scores::after_scaling(&self.scene, &mut spectra)
                    .cube
                    .log10();
            let outcome = Outcome {
                scheme: Scheme::Ci,
                pattern: kind,
                frames,
                method,
                photons: PHOTONS,
                light_saved: 0.0,
                rsnr_db,
                seconds: timings.check_seconds + timings.solve_seconds,
                output: job.output.to_string(),
            };
            let name = format!(
                "{}, {method}",
                if kind == PatternKind::PlainScan {
                    "plain"
                } else {
                    "designed"
                }
            );
            Ok((
                outcome,
                Panel {
                    name,
                    rsnr_db: Some(rsnr_db),
                    spectra,
                },
            ))
        };
        methods.iter().map(process).collect()
    }
}

impl Demo {
    pub(crate) fn run(self, console: &Console) -> Result<()> {
        let mut microscope = Microscope::ordinary(PHOTONS, 1.0);
        microscope.seed = SEED;
        let experiment = Experiment {
            scene: Scene::cells(OpdGrid::new(OPD_SAMPLES)?, SHAPE, SEED)?,
            microscope,
            band: Band::new(BAND_NM[0], BAND_NM[1])?,
            output: Location::parse(&self.output)?,
            overwrite: self.overwrite,
            execution: self.threads.execution(console),
        };
        let (mut results, mut rows) = (Vec::new(), Vec::new());
        for frames in FRAMES {
            let mut panels = vec![Panel::truth(&experiment.scene)];
            for (kind, methods) in RIVALS {
                for (outcome, panel) in experiment.scan(kind, frames, methods)? {
                    results.push(outcome);
                    panels.push(panel);
                }
            }
            rows.push((frames, panels));
        }
        let file = experiment.output.join("demo.png");
        write_new(
            &file,
            picture::draw(&experiment.scene, &rows)?,
            self.overwrite,
        )?;

        let mut text = format!(
            "Cells with three dyes, {} × {} pixels, {PHOTONS} photons a pixel in every scan,\n\
             with bleaching, flicker, jitter, drift and spikes\n\n\
             Frames  Pattern           Method    RSNR\n",
            SHAPE.rows, SHAPE.cols
        );
        for Outcome {
            frames,
            pattern,
            method,
            rsnr_db,
            ..
        } in &results
        {
            text += &format!("{frames:6}  {pattern:16}  {method:8}  {rsnr_db:4.1} dB\n");
        }
        text += &format!("\nPicture: {file}");
        if let Some(last) = results.last() {
            text += &format!("\nReport:  {}/report.html", last.output);
        }
        console.summary(
            &serde_json::json!({ "results": results, "picture": file.to_string() }),
            &text,
        )
    }
}
