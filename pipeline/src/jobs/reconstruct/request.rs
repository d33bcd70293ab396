//! What can be said of the options before the data is read.

use super::{Method, Options, read_dyes};
use crate::dataset::Metadata;
use crate::error::ensure;
use crate::limits::NOISE;
use crate::{Location, Result, check_limits, check_opd_step};
use fti_operators::acquisition::OpdGrid;
use fti_operators::adaptive::Dyes;

impl Options {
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
        let is_classical = self.window.is_some()
            || self.phase.is_some()
            || self.phase_samples.or(self.zero_fill).is_some();
        ensure!(
            !is_classical || self.method == Some(Method::Nyquist),
            "--window, --phase, --phase-samples and --zero-fill need --method nyquist"
        );
        ensure!(
            self.method != Some(Method::Adaptive) || self.independent_tiles.is_none(),
            "--independent-tiles is for l1; --method adaptive holds only the samples in memory, and needs no tiles"
        );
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

    /// Whether the noise must be estimated from the samples.
    pub(crate) fn lacks_noise(&self, stored: &Metadata) -> bool {
        self.noise_sigma
            .or(self.epsilon)
            .or(stored.noise_sigma)
            .is_none()
            && !matches!(self.method, Some(Method::MinEnergy | Method::Nyquist))
    }
}
