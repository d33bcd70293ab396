//! An acquisition in the camera's own files: its stack, with any reference and dark frames.

use super::ImportOptions;
use super::frames::Frames;
use super::levelling::Levelling;
use super::positions::Listing;
use super::stage::Stage;
use crate::error::ensure;
use crate::storage::frames::{FrameSource, Known, check_windows};
use crate::{Location, Result};
use fti_formats::stack::Note;
use fti_operators::acquisition::{OpdGrid, Recording, Schedule, Window};
use fti_operators::finding::{Code, Finding, Verdict};

/// A design's burst must show within so many steps of its index 0: most of a fringe on each side.
const DESIGN_REACH: f64 = 4.0;

/// The opened files of one acquisition.
pub(crate) struct Scan {
    pub(super) frames: Frames,
    pub(super) reference: Option<Frames>,
    pub(super) dark: Option<Frames>,
    known: Known,
}

impl Scan {
    /// Opens the files, and reads the dark frames. The instrument's file and the positions fill in
    /// the options, which then suit only this scan. A ceiling below that of the stored integers is not known before a survey.
    pub(crate) fn open(input: &Location, options: &mut ImportOptions) -> Result<Self> {
        *options = options.with_instrument()?;
        options.check()?;
        if !may_give_step(input, options) {
            options.validate()?;
        }
        let listed = Listing::read(options)?;
        let mut frames = Frames::open(input, options, listed.as_ref().map(|own| own.len))?;
        let own_table = frames.stack().metadata().wavelength_table.clone();
        let stage = Stage::read(options, own_table)?;
        frames.place(listed, &stage, options)?;
        let opd_step_nm = options.validate()?;
        let beside = |name: &Option<String>| {
            let open = |name| frames.open_beside(&Location::parse(name)?, options);
            name.as_deref().map(open).transpose()
        };
        let (mut reference, dark) = (beside(&options.reference)?, beside(&options.dark)?);
        let mut dark_level = dark.as_ref().map(Frames::mean).transpose()?;
        if let Some(reference) = &mut reference {
            reference.place_beside(&frames.sequence, &stage, options)?;
            reference.settle_view(dark_level)?;
        }
        if let Some(levelling) = Levelling::open(&frames, options, dark_level.unwrap_or(0.0))? {
            (frames.levelling, options.saturation) = (Some(levelling.into()), Some(f32::INFINITY));
            dark_level = dark_level.or(options.background.as_ref().map(|_| 0.0));
        }
        let (sample, sequence) = (frames.settle_view(dark_level)?, &frames.sequence);
        if sequence.is_centred && reference.is_none() && options.origin().is_none() {
            let burst = sample.burst_away_from_zero(DESIGN_REACH / sequence.unit);
            burst
                .map_or(Ok(()), |steps| check_near_design(steps * sequence.unit))
                .map_err(|error| error.at(input))?;
        }
        let saturation = options.saturation.or(frames.stack().integer_ceiling());
        let pixel_size_um = (options.pixel_size_um).or(frames.stack().metadata().pixel_size_um);
        let side = frames.crop.bin as f64;
        let pixel_size_um = pixel_size_um.and_then(|own| {
            fti_formats::PixelSize::new(side * own.height_um(), side * own.width_um())
        });
        let known = Known {
            pixel_size_um,
            opd_step_nm: Some(opd_step_nm),
            grid: options.opd_samples.map(OpdGrid::new).transpose()?,
            band_nm: options.band_nm,
            is_centred: frames.sequence.is_centred,
            given_origin: options.origin().map(|origin| origin / sequence.unit),
            optics: sequence.optics.clone(),
            found_origin: None,
            bin: options.bin.filter(|&side| side > 1),
            saturation: saturation.filter(|level| level.is_finite()),
            dark_level,
        };
        Ok(Self {
            frames,
            reference,
            dark,
            known,
        })
    }

    /// What was noticed about the files and the positions, which holds for every method.
    pub(crate) fn findings(&self) -> Vec<Finding> {
        let finding = |note: &Note| match note {
            Note::StoppedEarly(text) => Finding::new(Code::StoppedEarly, Verdict::Good, text),
            Note::LeftOut(text) => Finding::new(Code::FilesLeftOut, Verdict::Good, text),
        };
        let mut findings = Vec::from_iter(self.frames.stack().metadata().notes.iter().map(finding));
        let sequence = &self.frames.sequence;
        findings.extend_from_slice(&sequence.findings);
        findings.extend(sequence.unlit_edges(self.frames.shape));
        findings
    }

    /// Cuts the image into windows that the files serve quickly, and that fit in memory.
    pub(crate) fn blocks(&self) -> Vec<Window> {
        self.frames.blocks(self.reference.iter().chain(&self.dark))
    }
}

/// Fails if a design's burst was found far from its index 0.
pub(super) fn check_near_design(index: f64) -> Result<()> {
    ensure!(
        index.abs() <= 2.0 * DESIGN_REACH,
        "its burst lies near opd_index {index:.0}, but the pattern was designed around 0; check that the frames \
         were taken with these --positions, in their order, and that those near 0 have light. If the mirror's zero was off, give --opd-origin {index:.0}"
    );
    Ok(())
}

/// Whether the step may come from a list of positions, or from the file's own.
fn may_give_step(input: &Location, options: &ImportOptions) -> bool {
    let name = input.file_name().to_lowercase();
    let has_no_positions = [".npy", ".tif", ".tiff"]
        .iter()
        .any(|end| name.ends_with(end));
    !has_no_positions
        || options.positions.is_some()
        || options.wavelength_table.is_some()
        || options.opd_per_travel.or(options.travel_step_um).is_some()
}

impl FrameSource for Scan {
    fn window(&self) -> Window {
        self.frames.shape.window()
    }

    fn schedule(&self) -> &Schedule {
        &self.frames.sequence.schedule
    }

    fn known(&self) -> &Known {
        &self.known
    }

    fn read_each(&self, windows: &[Window]) -> Result<Vec<Recording>> {
        check_windows(windows, &self.window())?;
        let read = |window: &Window| {
            let (counts, masks) = (self.frames.by_frame(window)?, self.schedule().masks(window));
            Ok(Recording::new(window.clone(), counts, masks)?)
        };
        windows.iter().map(read).collect()
    }
}
