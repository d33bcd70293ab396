//! A trial on a camera's raw frames, which take the path of a user's: `fti process`.

use super::case::Case;
use super::moments;
use super::record::{Detail, Outcome, Record, Trial};
use super::scoring::Scores;
use super::specimen::Subject;
use crate::process::Frames;
use crate::simulate::MicroscopeOptions;
use crate::team::Execution;
use crate::{Error, Result};
use fti_operators::acquisition::{Scheme, Shape};
use fti_operators::scene::Scene;
use fti_operators::simulator::Simulator;
use ndarray::Array3;
use std::collections::BTreeSet;

/// The frames that the cases of one group share in one trial.
pub(super) struct Stack {
    counts: Array3<u16>,
    /// The columns of their file of positions.
    positions: Vec<(&'static str, Vec<f64>)>,
    opd_step_nm: f64,
    samples: usize,
    effective_ratio: f64,
}

impl Stack {
    pub(super) fn take(subject: &Subject, scene: &Scene, case: &Case, seed: u64) -> Result<Self> {
        let Some((options, opd_step_nm)) = case.light.camera() else {
            return Err(Error::Other("the point has no camera".into()));
        };
        let microscope = MicroscopeOptions::microscope(options, opd_step_nm, seed)?;
        let (schedule, Shape { rows, cols }) = (case.light.schedule(subject, seed)?, subject.shape);
        let recording =
            Simulator::new(scene, &schedule, &microscope)?.record(&subject.shape.window())?;
        let counts = recording.counts().iter().map(|&count| count as u16);
        let counts = Array3::from_shape_vec((recording.exposures(), rows, cols), counts.collect());

        let index = |frame: u32| schedule.exposures()[frame as usize].position;
        let every = Vec::from_iter((0..recording.exposures() as u32).map(|frame| [0, 0, frame]));
        let lit = schedule.lit().unwrap_or(&every);
        let mut positions = vec![("opd_index", lit.iter().map(|at| index(at[2])).collect())];
        let mut copies = subject.shape.pixels();
        if schedule.scheme() == Scheme::Si {
            let column = |(axis, name): (usize, &'static str)| {
                (
                    name,
                    lit.iter().map(|at: &[u32; 3]| at[axis].into()).collect(),
                )
            };
            positions.extend([(0, "row"), (1, "col"), (2, "frame")].map(column));
            copies = 1;
        }
        let distinct =
            BTreeSet::from_iter(lit.iter().map(|at| (at[0], at[1], index(at[2]) as i32)));
        Ok(Self {
            counts: counts.map_err(Error::internal)?,
            positions,
            opd_step_nm,
            samples: copies * lit.len(),
            effective_ratio: (copies * distinct.len()) as f64 / subject.voxels() as f64,
        })
    }

    /// Processes the frames as a case says, and scores the result.
    pub(super) fn process(
        &self,
        subject: &Subject,
        scene: &Scene,
        case: &Case,
        keeps_cube: bool,
    ) -> Result<Trial> {
        let mut frames = Frames::new(self.counts.view())?;
        let columns = self
            .positions
            .iter()
            .map(|(name, values)| (*name, &values[..]));
        frames.set_positions(&Vec::from_iter(columns))?;
        let band = case.options.band_nm.or(case.light.band());
        (frames.import.opd_step_nm, frames.import.band_nm) = (Some(self.opd_step_nm), band);
        frames.import.opd_samples = Some(subject.grid.samples());
        frames.import.density = case.light.density();
        // Outside a band stand only aliases and noise, which a user would not look at.
        (frames.options, frames.all_bins) = (case.options.clone(), band.is_none());
        frames.options.no_error_estimate = true;
        let done = frames.process(&Execution::single())?;
        let mut spectra = done.spectra_by_pixel();
        let scores = Scores::after_scaling(scene, &mut spectra);
        if !scores.cube.is_finite() {
            return Err(Error::Other("the reconstruction is not finite".into()));
        }
        match keeps_cube {
            true => moments::check_range(subject, &spectra)?,
            false => spectra = Vec::new(),
        }
        Ok(Trial {
            record: Record {
                outcome: Outcome::Inexact,
                relative_error: scores.cube,
                maps_error: scores.maps,
                effective_ratio: self.effective_ratio,
                ..Record::default()
            },
            detail: Detail {
                samples: Some(self.samples),
                verdict: Some(done.manifest.verdict),
                ..Detail::default()
            },
            spectra,
        })
    }
}
