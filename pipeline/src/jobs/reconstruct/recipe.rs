//! From what was given, stored or seen in the data to one value for every setting.

use super::dyes::DyePanel;
use super::library::Library;
use super::manifest::peak_nm;
use super::methods::{Algorithm, Coupled, Definition, Setup};
use super::physical::StoredModel;
use super::record::Record;
use super::{Choice, Options, Preset, Prior, Setting, Source, optics, physical};
use crate::dataset::{Metadata, Survey};
use crate::error::ensure;
use crate::limits::{NOISE, OPD_STEP_NM, check_limits};
use crate::spectra::Pixel;
use crate::spectra::block::Block;
use crate::{Error, Result};
use fti_operators::acquisition::{Density, Interferogram, OpdGrid, Scheme};
use fti_operators::calibration;
use fti_operators::internal::optics::SpectralMap;
use fti_operators::solver::{Domain, Noise, Settings, Solution, Solver, SpatialBasis, Weights};
use std::collections::BTreeMap;

/// Everything that decides a result.
pub(crate) struct Recipe {
    /// The options. A setting that can only be given is read from here.
    pub(super) given: Options,
    /// Those that were asked for, before a method was chosen.
    pub(super) request: serde_json::Map<String, serde_json::Value>,
    pub(crate) choice: Choice,
    pub(crate) method: &'static Definition,
    pub(super) algorithm: Box<dyn Algorithm>,
    pub(crate) prior: Prior,
    pub(crate) basis: SpatialBasis,
    pub(crate) solver: Solver,
    pub(super) noise_sigma: Option<f64>,
    pub(super) opd_step_nm: Option<f64>,
    pub(super) dyes: Option<DyePanel>,
    pub(super) library: Option<Library>,
    /// From the spectrum of the samples to the cube's, and the dyes as the samples see them.
    optics: Option<(SpectralMap, Vec<Vec<f64>>)>,
    /// That of `--model`.
    pub(super) earlier_model: Option<StoredModel>,
    /// Every setting by its key, with where it came from.
    pub(crate) record: BTreeMap<String, Setting>,
}

impl Recipe {
    /// Settles every setting. Without a survey, the scheme, the grid and the noise must be known.
    pub(crate) fn new(given: &Options, stored: &Metadata, survey: Option<&Survey>) -> Result<Self> {
        Self::with(given, stored, survey, Choice::gridded(given, None, None))
    }

    /// The same for a method that was chosen with more knowledge of the data.
    pub(crate) fn with(
        asked: &Options,
        stored: &Metadata,
        survey: Option<&Survey>,
        choice: Choice,
    ) -> Result<Self> {
        use Source::{Dataset, Default, Estimated, Given};
        asked.validate()?;
        if let Some(run) = asked.model.as_ref().filter(|_| !choice.is_physical) {
            let why = choice
                .findings
                .first()
                .map(|why| &why.message)
                .or(choice.reason.as_ref());
            let why = why.map_or(
                "these data have no raw counts, which `fti import` keeps",
                String::as_str,
            );
            return Err(Error::Input(format!("--model {run} cannot be used: {why}")));
        }
        let given = &Options {
            method: Some(choice.method),
            independent_tiles: choice.independent_tiles,
            ..optics::agreed(asked, stored)?
        };
        let ask = |text: &str| Error::Input(text.to_owned());
        let mut record = Record::default();
        let is_paper = record.pick("preset", [(Given, given.preset)]) == Some(Preset::Paper);
        let source = match asked.method {
            None => Default,
            same if same == given.method => Given,
            Some(_) => Estimated,
        };
        record.pick("method", [(source, given.method)]);
        let method = choice.definition();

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
        let band = record.pick(
            "band_nm",
            [(Given, given.band_nm), (Dataset, stored.band_nm)],
        );
        settings.band = optics::solved_bins(stored, band, grid, opd_step_nm)?;
        let offsets = [
            (Given, given.free_offset),
            (Dataset, stored.free_offset.then_some(true)),
            (Default, Some(false)),
        ];
        settings.free_offset = record.pick("free_offset", offsets) == Some(true);
        record.settle("tolerance", given.tolerance, &mut settings.tolerance);
        record.settle(
            "max_iterations",
            given.max_iterations,
            &mut settings.max_iterations,
        );
        settings.simd = given.simd.unwrap_or(settings.simd);
        let dyes = given.read_dyes()?;
        record.pick(
            "dyes_checksum",
            [(Given, dyes.as_ref().map(DyePanel::checksum))],
        );
        record.pick(
            "independent_tiles",
            [
                (Given, asked.independent_tiles),
                (Estimated, given.independent_tiles),
            ],
        );
        record.or("two_sided", given.two_sided.then_some(true), None, false);
        let earlier_model = match choice.is_physical {
            true => physical::settle(given, grid, &mut record)?,
            false => None,
        };
        let algorithm = (method.set_up)(Setup {
            given,
            stored,
            grid,
            prior,
            record: &mut record,
        })?;
        let dyes = dyes.map(|dyes| {
            let step = opd_step_nm
                .ok_or_else(|| ask("--dyes needs the OPD step; give it with --opd-step-nm"))?;
            DyePanel::new(&dyes, algorithm.output_grid().unwrap_or(grid), step)
                .map_err(|error| error.at(given.dyes.as_deref().unwrap_or_default()))
        });
        let dyes = dyes.transpose()?;
        let library = given.read_library()?;
        if let Some((library, file)) = library.as_ref().zip(given.dye_library.as_ref()) {
            record.pick(Library::CHECKSUM, [(Given, Some(library.checksum()))]);
            let step = opd_step_nm.ok_or_else(|| {
                ask("--dye-library needs the OPD step; give it with --opd-step-nm")
            })?;
            library.check(grid, step).map_err(|error| error.at(file))?;
        }
        let map = optics::map(
            stored,
            band,
            algorithm.output_grid().unwrap_or(grid),
            opd_step_nm,
        )?;
        let optics = map.map(|map| {
            let spectra = dyes.iter().flat_map(|dyes| &dyes.spectra);
            let seen = spectra.map(|own| map.invert(own)).collect();
            (map, seen)
        });
        Ok(Self {
            given: given.clone(),
            request: asked.request(),
            choice,
            method,
            algorithm,
            earlier_model,
            prior,
            basis,
            dyes,
            library,
            optics,
            solver: Solver::new(settings)?,
            noise_sigma,
            opd_step_nm,
            record: record.0,
        })
    }

    pub(crate) fn grid(&self) -> OpdGrid {
        self.solver.settings().grid
    }

    /// The grid of the spectra, which zero fill makes finer.
    pub(crate) fn output_grid(&self) -> OpdGrid {
        self.algorithm.output_grid().unwrap_or(self.grid())
    }

    /// Whether a pixel's result depends on the other pixels.
    pub(crate) fn couples_pixels(&self) -> bool {
        self.algorithm.coupled().is_some()
    }

    /// The side of the tiles that are solved apart, if a method that couples pixels is cut into such.
    pub(crate) fn independent_tile_side(&self) -> Option<usize> {
        self.given
            .independent_tiles
            .filter(|_| self.couples_pixels())
    }

    /// The method, if all workers must solve the image together.
    pub(crate) fn whole_image_method(&self) -> Option<&dyn Coupled> {
        self.algorithm
            .coupled()
            .filter(|_| self.given.independent_tiles.is_none())
    }

    /// The spectra of the dyes that were given, over the bins of the samples' own spectrum.
    pub(crate) fn dye_spectra(&self) -> &[Vec<f64>] {
        match &self.optics {
            Some((_, seen)) => seen,
            None => self.dyes.as_ref().map_or(&[], |dyes| &dyes.spectra),
        }
    }

    /// Turns the one-sided spectrum of the samples into the cube's.
    pub(crate) fn to_cube(&self, spectrum: &mut Vec<f32>) {
        if let Some((map, _)) = &self.optics {
            *spectrum = map.apply(spectrum);
            // Interpolation undershoots beside a sharp line.
            if self.solver.settings().domain == Domain::Nonnegative {
                spectrum
                    .iter_mut()
                    .for_each(|value| *value = value.max(0.0));
            }
        }
    }

    /// Whether a band was given, or came with the data.
    pub(super) fn has_band(&self) -> bool {
        self.record
            .get("band_nm")
            .is_some_and(|band| !band.value.is_null())
    }

    pub(crate) fn dye_names(&self) -> &[String] {
        self.dyes.as_ref().map_or(&[], |dyes| &dyes.names)
    }

    pub(crate) fn dye_peaks_nm(&self) -> Vec<f64> {
        let spectra = self.dyes.iter().flat_map(|dyes| &dyes.spectra);
        let peak = |own: &Vec<f64>| Some(peak_nm(own, self.output_grid(), self.opd_step_nm?));
        spectra.filter_map(peak).collect()
    }

    /// The method, if it is the classical transform and nothing but one-sided spectra is wanted.
    pub(crate) fn plain_transform(&self) -> Option<&calibration::Nyquist> {
        self.algorithm
            .as_transform()
            .filter(|_| !self.given.two_sided)
    }

    /// Whether it is the classical transform of a scan without gaps. That fills in nothing, so how it
    /// predicts samples that are held out says nothing of its error.
    pub(crate) fn is_complete_transform(&self) -> bool {
        self.choice.is_even && self.algorithm.as_transform().is_some()
    }

    /// From the spectrum of the samples to the cube's, if they differ.
    pub(crate) fn spectral_map(&self) -> Option<&SpectralMap> {
        self.optics.as_ref().map(|(map, _)| map)
    }

    /// Gives a block the abundances of the dyes, if any were given.
    pub(crate) fn unmix(&self, block: &mut Block) {
        if let Some(dyes) = &self.dyes {
            dyes.unmix(&dyes.unmixer, block);
        }
    }

    /// A solution as it is stored.
    pub(crate) fn pixel(&self, solution: Solution, misfit: Option<f32>) -> Pixel {
        let mut pixel = Pixel::new(solution, self.given.two_sided);
        self.to_cube(&mut pixel.spectrum);
        pixel.misfit = misfit;
        if let Some(dyes) = &self.dyes {
            let (amounts, unexplained) = dyes.unmixer.unmix(&pixel.spectrum);
            pixel.abundances = amounts.into_iter().map(|amount| amount as f32).collect();
            pixel.unexplained = Some(unexplained as f32);
        }
        pixel
    }

    /// Solves these pixels on this thread, as one image if the method couples them. There is one
    /// solution for each, in the same order.
    pub(crate) fn solve(&self, pixels: Vec<Interferogram>) -> Result<Vec<Solution>> {
        Ok(self.algorithm.solve(self, &pixels)?)
    }

    /// The same, as the solutions are stored.
    pub(crate) fn pixels(&self, pixels: Vec<Interferogram>) -> Result<Vec<Pixel>> {
        let solutions = self.solve(pixels)?.into_iter();
        Ok(solutions
            .map(|solution| self.pixel(solution, None))
            .collect())
    }
}
