//! Further acquisitions of the same dyes, from which a short scan's spectra are learned as well.

use super::Fit;
use crate::Result;
use fti_operators::internal::physical::{self, Model, Sampled};

/// Reads the samples of up to so many of them.
pub(crate) type Companions<'a> = &'a (dyn Fn(usize) -> Result<Vec<Sampled>> + Sync);

impl Fit<'_> {
    pub(crate) fn sampled(&self) -> Result<Sampled> {
        Ok(Sampled {
            known: self.known.clone(),
            schedule: self.source.schedule().clone(),
            patches: self.sample(&[])?,
        })
    }

    /// The model with what the companions add to it, if there are any and it needs them.
    pub(super) fn pooled(&self, model: Box<Model>) -> Result<Box<Model>> {
        let read = self.companions.map(|read| read(model.wanted_companions()));
        let Some(others) = read.transpose()?.filter(|others| !others.is_empty()) else {
            return Ok(model);
        };
        Ok(physical::pool(&model, &self.sampled()?, &others)?.map_or(model, Box::new))
    }
}
