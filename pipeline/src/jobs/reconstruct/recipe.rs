//! From what was given, stored or seen in the data to one value for every setting.

use super::dyes::Stain;
use super::{Method, Options, Preset, Prior, Setting, Source};
use crate::dataset::{Metadata, Survey};
use crate::error::ensure;
use crate::limits::{NOISE, OPD_STEP_NM, check_limits};
use crate::spectra::Pixel;
use crate::{Error, Result, document};
use fti_operators::acquisition::{Density, Interferogram, OpdGrid, Scheme};
use fti_operators::adaptive;
use fti_operators::calibration::{self, Nyquist, NyquistSettings, PhaseCorrection};
use fti_operators::solver::{Domain, Noise, Settings, Solution, Solver, SpatialBasis, Weights};
use serde::Serialize;
use std::collections::BTreeMap;

/// Everything that decides a result.
pub(crate) struct Recipe {
    pub(crate) method: Method,
    pub(crate) prior: Prior,
    pub(crate) basis: SpatialBasis,
    pub(crate) solver: Solver,
    /// Present for that method.
    nyquist: Option<Nyquist>,
    pub(crate) noise_sigma: Option<f64>,
    pub(crate) opd_step_nm: Option<f64>,
    pub(crate) independent_tiles: Option<usize>,
    pub(crate) is_two_sided: bool,
    pub(crate) estimates_error: bool,
    pub(crate) stain: Option<Stain>,
    /// Every setting by its key, with where it came from.
    pub(crate) record: BTreeMap<String, Setting>,
}

#[derive(Default)]
struct Record(BTreeMap<String, Setting>);

impl Record {
    /// The first candidate that has a value, which is put on record.
    fn pick<T: Serialize, const N: usize>(
        &mut self,
        key: &str,
        candidates: [(Source, Option<T>); N],
    ) -> Option<T> {
        let (source, value) = candidates
            .into_iter()
            .find(|(_, value)| value.is_some())
            .unwrap_or((Source::Default, None));
        self.0.insert(
            key.to_owned(),
            Setting {
                value: document::to_value(&value),
                source,
            },
        );
        value
    }

    /// The same for a setting that is given or else has a default.
    fn or<T: Serialize + Copy>(
        &mut self,
        key: &str,
        given: Option<T>,
        preset: Option<T>,
        default: T,
    ) -> T {
        let candidates = [
            (Source::Given, given),
            (Source::Preset, preset),
            (Source::Default, Some(default)),
        ];
        self.pick(key, candidates).unwrap_or(default)
    }

    fn nyquist(&mut self, given: &Options, stored: &Metadata, grid: OpdGrid) -> Result<Nyquist> {
        let mut settings = NyquistSettings::default();
        let usual = if stored.calibration.is_some() {
            PhaseCorrection::Mertz
        } else {
            settings.phase
        };
        settings.phase = self.or("phase", given.phase, None, usual);
        settings.window = self.or("window", given.window, None, settings.window);
        settings.phase_samples = self.or(
            "phase_samples",
            given.phase_samples,
            None,
            settings.phase_samples,
        );
        settings.zero_fill = self.or("zero_fill", given.zero_fill, None, settings.zero_fill);
        Ok(Nyquist::new(grid, settings)?)
    }
}

impl Recipe {
    /// Settles every setting. Without a survey, the scheme, the grid and the noise must be known.
    pub(crate) fn new(given: &Options, stored: &Metadata, survey: Option<&Survey>) -> Result<Self> {
        use Source::{Dataset, Default, Estimated, Given};
        given.validate()?;
        let ask = |text: &str| Error::Input(text.to_owned());
        let mut record = Record::default();
        let is_paper = record.pick("preset", [(Given, given.preset)]) == Some(Preset::Paper);
        let method = record.or("method", given.method, None, Method::L1);

        let grid = given.opd_samples.map(OpdGrid::new).transpose()?;
        let evident = survey.and_then(Survey::evident_grid);
        let grid = record.pick(
            "opd_samples",
            [
                (Given, grid),
                (Dataset, stored.opd_samples),
                (Estimated, evident),
            ],
        );
        let grid = grid.ok_or_else(|| {
            ask("the length of a full scan is unknown; give it with --opd-samples")
        })?;
        let seen = survey.map(|survey| survey.scheme);
        let scheme = record.pick("scheme", [(Dataset, stored.scheme), (Estimated, seen)]);
        let usual = if scheme == Some(Scheme::Si) {
            Prior::Joint
        } else {
            Prior::Spectral
        };
        let prior = record.or("prior", given.prior, None, usual);
        let basis = record.or(
            "spatial_basis",
            given.spatial_basis,
            None,
            SpatialBasis::Isotropic,
        );

        let epsilon = record.pick("epsilon", [(Given, given.epsilon)]);
        let estimate = survey
            .filter(|_| given.lacks_noise(stored))
            .and_then(|survey| calibration::noise_sigma(&survey.sample(grid)));
        let sigmas = [
            (Given, given.noise_sigma),
            (Dataset, stored.noise_sigma),
            (Estimated, estimate),
        ];
        let noise_sigma = record.pick("noise_sigma", sigmas);
        let noise = epsilon
            .map(Noise::Epsilon)
            .or(noise_sigma.map(Noise::Sigma));
        ensure!(
            noise.is_some() || !given.lacks_noise(stored),
            "the noise is unknown, and these samples do not show it; give --noise-sigma or --epsilon"
        );

        let mut settings = Settings::new(grid, noise.unwrap_or(Noise::Epsilon(0.0)));
        settings.domain = record.or(
            "domain",
            given.domain,
            is_paper.then_some(Domain::Complex),
            settings.domain,
        );
        settings.weights = record.or(
            "weights",
            given.weights,
            is_paper.then_some(Weights::Density),
            settings.weights,
        );
        let assumed = is_paper.then_some(Density::Power(1.0));
        let density = record.pick(
            "density",
            [
                (Given, given.density),
                (Dataset, stored.density),
                (Source::Preset, assumed),
            ],
        );
        ensure!(
            density.is_some() || settings.weights != Weights::Density,
            "density weights need the density that the indices were drawn from; give it with --density"
        );
        settings.density = density.unwrap_or(settings.density);

        let opd_step_nm = record.pick(
            "opd_step_nm",
            [(Given, given.opd_step_nm), (Dataset, stored.opd_step_nm)],
        );
        // Given values have passed already.
        check_limits([
            ("the stored opd_step_nm", opd_step_nm, OPD_STEP_NM),
            ("the stored noise_sigma", noise_sigma, NOISE),
        ])?;
        if let Some(band) = record.pick(
            "band_nm",
            [(Given, given.band_nm), (Dataset, stored.band_nm)],
        ) {
            let step = opd_step_nm
                .ok_or_else(|| ask("--band-nm needs the OPD step; give it with --opd-step-nm"))?;
            settings.band = Some(band.bins(grid, step)?);
        }
        let offsets = [
            (Given, given.free_offset),
            (Dataset, stored.free_offset.then_some(true)),
            (Default, Some(false)),
        ];
        settings.free_offset = record.pick("free_offset", offsets) == Some(true);
        settings.tolerance = record.or("tolerance", given.tolerance, None, settings.tolerance);
        settings.max_iterations = record.or(
            "max_iterations",
            given.max_iterations,
            None,
            settings.max_iterations,
        );
        settings.simd = given.simd.unwrap_or(settings.simd);
        let dyes = given.read_dyes()?;
        record.pick(
            "dyes_checksum",
            [(Given, dyes.as_ref().map(Stain::checksum))],
        );
        let nyquist = (method == Method::Nyquist)
            .then(|| record.nyquist(given, stored, grid))
            .transpose()?;
        let stain = dyes.map(|dyes| {
            let step = opd_step_nm
                .ok_or_else(|| ask("--dyes needs the OPD step; give it with --opd-step-nm"))?;
            Stain::new(&dyes, nyquist.as_ref().map_or(grid, Nyquist::grid), step)
                .map_err(|error| error.at(given.dyes.as_deref().unwrap_or_default()))
        });
        Ok(Self {
            stain: stain.transpose()?,
            estimates_error: !given.no_error_estimate,
            method,
            prior,
            basis,
            solver: Solver::new(settings)?,
            nyquist,
            noise_sigma,
            opd_step_nm,
            independent_tiles: record.pick("independent_tiles", [(Given, given.independent_tiles)]),
            is_two_sided: record.or("two_sided", given.two_sided.then_some(true), None, false),
            record: record.0,
        })
    }

    pub(crate) fn grid(&self) -> OpdGrid {
        self.solver.settings().grid
    }

    /// The grid of the spectra, which zero fill makes finer.
    pub(crate) fn output_grid(&self) -> OpdGrid {
        self.nyquist.as_ref().map_or(self.grid(), Nyquist::grid)
    }

    /// Whether a pixel's result depends on the other pixels.
    pub(crate) fn couples_pixels(&self) -> bool {
        self.method == Method::Adaptive || self.method == Method::L1 && self.prior == Prior::Joint
    }

    /// The spectra of the dyes that were given.
    pub(crate) fn dye_spectra(&self) -> &[Vec<f64>] {
        self.stain.as_ref().map_or(&[], |stain| &stain.spectra)
    }

    /// A solution as it is stored.
    pub(crate) fn pixel(&self, solution: Solution, misfit: Option<f32>) -> Pixel {
        let mut pixel = Pixel::new(solution, self.is_two_sided);
        pixel.misfit = misfit;
        if let Some(stain) = &self.stain {
            let (amounts, unexplained) = stain.unmixer.unmix(&pixel.spectrum);
            pixel.abundances = amounts.into_iter().map(|amount| amount as f32).collect();
            pixel.unexplained = Some(unexplained as f32);
        }
        pixel
    }

    /// Solves these pixels on this thread, as one image if the method couples them. There is one
    /// solution for each, in the same order.
    pub(crate) fn solve(&self, pixels: Vec<Interferogram>) -> Result<Vec<Solution>> {
        if self.method == Method::Adaptive {
            let settings = self.solver.settings();
            Ok(adaptive::reconstruct(settings, &pixels, self.dye_spectra())?.0)
        } else if self.couples_pixels() {
            Ok(self.solver.joint(self.basis, &pixels)?)
        } else {
            Ok(self.solve_apart(&pixels)?)
        }
    }

    /// The same for a method that does not couple pixels.
    pub(crate) fn solve_apart(
        &self,
        pixels: &[Interferogram],
    ) -> fti_operators::Result<Vec<Solution>> {
        match (self.method, &self.nyquist) {
            (_, Some(nyquist)) => pixels.iter().map(|pixel| nyquist.solve(pixel)).collect(),
            (Method::MinEnergy, _) => self.solver.min_energy(pixels),
            _ => self.solver.spectral(pixels),
        }
    }
}
