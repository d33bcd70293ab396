//! Simulated full scans of one specimen at several lamp currents.

use crate::error::ensure;
use crate::ledger::Draft;
use crate::simulate::Simulation;
use crate::team::Execution;
use crate::{Location, Result};
use fti_formats::table::Writer;
use fti_operators::acquisition::Pattern;
use fti_operators::scene::Scene;
use rand::RngExt;
use serde::Serialize;

/// The line that Moshtaghpour et al. fitted to their camera's noise: σ ∝ 1 + current / this.
const NOISE_DOUBLING_MA: f64 = 0.126 / 0.0144 * 100.0;

/// A series to simulate. The light is proportional to the current.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Series {
    /// The specimen and the noise at the highest current. Its pattern plays no part. The noise
    /// falls with the current as on the paper's instrument.
    pub brightest: Simulation,
    /// The currents.
    pub currents_ma: Vec<f64>,
}

/// One scan of a series.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Scan {
    /// Its folder below the output.
    pub name: String,
    /// Its lamp current.
    pub current_ma: f64,
    /// Its noise.
    pub noise_sigma: f64,
}

impl Series {
    /// The most currents.
    pub const MAX_CURRENTS: usize = 1000;
    /// The list of the scans, which a batch takes as its `table`.
    pub const TABLE: &str = "acquisitions.csv";

    /// A series at these currents.
    pub fn new(brightest: Simulation, currents_ma: Vec<f64>) -> Self {
        Self {
            brightest,
            currents_ma,
        }
    }

    /// Writes a data set for each current, and the table last.
    pub fn run(&self, output: &Location, execution: &Execution) -> Result<Vec<Scan>> {
        let Self {
            brightest,
            currents_ma: currents,
        } = self;
        ensure!(
            (1..=Self::MAX_CURRENTS).contains(&currents.len()),
            "a series needs 1 to {} currents",
            Self::MAX_CURRENTS
        );
        for (at, current) in currents.iter().enumerate() {
            let is_fine = (1e-3..=1e9).contains(current) && !currents[..at].contains(current);
            ensure!(
                is_fine,
                "the current {current} must stand once, and lie between 0.001 and 1e9 mA"
            );
        }
        check_size(&brightest.scene)?;
        let file = output.join(Self::TABLE);

        let highest = currents.iter().copied().fold(0.0, f64::max);
        let mut job = brightest.clone();
        (job.pattern, job.density) = (Pattern::coded(job.scene.grid().indices().collect()), None);
        let name = |current_ma: f64| format!("{current_ma}mA");
        let mut table = Writer::new(Vec::new(), ["input", "current_ma"])?;
        for &current_ma in currents {
            table.row([name(current_ma).into(), current_ma.into()])?;
        }
        let (table, mut scans) = (table.finish()?, Vec::new());
        let noise = (brightest.noise_sigma, brightest.seed);
        let identity = (
            crate::simulate::fingerprint(&brightest.scene),
            noise,
            currents,
        );
        Draft::files(
            std::slice::from_ref(&file),
            &identity,
            brightest.overwrite,
            |draft| {
                // Another series' table is refused before any scan is made.
                match draft.is_comparing() {
                    true => draft.put(&file, table.clone())?,
                    false => draft.unseal()?,
                }
                for &current_ma in currents {
                    let name = name(current_ma);
                    job.scene = dimmed(&brightest.scene, current_ma / highest)?;
                    job.noise_sigma = brightest.noise_sigma * (NOISE_DOUBLING_MA + current_ma)
                        / (NOISE_DOUBLING_MA + highest);
                    job.seed = fti_operators::internal::random_stream(
                        brightest.seed,
                        "series",
                        current_ma.to_bits(),
                    )
                    .random();
                    job.run(&output.join(&name), execution)?;
                    scans.push(Scan {
                        name,
                        current_ma,
                        noise_sigma: job.noise_sigma,
                    });
                }
                draft.put(&file, table).map(|()| scans)
            },
        )
    }
}

fn check_size(scene: &Scene) -> Result<()> {
    const MAX_VALUES: usize = 1 << 29;
    let (bins, shape) = (scene.grid().bins(), scene.shape());
    ensure!(
        bins * shape.pixels() <= MAX_VALUES,
        "{} spectra of {bins} bins are past a series' limit of {MAX_VALUES} values",
        shape.pixels()
    );
    Ok(())
}

fn dimmed(scene: &Scene, gain: f64) -> Result<Scene> {
    let (bins, shape) = (scene.grid().bins(), scene.shape());
    let values = (0..bins)
        .flat_map(|bin| scene.plane(bin))
        .map(|value| value * gain as f32);
    let cube = ndarray::Array3::from_shape_vec((bins, shape.rows, shape.cols), values.collect());
    Ok(Scene::from_cube(
        cube.expect("each plane has the scene's shape"),
    )?)
}
