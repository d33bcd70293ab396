//! The light that a pattern takes, and what that allows.

use super::Plan;
use crate::console::{Console, short, table};
use fti_operators::acquisition::{Band, Density, OpdGrid, Scheme, Shape};
use fti_operators::solver::Weights;
use fti_operators::theory::{Gain, Sampling};
use fti_pipeline::design::PatternFile;
use fti_pipeline::{Location, Result};

#[derive(clap::Args)]
#[command(next_help_heading = "Light budget", about = None, long_about = None)]
#[group(skip)]
pub(super) struct Flags {
    /// The dose that a pixel tolerates, in full scans at the present intensity
    #[arg(long, value_name = "SCANS", default_value_t = 1.0)]
    budget: f64,
    /// The chance that the safe gain overexposes a pixel of a random SI pattern
    #[arg(long, default_value_t = 0.01)]
    zeta: f64,
    /// The standard deviation of the noise on a sample, for epsilon
    #[arg(long, value_name = "S", default_value_t = 1.0)]
    noise_sigma: f64,
}

impl Flags {
    pub(super) fn check(&self) -> Result<()> {
        fti_pipeline::check_limits([
            ("--budget", Some(self.budget), 1e-9..=1e9),
            ("--zeta", Some(self.zeta), 1e-12..=0.5),
        ])?;
        fti_pipeline::check_noise_sigma(self.noise_sigma)
    }
}

/// The fields are those of `--json`.
#[derive(serde::Serialize)]
pub(super) struct Budget {
    scheme: Scheme,
    opd_samples: usize,
    frames: usize,
    /// The light, and the different samples, as shares of a full scan.
    ratio: f64,
    effective_ratio: f64,
    light_saved: f64,
    mean_exposure: f64,
    largest_exposure: usize,
    budget: f64,
    /// The factor on the intensity that keeps every pixel within the budget.
    gain: f64,
    /// That which keeps the average pixel within it.
    mean_gain: f64,
    /// That at which this very pattern's most lit pixel reaches it.
    largest_gain: f64,
    zeta: Option<f64>,
    noise_sigma: f64,
    epsilon: f64,
    /// With the weights of `--preset paper`, for independent draws.
    epsilon_paper: Option<f64>,
    band_nm: Option<Band>,
    predicted_rsnr_db: Option<f64>,
    self_calibrating: bool,
    /// Whether its frames cannot show the origin and the phase.
    needs_reference: bool,
    /// The dose of the prediction, for a self-calibrating pattern.
    photons: Option<f64>,
}

impl Budget {
    pub(super) fn new(
        flags: &Flags,
        plan: &Plan,
        file: &PatternFile,
        grid: OpdGrid,
    ) -> Result<Self> {
        let (n, scheme, pixels) = (
            grid.samples() as f64,
            file.scheme(),
            file.shape.map_or(1, Shape::pixels),
        );
        let (mut total, mut distinct, mut largest) = (0, 0, 0);
        for pixel in 0..pixels {
            let mut indices = plan.pattern.indices(pixel).to_vec();
            indices.sort_unstable();
            (total, largest) = (total + indices.len(), largest.max(indices.len()));
            distinct += indices.chunk_by(i32::eq).count();
        }
        let (mean, ratio) = (
            total as f64 / pixels as f64,
            total as f64 / (n * pixels as f64),
        );
        let largest_gain = flags.budget * n / largest as f64;
        let uneven = plan.sampling.filter(|_| scheme == Scheme::Si);
        let safe = uneven.map_or(largest_gain, |sampling| {
            flags.budget * sampling.gain(Gain::Safe, flags.zeta)
        });
        let counted = Sampling::new(scheme, grid, Density::Power(0.0), pixels, ratio)?;
        Ok(Self {
            scheme,
            opd_samples: grid.samples(),
            frames: file.frames.len(),
            ratio,
            effective_ratio: distinct as f64 / (n * pixels as f64),
            light_saved: 1.0 - ratio,
            mean_exposure: mean,
            largest_exposure: largest,
            budget: flags.budget,
            // The bound fails with the chance ζ, and this pattern may be such a case.
            gain: safe.min(largest_gain),
            mean_gain: flags.budget / ratio,
            largest_gain,
            zeta: uneven.map(|_| flags.zeta),
            noise_sigma: flags.noise_sigma,
            epsilon: counted.noise_percentile(flags.noise_sigma, Weights::Uniform)?,
            epsilon_paper: plan
                .sampling
                .map(|sampling| sampling.noise_percentile(flags.noise_sigma, Weights::Density))
                .transpose()?,
            band_nm: file.band_nm,
            predicted_rsnr_db: plan.predicted_rsnr_db,
            self_calibrating: plan.photons.is_some(),
            needs_reference: plan.photons.is_none() && !file.covers_burst(grid),
            photons: plan.photons,
        })
    }

    pub(super) fn print(
        &self,
        output: &Location,
        masks: Option<&Location>,
        dyes: Option<&str>,
        console: &Console,
    ) -> Result<()> {
        let (scheme, percent) = (self.scheme.name().to_uppercase(), |share: f64| {
            format!("{:.1} %", 100.0 * share)
        });
        let mut rows = vec![(
            "Pattern",
            format!(
                "{output}: {scheme}, {} frames, N = {}",
                self.frames, self.opd_samples
            ),
        )];
        rows.extend(masks.map(|masks| ("Masks", masks.to_string())));
        let reference = match (self.self_calibrating, self.needs_reference) {
            (true, _) => "none is needed, if the frames are taken in the order of the file",
            (_, true) => {
                "needed, since too few positions lie on both sides of the burst; give a full scan as --reference, or design with --self-calibrating"
            }
            _ => {
                "not needed for the origin; --self-calibrating also tells bleaching from line width"
            }
        };
        rows.push(("Reference", reference.into()));
        let mut gain = format!(
            "the intensity may be {} times as high, at {} × a full scan's dose",
            short(self.gain),
            self.budget
        );
        if let Some(zeta) = self.zeta {
            let [largest, mean] = [self.largest_gain, self.mean_gain].map(short);
            gain += &format!(
                " (safe, zeta {zeta}); {largest} for this pattern's most lit pixel, {mean} for the mean pixel"
            );
        }
        let paper = self
            .epsilon_paper
            .map(|epsilon| format!("; {} with --preset paper", short(epsilon)));
        let paper_budget = [
            (
                "Light saved",
                format!(
                    "{}; {} of a full scan's samples are taken",
                    percent(self.light_saved),
                    percent(self.effective_ratio)
                ),
            ),
            (
                "Exposure",
                format!(
                    "the largest of any pixel is {} frames, the mean {:.1}",
                    self.largest_exposure, self.mean_exposure
                ),
            ),
            ("Gain", gain),
            (
                "Epsilon",
                format!(
                    "{} at a noise sigma of {}{}",
                    short(self.epsilon),
                    self.noise_sigma,
                    paper.unwrap_or_default()
                ),
            ),
        ];
        // At a given dose, fewer frames are brighter ones, and no light is saved.
        match self.photons {
            Some(photons) => rows.push((
                "Dose",
                format!(
                    "{photons:.0} photons from the mean pixel, {:.0} in each of its frames",
                    photons / self.mean_exposure
                ),
            )),
            None => rows.extend(paper_budget),
        }
        if self.self_calibrating && self.band_nm.is_none() {
            rows.push((
                "Band",
                "none was given; a pattern for --band-nm or --dyes does better".into(),
            ));
        }
        rows.extend(self.band_nm.map(|band| {
            (
                "Band",
                format!("{band} nm; `simulate` and `import` pass it on to the reconstruction"),
            )
        }));
        let dyes = dyes
            .map(|file| format!(" --dyes {file}"))
            .unwrap_or_default();
        let next = match self.self_calibrating {
            true => format!("use fti process --positions {output}{dyes}"),
            false => format!("reconstruct with --method adaptive{dyes}"),
        };
        rows.extend(self.predicted_rsnr_db.map(|level| {
            (
                "Predicted",
                format!(
                    "{level:.1} dB, an error of {}, on simulated specimens; {next}",
                    percent(10f64.powf(-level / 20.0))
                ),
            )
        }));
        console.summary(self, &table(&rows))
    }
}
