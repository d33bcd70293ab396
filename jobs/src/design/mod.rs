//! `fti design`.

mod budget;
mod instrument;

use crate::console::Console;
use budget::Budget;
use fti_operators::acquisition::{Band, Density, OpdGrid, Pattern, Scheme, Shape};
use fti_operators::adaptive::Designer;
use fti_operators::scene::Scene;
use fti_operators::theory::Sampling;
use fti_pipeline::choice;
use fti_pipeline::design::{Blocks, PatternFile, draw_distinct};
use fti_pipeline::output::Draft;
use fti_pipeline::reconstruct::read_dyes;
use fti_pipeline::{Error, Location, Result};

/// With no band, a self-calibrating pattern is planned for these wavelengths, in OPD steps: two octaves
/// from a fifth above the Nyquist limit, where instruments put their band.
const USUAL_BAND_STEPS: [f64; 2] = [2.4, 9.6];

/// Write an illumination pattern for an instrument to play, and print its light budget
///
/// The pattern is random, or optimised for --band-nm or --dyes. With --self-calibrating its frames
/// need no reference scan, if they are taken in the order of the file. For SI, its binary masks are also
/// written, as OUTPUT-masks.npy of shape (frames, rows, cols).
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "\
Examples:
  fti design frames.csv --scheme ci --opd-samples 512 --frames 102 --seed 7
  fti design masks.csv --scheme si --rows 64 --cols 64 --ratio 0.1 --no-repeats
  fti design best.csv --frames 26 --opd-step-nm 81.21 --band-nm 380:800
  fti design scan.csv --frames 26 --opd-step-nm 81.21 --band-nm 380:800 --self-calibrating
  fti design fewest.csv --rsnr-db 30 --opd-step-nm 81.21 --dyes dyes.csv"
)]
#[command(group = clap::ArgGroup::new("amount").required(true).args(["frames", "ratio", "rsnr_db"]))]
#[command(group = clap::ArgGroup::new("prior").args(["band_nm", "dyes"]).requires("opd_step_nm").conflicts_with_all(["density", "no_repeats"]))]
pub(crate) struct Design {
    /// The table of frames
    #[arg(value_name = "OUTPUT.csv")]
    output: String,
    /// Whether all pixels share their positions (ci) or not (si)
    #[arg(long, default_value = "ci", value_parser = choice::<Scheme>(Scheme::NAMES))]
    scheme: Scheme,
    /// The positions of a full scan; rounded up to a power of two
    #[arg(long, value_name = "N", default_value_t = 512)]
    opd_samples: usize,
    /// The number of frames; for SI, how often a pixel is lit on average
    #[arg(long, value_name = "M")]
    frames: Option<usize>,
    /// The same as a share of a full scan
    #[arg(long)]
    ratio: Option<f64>,
    /// The height of the image, for SI
    #[arg(long, default_value_t = 64)]
    rows: usize,
    /// Its width
    #[arg(long, default_value_t = 64)]
    cols: usize,
    /// Light squares of so many pixels a side together, for SI over a whole camera frame
    #[arg(long, value_name = "SIDE")]
    block_px: Option<usize>,
    /// The seed of the draws
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// The OPD between neighbouring positions
    #[arg(long, value_name = "STEP")]
    opd_step_nm: Option<f64>,
    /// Replace files that are there
    #[arg(long)]
    overwrite: bool,
    /// What the positions are drawn from: power:EXPONENT, uniform or optimal
    #[arg(long, default_value = "power:1", help_heading = "Random pattern")]
    density: Density,
    /// Light no pixel twice at one position
    #[arg(long, help_heading = "Random pattern")]
    no_repeats: bool,
    /// The wavelengths in which the specimen emits
    #[arg(long, value_name = "LOW:HIGH", help_heading = "Optimised pattern")]
    band_nm: Option<Band>,
    /// Its dyes' emission: a column of nanometres, and one for each dye
    #[arg(long, value_name = "FILE.csv", help_heading = "Optimised pattern")]
    dyes: Option<String>,
    /// Take the fewest frames that are predicted to reach this quality
    #[arg(
        long,
        value_name = "DB",
        requires = "prior",
        help_heading = "Optimised pattern"
    )]
    rsnr_db: Option<f64>,
    /// The signal-to-noise ratio of a full scan
    #[arg(
        long,
        value_name = "DB",
        default_value_t = 20.0,
        requires = "prior",
        help_heading = "Optimised pattern"
    )]
    snr_db: f64,
    #[command(flatten)]
    calibrating: instrument::Calibrating,
    #[command(flatten)]
    stage: instrument::StageFlags,
    #[command(flatten)]
    budget: budget::Flags,
}

/// A pattern and how it came about.
struct Plan {
    pattern: Pattern,
    /// If it is made of independent draws.
    sampling: Option<Sampling>,
    /// The band that it is optimised for, if the user named one.
    band: Option<Band>,
    predicted_rsnr_db: Option<f64>,
    /// The dose that it is planned for, if it calibrates itself.
    photons: Option<f64>,
}

impl Design {
    fn plan(&self, grid: OpdGrid, shape: Shape) -> Result<Plan> {
        let n = grid.samples() as f64;
        let ratio = self.ratio.or(self.frames.map(|frames| frames as f64 / n));
        if self
            .frames
            .is_some_and(|frames| frames == 0 || frames as f64 > Pattern::MAX_RATIO * n)
        {
            return Err(Error::Input(format!(
                "--frames is outside the limits of 1 to {}",
                Pattern::MAX_RATIO * n
            )));
        }
        let sampling = ratio
            .map(|ratio| Sampling::new(self.scheme, grid, self.density, shape.pixels(), ratio))
            .transpose()?;
        if self.scheme == Scheme::Si {
            PatternFile::check_size(shape, ratio.map_or(1.0, |ratio| ratio * n))?;
        }
        let step = self.opd_step_nm.unwrap_or(Scene::CELLS_OPD_STEP_NM);
        let conditions = self.calibrating.conditions(step, self.band_nm)?;
        let photons = conditions
            .as_ref()
            .map(|conditions| conditions.microscope.photons);
        let [low, high] = USUAL_BAND_STEPS.map(|steps| steps * step);
        let usual = photons.map(|_| Band::new(low, high)).transpose()?;
        let mut designer = match (&self.dyes, self.band_nm.or(usual), ratio) {
            (Some(dyes), ..) => Designer::for_dyes(
                grid,
                step,
                &read_dyes(&Location::parse(dyes)?)?,
                self.snr_db,
            )?,
            (_, Some(band), _) => Designer::for_band(grid, step, band, self.snr_db)?,
            (_, _, ratio) => {
                let ratio = ratio.unwrap_or_default();
                let pattern = match self.no_repeats {
                    true => {
                        draw_distinct(self.scheme, grid, self.density, ratio, shape, self.seed)?
                    }
                    false => Pattern::draw(
                        self.scheme,
                        grid,
                        self.density,
                        ratio,
                        shape.pixels(),
                        self.seed,
                    )?,
                };
                return Ok(Plan {
                    pattern,
                    sampling: sampling.filter(|_| !self.no_repeats),
                    band: None,
                    predicted_rsnr_db: None,
                    photons: None,
                });
            }
        };
        if let Some(conditions) = conditions {
            designer = designer.self_calibrating(conditions);
        }
        let design = match ratio {
            Some(ratio) => {
                designer.frames(self.scheme, shape, (ratio * n).round() as usize, self.seed)?
            }
            None => designer.fewest(
                self.scheme,
                shape,
                self.rsnr_db.unwrap_or_default(),
                self.seed,
            )?,
        };
        Ok(Plan {
            pattern: design.pattern,
            sampling: None,
            band: (self.dyes.is_some() || self.band_nm.is_some()).then_some(design.band),
            predicted_rsnr_db: Some(design.predicted_rsnr_db),
            photons,
        })
    }

    pub(crate) fn run(self, console: &Console) -> Result<()> {
        self.budget.check()?;
        fti_pipeline::check_opd_step(self.opd_step_nm)?;
        let (grid, shape) = (
            OpdGrid::new(self.opd_samples)?,
            Shape {
                rows: self.rows,
                cols: self.cols,
            },
        );
        if self.block_px.is_some() && self.scheme != Scheme::Si {
            return Err(Error::Input(
                "--block-px is for masks; add --scheme si".into(),
            ));
        }
        let blocks = self
            .block_px
            .map(|side| Blocks::new(side, shape))
            .transpose()?;
        let (shape, stage) = (
            blocks.map_or(shape, Blocks::shape),
            self.stage.stage(self.opd_step_nm)?,
        );
        let output = Location::parse(&self.output)?;
        let masks = Location::parse(&format!(
            "{}-masks.npy",
            self.output.trim_end_matches(".csv")
        ))?;
        let masks = (self.scheme == Scheme::Si).then_some(masks);
        let plan = self.plan(grid, shape)?;

        let mut file = match self.calibrating.self_calibrating {
            true => PatternFile::self_calibrating(&plan.pattern, shape)?,
            false => PatternFile::new(&plan.pattern, shape)?,
        };
        (file.blocks, file.stage) = (blocks, stage);
        file.check_blocks()?;
        file.check_masks()?;
        (file.grid, file.opd_step_nm) = (Some(grid), self.opd_step_nm);
        (file.density, file.band_nm) = (plan.sampling.map(|_| self.density), plan.band);
        let budget = Budget::new(&self.budget, &plan, &file, grid)?;
        let (table, files) = (file.to_csv()?, masks.iter().chain([&output]).cloned());
        Draft::files(&Vec::from_iter(files), &table, self.overwrite, |draft| {
            if let Some(masks) = &masks {
                draft.stream(masks, |sink| file.stream_masks(sink))?;
            }
            draft.put(&output, table.clone())
        })?;
        budget.print(&output, masks.as_ref(), self.dyes.as_deref(), console)
    }
}
