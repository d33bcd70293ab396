//! `fti simulate --raw`.

use super::Simulate;
use crate::console::{Console, short, table};
use fti_operators::acquisition::{Pattern, Scheme};
use fti_operators::scene::Scene;
use fti_pipeline::design::{PatternFile, draw_distinct};
use fti_pipeline::simulate::{MicroscopeOptions, RawSimulation, ScanPlan};
use fti_pipeline::{Error, Location, Result};

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
#[group(skip)]
pub(super) struct Flags {
    /// Write a camera's 16-bit frames as OUTPUT.ome.tif, with OUTPUT.positions.csv beside them
    #[arg(long, conflicts_with_all = ["snr_db", "noise_sigma", "currents_ma"])]
    pub(super) raw: bool,
    /// Scan evenly about the origin, so many steps a frame, in place of random draws
    #[arg(long, value_name = "STEPS", requires = "raw", conflicts_with_all = ["pattern", "scheme", "density"])]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    even_steps: Option<u16>,
    /// Move each position off the grid by up to so many steps, and record where it went
    #[arg(long, value_name = "STEPS", requires = "raw")]
    uneven_steps: Option<f64>,
    #[command(flatten)]
    microscope: Box<MicroscopeOptions>,
}

impl Flags {
    /// Refuses a microscope's flags where they would do nothing.
    pub(super) fn check_unused(&self) -> Result<()> {
        match *self.microscope == MicroscopeOptions::default() {
            true => Ok(()),
            false => Err(Error::Input(
                "--photons and the microscope's faults need --raw".into(),
            )),
        }
    }
}

impl Simulate {
    /// The scan that the flags ask for, if no file gives one.
    fn drawn_scan(&self, scene: &Scene) -> Result<ScanPlan> {
        let (grid, shape) = (scene.grid(), scene.shape());
        let (density, ratio, seed) = (self.density, self.ratio, self.seed);
        let pattern = match (self.raw.even_steps, self.scheme) {
            (Some(steps), _) => {
                let frames = (ratio * grid.samples() as f64).round();
                if !(1.0..=(grid.samples() / usize::from(steps)) as f64).contains(&frames) {
                    return Err(Error::Input(format!(
                        "{frames} frames, {steps} steps apart, do not fit the grid of {} positions; change --ratio",
                        grid.samples()
                    )));
                }
                let frames = frames as i32;
                let index = |frame| (frame - (frames - 1) / 2) * i32::from(steps);
                Pattern::coded((0..frames).map(index).collect())
            }
            // Each repeat at any pixel would take a whole frame more.
            (None, Scheme::Si) => draw_distinct(Scheme::Si, grid, density, ratio, shape, seed)?,
            (None, scheme) => Pattern::draw(scheme, grid, density, ratio, 1, seed)?,
        };
        let mut design = PatternFile::new(&pattern, shape)?;
        let is_independent = self.raw.even_steps.is_none() && self.scheme == Scheme::Ci;
        design.density = is_independent.then_some(density);
        ScanPlan::new(design)
    }

    fn raw_simulation(&self) -> Result<RawSimulation> {
        let file = self.pattern.as_deref().map(Location::parse).transpose()?;
        let read = |file| ScanPlan::read(file, self.opd_step_nm(&PatternFile::default()));
        let listed = file.as_ref().map(read).transpose()?;
        let none = PatternFile::default();
        let design = listed.as_ref().map_or(&none, |scan| &scan.design);
        let scene = self.scene(design)?;
        let step = self.opd_step_nm(design).ok_or_else(|| {
            Error::Input("raw frames of --truth need its OPD step; give --opd-step-nm".into())
        })?;
        if let Some(file) = &file {
            let fitted = design.pattern(scene.grid(), scene.shape());
            fitted.map_err(|error| error.at(file))?;
        }
        let mut scan = listed.map_or_else(|| self.drawn_scan(&scene), Ok)?;
        if let Some(steps) = self.raw.uneven_steps {
            scan.displace(steps, self.seed)?;
        }
        let microscope = self.raw.microscope.microscope(step, self.seed)?;
        let mut job = RawSimulation::new(scene, scan.schedule, microscope);
        (job.density, job.band_nm) = (scan.design.density, scan.design.band_nm);
        job.overwrite = self.overwrite;
        Ok(job)
    }

    pub(super) fn run_raw(self, console: &Console) -> Result<()> {
        let output = Location::parse(&self.output)?;
        let truth = RawSimulation::beside(&output, ".truth.npy")?;
        let job = self.raw_simulation()?;
        let execution = self.threads.execution(console);
        let written = self.with_truth(&job.scene, &truth, || job.run(&output, &execution))?;

        let (shape, scheme) = (job.scene.shape(), job.schedule.scheme());
        let (frames, photons) = (job.schedule.exposures().len(), job.microscope.photons);
        let step = job.microscope.interferometer.opd_step_nm;
        let json = serde_json::json!({
            "output": self.output, "positions": written.positions.to_string(), "scheme": scheme,
            "frames": frames, "rows": shape.rows, "cols": shape.cols, "opd_samples": job.scene.grid(),
            "opd_step_nm": step, "photons": photons, "saturated": written.saturated,
        });
        let stack = format!(
            "{output}: {}, {frames} frames of {} × {} pixels",
            scheme.name().to_uppercase(),
            shape.rows,
            shape.cols
        );
        let mut rows = vec![
            ("Frames", stack),
            (
                "Positions",
                format!("{}, in steps of {step} nm", written.positions),
            ),
            (
                "Light",
                format!("{} photons from the mean pixel", short(photons)),
            ),
        ];
        if written.saturated > 0 {
            let advice = "fewer --photons or more --electrons-per-count avoid that";
            rows.push((
                "Saturated",
                format!("{} samples; {advice}", written.saturated),
            ));
        }
        console.summary(&json, &table(&rows))
    }
}
