//! A model's components beside the dyes that the user knows.

use super::Fit;
use crate::reconstruct::Components;
use crate::spectra::block::Block;
use fti_operators::adaptive::Suggestion;
use fti_operators::internal::physical::Model;

impl Fit<'_> {
    fn dye_spectra(&self, model: &Model) -> Vec<Vec<f64>> {
        let spectra = model.dyes().spectra.iter();
        spectra.map(|own| self.corrected(own)).collect()
    }

    /// The specimen is said to hold the dyes of `--dyes`, so their names go before the library's.
    pub(super) fn components(&self, model: &Model) -> Components {
        let (recipe, bins, spectra) = (&self.recipe, model.bins(), self.dye_spectra(model));
        let given = (recipe.dyes.iter().map(|dyes| dyes.within(&bins)))
            .map(|dyes| dyes.names.into_iter().zip(dyes.spectra).collect());
        let library = (recipe.library.as_ref().zip(recipe.opd_step_nm))
            .map(|(library, step_nm)| library.within(recipe.grid(), step_nm, &bins));
        Components {
            suggestions: Suggestion::each(&spectra, &Vec::from_iter(given.chain(library))),
            spectra,
            is_unique: model.dyes().is_unique,
        }
    }

    /// Gives a block the abundances of the dyes, if any were given.
    pub(super) fn unmix(&self, model: &Model, block: &mut Block) {
        if let Some(dyes) = &self.recipe.dyes {
            dyes.unmix(&dyes.unmixer_beside(&self.dye_spectra(model)), block);
        }
    }
}
