//! `model.json`: what was learned from an acquisition, for `--model` and for a rerun.

use crate::error::ensure;
use crate::ledger::{CHECKPOINTS, Ledger, checkpoint_mark};
use crate::reconstruct::Recipe;
use crate::{Error, Location, Result, document};
use fti_operators::acquisition::OpdGrid;
use fti_operators::internal::physical::Model;
use serde::{Deserialize, Serialize};

/// Its name in a finished run.
pub(crate) const MODEL: &str = "model.json";
const VERSION: u64 = 1;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct StoredModel {
    /// The grid of its spectra.
    opd_samples: OpdGrid,
    /// Of `model`. A model whose numbers were damaged or edited might not even fit its own sizes.
    checksum: String,
    pub(crate) model: Box<Model>,
}

impl StoredModel {
    pub(super) fn new(model: Box<Model>, recipe: &Recipe) -> Self {
        Self {
            opd_samples: recipe.grid(),
            checksum: document::digest(&model),
            model,
        }
    }

    pub(crate) fn checksum(&self) -> &str {
        &self.checksum
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        document::encode(VERSION, self)
    }

    fn read(file: &Location) -> Result<Option<Self>> {
        #[derive(Deserialize)]
        struct Sealed {
            checksum: String,
            model: serde_json::Value,
        }
        // As it was written, since a later version's model may have further fields.
        if let Some(Sealed { checksum, model }) = document::read(file, VERSION)? {
            ensure!(
                document::digest(&model) == checksum,
                "{file}: does not match its checksum; copy it again from the run that learned it"
            );
        }
        let stored: Option<Self> = document::read(file, VERSION)?;
        let checked = stored.as_ref().map(|own| own.model.check());
        checked
            .transpose()
            .map_err(|error| Error::from(error).at(file))?;
        Ok(stored)
    }

    /// The model of a finished run, named by the run's folder or by its file.
    pub(crate) fn open(location: &Location) -> Result<Self> {
        let file = match location.file_name().ends_with(".json") {
            true => location.clone(),
            false => location.join(MODEL),
        };
        Self::read(&file)?.ok_or_else(|| {
            let text = "no such file; --model takes a finished run that fitted raw frames with --method auto or adaptive";
            Error::Input(text.into()).at(file)
        })
    }

    /// Fails unless its spectra are on this grid. The fit itself compares the steps.
    pub(crate) fn check_grid(&self, grid: OpdGrid) -> Result<()> {
        let samples = self.opd_samples.samples();
        ensure!(
            self.opd_samples == grid,
            "its spectra have N = {samples}, but these frames have N = {}; give --opd-samples {samples}",
            grid.samples()
        );
        Ok(())
    }

    fn checkpoint_name(tag: &str, look: u64) -> String {
        format!("{CHECKPOINTS}/model-{look}{}json", checkpoint_mark(tag))
    }

    /// What the first or the second look of an earlier try found. A damaged file counts as none.
    pub(super) fn checkpoint(output: &Location, tag: &str, look: u64) -> Result<Option<Self>> {
        match Self::read(&output.join(&Self::checkpoint_name(tag, look))) {
            Err(Error::Input(_)) => Ok(None),
            other => other,
        }
    }

    pub(super) fn save_checkpoint(&self, ledger: &Ledger, look: u64) -> Result<()> {
        let name = Self::checkpoint_name(ledger.tag(), look);
        ledger.output().join(&name).put(self.encode())?;
        ledger.remove_if_finished([&*name]);
        ledger.confirm_or_remove([&*name])
    }
}
