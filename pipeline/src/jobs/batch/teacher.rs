//! `model_from`: one acquisition goes first, and the others keep the spectra that it learned.

use super::acquisition::Acquisition;
use super::run::Run;
use super::{Batch, run_name};
use crate::cube::Cube;
use crate::error::ensure;
use crate::runtime::wire::AsStored;
use crate::team::Team;
use crate::{Error, Location, Result};

/// The finished acquisition whose model is shared.
pub(super) struct Teacher {
    name: String,
    run: Location,
    /// The digest of its run's files.
    cube: String,
}

impl Batch {
    /// The place of the acquisition that `model_from` names.
    pub(super) fn teacher(&self, all: &[Acquisition]) -> Result<Option<usize>> {
        let find = |name: &String| {
            let missing = format!(
                "model_from: no acquisition is called {name:?}; --dry-run without it lists the names"
            );
            (all.iter().position(|one| one.name == *name)).ok_or(Error::Input(missing))
        };
        self.model_from.as_ref().map(find).transpose()
    }
}

impl Run<'_> {
    /// Finishes the teacher, if there is one. Without its model nothing else could be compared, so
    /// its failure is the batch's.
    pub(super) fn teach(&self, team: &mut Team, threads: usize) -> Result<Option<Teacher>> {
        let Some(index) = self.batch.teacher(self.acquisitions())? else {
            return Ok(None);
        };
        let learn = |_, _: &_| Ok(AsStored(self.complete(self.step(index), threads)?.0));
        let AsStored(outcome) = team.share_out("the model", 1, 1, learn)?.swap_remove(0);
        let place = format!("model_from = {:?}", outcome.name);
        if let Some(error) = outcome.error {
            return Err(error.at(place));
        }
        let run = self.output.join(&run_name(&outcome.name));
        ensure!(
            team.lead(|| Ok(Cube::open(&run)?.manifest().components.is_some()))?,
            "{place}: no model was learned from it; `fti inspect {run}` says why, so name another acquisition"
        );
        Ok(Some(Teacher {
            name: outcome.name,
            run,
            cube: outcome.cube,
        }))
    }
}

impl Teacher {
    /// An acquisition with this model, unless its own settings leave no room for one.
    pub(super) fn pupil(&self, one: &Acquisition) -> Option<Acquisition> {
        let mut pupil = one.clone();
        let had_model = pupil.solver.model.replace(self.run.to_string()).is_some();
        pupil.stamp = format!("{}-{}", one.stamp, self.cube);
        let is_apart = had_model || one.is_archived || one.name == self.name;
        (!is_apart && pupil.solver.validate().is_ok()).then_some(pupil)
    }
}
