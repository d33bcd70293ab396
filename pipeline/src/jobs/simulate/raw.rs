//! A camera's frames of a known specimen, as a TIFF stack and a file of positions.

use super::positions;
use crate::design::PatternFile;
use crate::error::ensure;
use crate::ledger::Draft;
use crate::team::{self, Execution};
use crate::{Error, Location, Result};
use fti_formats::export::FrameStack;
use fti_operators::acquisition::{Band, Density, Schedule, Shape, Window};
use fti_operators::scene::Scene;
use fti_operators::simulator::{Microscope, Simulator};

/// The counts of one unit of work: 8 MB, and enough pixels that their fringe tables cost little.
const UNIT_COUNTS: usize = 1 << 21;

/// An acquisition to simulate as raw frames.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct RawSimulation {
    /// The specimen.
    pub scene: Scene,
    /// The exposures.
    pub schedule: Schedule,
    /// The instrument, its faults and the dose.
    pub microscope: Microscope,
    /// For the file of positions: what the pattern was drawn from.
    pub density: Option<Density>,
    /// For the file of positions: the band that the pattern was designed for.
    pub band_nm: Option<Band>,
    /// Whether to replace files that are there. Default: no.
    pub overwrite: bool,
}

/// What a [`RawSimulation`] wrote.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct RawFrames {
    /// The file for `fti import --positions`.
    pub positions: Location,
    /// The samples at the top of the camera's range.
    pub saturated: u64,
}

impl RawSimulation {
    /// The acquisition of a scene by a microscope.
    pub fn new(scene: Scene, schedule: Schedule, microscope: Microscope) -> Self {
        Self {
            scene,
            schedule,
            microscope,
            density: None,
            band_nm: None,
            overwrite: false,
        }
    }

    /// The file beside a stack that has `ending` in place of `.ome.tif`.
    pub fn beside(stack: &Location, ending: &str) -> Result<Location> {
        let name = stack.file_name();
        let lower = name.to_ascii_lowercase();
        let stem = [".ome.tif", ".ome.tiff", ".tif", ".tiff"]
            .iter()
            .find_map(|own| lower.strip_suffix(own))
            .ok_or_else(|| {
                Error::Input(format!(
                    "{stack}: raw frames need a name that ends in .ome.tif"
                ))
            })?;
        Ok(stack
            .parent()
            .join(&format!("{}{ending}", &name[..stem.len()])))
    }

    /// Writes the stack, and its positions beside it. They are the same for any number of workers.
    pub fn run(&self, output: &Location, execution: &Execution) -> Result<RawFrames> {
        let _job = execution.begin()?;
        ensure!(
            execution.cluster.is_none(),
            "raw frames are simulated in one process"
        );
        self.check_lists()?;
        let simulator = Simulator::new(&self.scene, &self.schedule, &self.microscope)?;
        let (shape, exposures) = (self.scene.shape(), self.schedule.exposures().len());
        let stack = FrameStack::new(exposures, shape.rows, shape.cols)?;
        let (positions, table) = (Self::beside(output, ".positions.csv")?, self.positions()?);
        // Frames pass for a full scan without their positions, so they come last.
        let files = [positions.clone(), output.clone()];
        let identity = (
            super::fingerprint(&self.scene),
            &self.microscope,
            crate::document::checksum(&table),
        );
        let (units, full_scale) = (units(shape, exposures), self.microscope.camera.full_scale());
        let saturated = Draft::files(&files, &identity, self.overwrite, |draft| {
            draft.put(&positions, table)?;
            let record = |window: &Window| {
                let recording = simulator.record(window)?;
                let counts: Vec<u16> = recording.counts().iter().map(|&x| x as u16).collect();
                stack.put(window.rows.clone(), window.cols.clone(), &counts)?;
                Ok(counts.iter().filter(|&&x| x == full_scale as u16).count() as u64)
            };
            let saturated = team::run(execution, "simulate", |team| {
                team.share_out("simulating", units.len() as u64, 2, |index, cores| {
                    cores.compute(|| record(&units[index as usize]))
                })
            })?;
            draft.stream(output, |sink| {
                (stack.write_ome_tiff(sink)).map_err(|error| Error::from(error).at(output))
            })?;
            Ok(saturated)
        })?;
        Ok(RawFrames {
            positions,
            saturated: saturated.iter().sum(),
        })
    }

    /// Refuses what the simulator would pass over in silence.
    fn check_lists(&self) -> Result<()> {
        let Shape { rows, cols } = self.scene.shape();
        for &[row, col, _] in self.schedule.lit().unwrap_or_default() {
            ensure!(
                self.scene.shape().window().contains(row, col),
                "the pattern lights pixel ({row}, {col}), outside the image of {rows} × {cols}"
            );
        }
        let (blank, exposures) = (
            self.microscope.blank.frames,
            self.schedule.exposures().len(),
        );
        ensure!(
            blank <= exposures,
            "{blank} frames cannot be blank in a scan of {exposures}"
        );
        Ok(())
    }

    fn positions(&self) -> Result<Vec<u8>> {
        let design = PatternFile {
            grid: Some(self.scene.grid()),
            shape: self.schedule.lit().map(|_| self.scene.shape()),
            opd_step_nm: Some(self.microscope.interferometer.opd_step_nm),
            band_nm: self.band_nm,
            density: self.density,
            ..PatternFile::default()
        };
        positions::to_csv(&self.schedule, design)
    }
}

/// Bands of whole rows, or parts of one row if that is too much.
fn units(shape: Shape, exposures: usize) -> Vec<Window> {
    let pixels = (UNIT_COUNTS / exposures).max(1);
    let (height, width) = ((pixels / shape.cols).max(1), pixels.min(shape.cols));
    let cut = |len: usize, step| (0..len).step_by(step).map(move |at| at..len.min(at + step));
    let band = |rows: std::ops::Range<usize>| {
        cut(shape.cols, width).map(move |cols| Window {
            rows: rows.clone(),
            cols,
        })
    };
    cut(shape.rows, height).flat_map(band).collect()
}
