//! An acquisition in the camera's own files: its stack, with any reference and dark frames.

use super::ImportOptions;
use super::frames::Frames;
use super::sequence::Sequence;
use crate::storage::frames::{FrameSource, Known, check_windows};
use crate::{Location, Result};
use fti_formats::stack::Note;
use fti_operators::acquisition::{OpdGrid, Recording, Schedule, Window};
use fti_operators::finding::{Code, Finding, Verdict};

/// The opened files of one acquisition.
pub(crate) struct Scan {
    pub(super) frames: Frames,
    pub(super) reference: Option<Frames>,
    pub(super) dark: Option<Frames>,
    known: Known,
}

impl Scan {
    /// Opens the files, and reads the dark frames. The file of positions fills in the options that
    /// it knows. A ceiling below that of the stored integers is not known before a survey.
    pub(crate) fn open(input: &Location, options: &mut ImportOptions) -> Result<Self> {
        let sequence = Sequence::read(options)?;
        let opd_step_nm = options.validate()?;
        let frames = Frames::open(input, options, sequence)?;
        let beside = |name: &Option<String>| {
            let open = |name| frames.open_beside(&Location::parse(name)?, options);
            name.as_deref().map(open).transpose()
        };
        let (reference, dark) = (beside(&options.reference)?, beside(&options.dark)?);
        let saturation = options.saturation.or(frames.stack().integer_ceiling());
        let pixel_size_um = (options.pixel_size_um).or(frames.stack().metadata().pixel_size_um);
        let known = Known {
            pixel_size_um,
            opd_step_nm: Some(opd_step_nm),
            grid: options.opd_samples.map(OpdGrid::new).transpose()?,
            band_nm: options.band_nm,
            is_centred: frames.sequence.is_centred,
            given_origin: options.origin(),
            found_origin: None,
            saturation: saturation.filter(|level| level.is_finite()),
            dark_level: dark.as_ref().map(Frames::mean).transpose()?,
        };
        Ok(Self {
            frames,
            reference,
            dark,
            known,
        })
    }

    /// What was noticed while the files were read.
    pub(crate) fn file_findings(&self) -> Vec<Finding> {
        let finding = |note: &Note| match note {
            Note::StoppedEarly(text) => Finding::new(Code::StoppedEarly, Verdict::Good, text),
            Note::LeftOut(text) => Finding::new(Code::FilesLeftOut, Verdict::Good, text),
        };
        self.frames
            .stack()
            .metadata()
            .notes
            .iter()
            .map(finding)
            .collect()
    }

    /// Cuts the image into windows that the files serve quickly, and that fit in memory.
    pub(crate) fn blocks(&self) -> Vec<Window> {
        self.frames.blocks(self.reference.iter().chain(&self.dark))
    }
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
