//! `fti simulate`.

mod raw;

use crate::common::Threads;
use crate::console::{Console, short, table};
use fti_operators::acquisition::{Density, OpdGrid, Pattern, Scheme, Shape};
use fti_operators::scene::Scene;
use fti_pipeline::choice;
use fti_pipeline::design::PatternFile;
use fti_pipeline::output::{Draft, Sink};
use fti_pipeline::simulate::Simulation;
use fti_pipeline::{Error, Location, Result};

/// The largest `--truth`, which is held in memory.
const MAX_TRUTH_BYTES: u64 = 8 << 30;

/// Simulate measurements of the built-in cell specimen, or of your own cube
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "\
Examples:
  fti simulate frames --scheme si --ratio 0.1 --snr-db 20
  fti simulate frames --pattern design.csv
  fti simulate scan.ome.tif --raw --photons 2e5 --faults ordinary
  fti simulate s3://lab/frames --truth cube.npy --opd-step-nm 81.21"
)]
pub(crate) struct Simulate {
    /// The folder for the Parquet parts and dataset.json, or with --raw a name that ends in .ome.tif
    output: String,
    /// One-sided spectra of shape (N/2 + 1, rows, cols), in place of the built-in specimen
    #[arg(long, value_name = "CUBE.npy", conflicts_with_all = ["rows", "cols"])]
    truth: Option<String>,
    /// So many made-up dyes and structures, drawn from the seed, in place of the built-in specimen
    #[arg(long, value_name = "COUNT", conflicts_with = "truth")]
    dyes: Option<usize>,
    /// A file of `fti design` to play, in place of random draws; with --raw, any file of positions
    #[arg(long, value_name = "FILE.csv", conflicts_with_all = ["scheme", "ratio", "density", "currents_ma"])]
    pattern: Option<String>,
    /// The height of the built-in specimen (default: 64, or that of --pattern)
    #[arg(long)]
    rows: Option<usize>,
    /// Its width
    #[arg(long)]
    cols: Option<usize>,
    /// The positions of a full scan (default: 512, or those of --truth or --pattern)
    #[arg(long, value_name = "N")]
    opd_samples: Option<usize>,
    /// The OPD step to store (default: 81.21 for the built-in specimen)
    #[arg(long, value_name = "STEP")]
    opd_step_nm: Option<f64>,
    /// Whether all pixels share their positions (ci) or not (si)
    #[arg(long, default_value = "ci", value_parser = choice::<Scheme>(Scheme::NAMES))]
    scheme: Scheme,
    /// Draws over the positions of a full scan
    #[arg(long, default_value_t = 0.2)]
    ratio: f64,
    /// What the positions are drawn from: power:EXPONENT, uniform or optimal
    #[arg(long, default_value = "power:1")]
    density: Density,
    /// The signal-to-noise ratio of a full scan
    #[arg(long, value_name = "DB", default_value_t = 20.0)]
    snr_db: f64,
    /// The standard deviation of the noise, in place of --snr-db; 0 for none
    #[arg(long, value_name = "S", conflicts_with = "snr_db")]
    noise_sigma: Option<f64>,
    /// The seed of the specimen, the pattern and the noise
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Also write the true spectra as truth.npy, or with --raw as OUTPUT.truth.npy
    #[arg(long)]
    save_truth: bool,
    /// Replace a data set or frames that are there
    #[arg(long)]
    overwrite: bool,
    #[command(flatten)]
    series: crate::series::Flags,
    #[command(flatten)]
    raw: raw::Flags,
    #[command(flatten)]
    threads: Threads,
}

/// A user's cube as a scene.
pub(crate) fn read_scene(file: &Location) -> Result<Scene> {
    let cube = fti_formats::npy::read_cube(&file.read(MAX_TRUTH_BYTES)?);
    let cube = cube.map_err(|error| Error::Input(format!("{file}: {error}")))?;
    Scene::from_cube(cube).map_err(|error| Error::from(error).at(file))
}

impl Simulate {
    fn opd_step_nm(&self, design: &PatternFile) -> Option<f64> {
        let own_step = self.truth.is_none().then_some(Scene::CELLS_OPD_STEP_NM);
        self.opd_step_nm.or(design.opd_step_nm).or(own_step)
    }

    /// Runs `simulate`, and saves the truth with its output if that was asked for.
    fn with_truth<T>(
        &self,
        scene: &Scene,
        file: &Location,
        simulate: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        if !self.save_truth {
            return simulate();
        }
        let identity = fti_pipeline::simulate::fingerprint(scene);
        Draft::files(
            std::slice::from_ref(file),
            &identity,
            self.overwrite,
            |draft| {
                let save = || draft.stream(file, |sink| save_truth(scene, sink));
                // Another specimen's truth must never stand beside these measurements.
                if draft.is_comparing() {
                    return save().and_then(|()| simulate());
                }
                draft.unseal()?;
                let done = simulate()?;
                save().map(|()| done)
            },
        )
    }

    fn scene(&self, design: &PatternFile) -> Result<Scene> {
        let grid = self.opd_samples.map(OpdGrid::new).transpose()?;
        let Some(truth) = &self.truth else {
            let usual = design.shape.unwrap_or(Shape { rows: 64, cols: 64 });
            let shape = Shape {
                rows: self.rows.unwrap_or(usual.rows),
                cols: self.cols.unwrap_or(usual.cols),
            };
            let grid = grid.or(design.grid).map_or_else(|| OpdGrid::new(512), Ok)?;
            let step = self.opd_step_nm(design).unwrap_or(Scene::CELLS_OPD_STEP_NM);
            if let Some(dyes) = self.dyes {
                return Ok(Scene::drawn(grid, shape, step, dyes, self.seed)?);
            }
            if design.band_nm.is_some() && step != Scene::CELLS_OPD_STEP_NM {
                tracing::warn!(
                    "the built-in dyes have their true wavelengths only at a step of {} nm, so they may miss the pattern's band",
                    Scene::CELLS_OPD_STEP_NM
                );
            }
            return Ok(Scene::cells(grid, shape, self.seed)?);
        };
        let scene = read_scene(&Location::parse(truth)?)?;
        if grid.is_some_and(|grid| grid != scene.grid()) {
            return Err(Error::Input(format!(
                "{truth}: its spectra belong to N = {}; leave out --opd-samples",
                scene.grid().samples()
            )));
        }
        Ok(scene)
    }

    fn simulation(&self) -> Result<Simulation> {
        let file = self.pattern.as_deref().map(Location::parse).transpose()?;
        let design = file
            .as_ref()
            .map(PatternFile::read)
            .transpose()?
            .unwrap_or_default();
        let scene = self.scene(&design)?;
        let (grid, shape) = (scene.grid(), scene.shape());
        let (pattern, density) = match &file {
            Some(file) => (
                design
                    .pattern(grid, shape)
                    .map_err(|error| error.at(file))?,
                design.density,
            ),
            None => (
                Pattern::draw(
                    self.scheme,
                    grid,
                    self.density,
                    self.ratio,
                    shape.pixels(),
                    self.seed,
                )?,
                Some(self.density),
            ),
        };
        let mut job = Simulation::new(scene, pattern);
        job.noise_sigma = self
            .noise_sigma
            .unwrap_or_else(|| job.scene.noise_sigma(self.snr_db));
        job.opd_step_nm = self.opd_step_nm(&design);
        (job.seed, job.overwrite) = (self.seed, self.overwrite);
        (job.density, job.band_nm) = (density, design.band_nm);
        Ok(job)
    }

    pub(crate) fn run(self, console: &Console) -> Result<()> {
        if self.raw.raw {
            return self.run_raw(console);
        }
        self.raw.check_unused()?;
        let (output, job) = (Location::parse(&self.output)?, self.simulation()?);
        let (grid, shape) = (job.scene.grid(), job.scene.shape());
        let execution = self.threads.execution(console);
        self.with_truth(&job.scene, &output.join("truth.npy"), || {
            match self.series.is_given() {
                true => self.series.run(&job, &output, &execution, console),
                false => job.run(&output, &execution),
            }
        })?;
        if self.series.is_given() {
            return Ok(());
        }

        let (scheme, samples) = (job.pattern.scheme(), job.samples());
        let light = samples as f64 / (shape.pixels() * grid.samples()) as f64;
        let json = serde_json::json!({
            "output": self.output, "scheme": scheme, "rows": shape.rows, "cols": shape.cols, "opd_samples": grid,
            "samples": samples, "ratio": light, "noise_sigma": job.noise_sigma,
        });
        console.summary(
            &json,
            &table(&[
                (
                    "Data set",
                    format!(
                        "{output}: {}, {} × {} pixels, N = {}",
                        scheme.name().to_uppercase(),
                        shape.rows,
                        shape.cols,
                        grid.samples()
                    ),
                ),
                (
                    "Samples",
                    format!("{samples}, {:.1} % of a full scan's light", 100.0 * light),
                ),
                ("Noise", format!("sigma {}", short(job.noise_sigma))),
            ]),
        )
    }
}

fn save_truth(scene: &Scene, sink: &mut Sink) -> Result<()> {
    let (shape, bins) = (scene.shape(), scene.grid().bins());
    let mut write = || {
        let mut writer =
            fti_formats::npy::Writer::new(&mut *sink, &[bins, shape.rows, shape.cols])?;
        (0..bins).try_for_each(|bin| writer.write(&scene.plane(bin)))?;
        writer.finish().map(drop)
    };
    write().map_err(|error| Error::Other(format!("{}: {error}", sink.file())))
}
