//! `fti demo`: the whole path on the built-in specimen, through the same files as real data.

mod picture;

use crate::common::{Threads, write_new};
use crate::console::Console;
use fti_operators::acquisition::{Density, OpdGrid, Pattern, Scheme, Shape};
use fti_operators::metrics::Score;
use fti_operators::scene::Scene;
use fti_pipeline::cube::Cube;
use fti_pipeline::inspect::{Inspection, inspect};
use fti_pipeline::reconstruct::{Method, Reconstruction};
use fti_pipeline::simulate::Simulation;
use fti_pipeline::team::Execution;
use fti_pipeline::{Location, Result};
use picture::Panel;

const SHAPE: Shape = Shape { rows: 64, cols: 64 };
const OPD_SAMPLES: usize = 512;
const RATIO: f64 = 0.2;
const SNR_DB: f64 = 20.0;
const SEED: u64 = 1;
const METHODS: [Method; 3] = [Method::MinEnergy, Method::L1, Method::Adaptive];

/// Simulate a specimen, reconstruct it from a fifth of the light, and draw the result
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fti demo out/demo")]
pub(crate) struct Demo {
    /// The folder for the measurements, the cubes and demo.png
    #[arg(default_value = "fti-demo")]
    output: String,
    /// Replace results that are there
    #[arg(long)]
    overwrite: bool,
    #[command(flatten)]
    threads: Threads,
}

impl Demo {
    pub(crate) fn run(self, console: &Console) -> Result<()> {
        let (output, execution) = (
            Location::parse(&self.output)?,
            self.threads.execution(console),
        );
        let scene = Scene::cells(OpdGrid::new(OPD_SAMPLES)?, SHAPE, SEED)?;
        let truth: Vec<Vec<f64>> = (0..SHAPE.pixels())
            .map(|pixel| scene.spectrum((pixel / SHAPE.cols) as u32, (pixel % SHAPE.cols) as u32))
            .collect();
        let mut text = format!(
            "Cells with three dyes, {} × {} pixels, {OPD_SAMPLES} mirror positions, {SNR_DB} dB of noise\n\n\
             Scheme  Method      Light saved  RSNR     Time\n",
            SHAPE.rows, SHAPE.cols
        );
        let (mut results, mut rows) = (Vec::new(), Vec::new());
        for scheme in [Scheme::Ci, Scheme::Si] {
            let folder = output.join(scheme.name());
            let light_saved = self.measure(&scene, scheme, &folder.join("frames"), &execution)?;
            let spectra = truth
                .iter()
                .map(|spectrum| spectrum.iter().map(|&x| x as f32).collect())
                .collect();
            let mut panels = vec![Panel {
                name: "truth".into(),
                rsnr_db: None,
                spectra,
            }];
            for method in METHODS {
                let mut job =
                    Reconstruction::new(folder.join("frames"), folder.join(method.name()));
                (job.options.method, job.overwrite) = (Some(method), self.overwrite);
                let timings = job.run(&execution)?.timings;
                let seconds = timings.check_seconds + timings.solve_seconds;
                let (spectra, rsnr_db) = score(&job.output, &truth)?;
                let (name, percent) = (scheme.name().to_uppercase(), 100.0 * light_saved);
                text += &format!(
                    "{name:6}  {method:10}  {percent:9.0} %  {rsnr_db:4.1} dB  {seconds:.2} s\n"
                );
                results.push(serde_json::json!({
                    "scheme": scheme, "method": method, "light_saved": light_saved, "rsnr_db": rsnr_db, "seconds": seconds,
                }));
                panels.push(Panel {
                    name: method.to_string(),
                    rsnr_db: Some(rsnr_db),
                    spectra,
                });
            }
            rows.push((scheme, panels));
        }
        let file = output.join("demo.png");
        write_new(&file, picture::draw(&scene, &rows)?, self.overwrite)?;
        text += &format!("\nPicture: {file}");
        console.summary(
            &serde_json::json!({ "results": results, "picture": file.to_string() }),
            &text,
        )
    }

    /// Simulates, unless an earlier demo did. Returns the share of a full scan's light that is saved.
    fn measure(
        &self,
        scene: &Scene,
        scheme: Scheme,
        frames: &Location,
        execution: &Execution,
    ) -> Result<f64> {
        let density = Density::Power(1.0);
        let pattern = Pattern::draw(scheme, scene.grid(), density, RATIO, SHAPE.pixels(), SEED)?;
        let mut job = Simulation::new(scene.clone(), pattern);
        (job.noise_sigma, job.seed, job.density) = (scene.noise_sigma(SNR_DB), SEED, Some(density));
        (job.opd_step_nm, job.overwrite) = (Some(Scene::CELLS_OPD_STEP_NM), self.overwrite);
        let is_there = matches!(
            inspect(frames, false, execution),
            Ok(Inspection::Dataset(found))
                if found.samples == job.samples() && found.description.get("noise_sigma") == Some(&job.noise_sigma.into())
        );
        if !is_there {
            job.run(frames, execution)?;
        }
        Ok(1.0 - job.samples() as f64 / (SHAPE.pixels() * OPD_SAMPLES) as f64)
    }
}

/// The stored spectra by pixel, and their RSNR.
fn score(run: &Location, truth: &[Vec<f64>]) -> Result<(Vec<Vec<f32>>, f64)> {
    let (mut spectra, mut score) = (vec![Vec::new(); truth.len()], Score::default());
    for part in Cube::open(run)?.parts() {
        for pixel in part? {
            let index = pixel.row as usize * SHAPE.cols + pixel.col as usize;
            score.add_one_sided(&truth[index], &pixel.spectrum);
            spectra[index] = pixel.spectrum;
        }
    }
    Ok((spectra, score.rsnr_db()))
}
