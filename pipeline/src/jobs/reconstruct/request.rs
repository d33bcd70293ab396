//! What can be said of the options before the data is read.

use super::dyes::DyePanel;
use super::library::Library;
use super::physical::StoredModel;
use super::{Choice, Method, Options, read_dyes};
use crate::dataset::Metadata;
use crate::error::ensure;
use crate::limits::NOISE;
use crate::{Location, Result, check_limits, check_opd_step};
use fti_operators::acquisition::OpdGrid;
use fti_operators::adaptive::Dyes;

/// The checksum of each file that the options may name, by its key among the settings.
pub(crate) type Tables = Vec<(&'static str, Option<String>)>;

impl Options {
    pub(crate) fn table_checksums(&self) -> Result<Tables> {
        let dyes = self.read_dyes()?.as_ref().map(DyePanel::checksum);
        let model = self.read_model()?.map(|model| model.checksum().to_owned());
        let mut tables = vec![("dyes_checksum", dyes), ("model_checksum", model)];
        let library = self.read_library()?;
        tables.extend(library.map(|own| (Library::CHECKSUM, Some(own.checksum()))));
        Ok(tables)
    }

    /// The model of the run that is named, if one is.
    pub(crate) fn read_model(&self) -> Result<Option<StoredModel>> {
        let open = |run| StoredModel::open(&Location::parse(run)?);
        self.model.as_deref().map(open).transpose()
    }

    /// Checks what can be checked without the data.
    pub(crate) fn validate(&self) -> Result<()> {
        ensure!(
            self.noise_sigma.is_none() || self.epsilon.is_none(),
            "give --noise-sigma or --epsilon, not both"
        );
        check_opd_step(self.opd_step_nm)?;
        check_limits([
            ("--noise-sigma", self.noise_sigma, NOISE),
            ("--epsilon", self.epsilon, NOISE),
            ("--camera-offset", self.camera_offset, -1e9..=1e9),
            (
                "--electrons-per-count",
                self.electrons_per_count,
                1e-6..=1e9,
            ),
            ("--tolerance", self.tolerance, 1e-12..=0.5),
            ("--checkpoint-seconds", self.checkpoint_seconds, 0.0..=1e9),
            (
                "--max-iterations",
                self.max_iterations.map(f64::from),
                1.0..=1e9,
            ),
            (
                "--opd-samples",
                self.opd_samples.map(|n| n as f64),
                1.0..=OpdGrid::MAX_SAMPLES as f64,
            ),
            (
                "--independent-tiles",
                self.independent_tiles.map(|side| side as f64),
                1.0..=4096.0,
            ),
        ])?;
        ensure!(
            self.model.is_none() || Choice::tries_physical(self),
            "--model needs --method adaptive or auto, and no setting of another method"
        );
        ensure!(
            self.dye_library.is_none() || Choice::tries_physical(self),
            "--dye-library names the components of --method adaptive or auto, and takes no setting of another method"
        );
        for &method in Method::ALL {
            (method.definition().check)(self, method == self.chosen_method())?;
        }
        self.simd.map(|simd| simd.resolve()).transpose()?;
        Ok(())
    }

    /// The dyes in the file that is named, if one is.
    pub(crate) fn read_dyes(&self) -> Result<Option<Dyes>> {
        self.dyes
            .as_deref()
            .map(|file| read_dyes(&Location::parse(file)?))
            .transpose()
    }

    pub(super) fn read_library(&self) -> Result<Option<Library>> {
        let read = |file| Library::read(&Location::parse(file)?);
        self.dye_library.as_deref().map(read).transpose()
    }

    /// A checksum of each file that a setting names, by the setting's key.
    pub(crate) fn file_checksums(&self) -> Result<std::collections::BTreeMap<String, String>> {
        let named = |(key, checksum): (&str, Option<String>)| {
            Some((key.replace("_checksum", ""), checksum?))
        };
        Ok(self
            .table_checksums()?
            .into_iter()
            .filter_map(named)
            .collect())
    }

    /// Whether the noise must be estimated from the samples.
    pub(crate) fn lacks_noise(&self, stored: &Metadata) -> bool {
        self.noise_sigma
            .or(self.epsilon)
            .or(stored.noise_sigma)
            .is_none()
            && self.chosen_method().definition().needs_noise
    }
}
