//! An instrument's tables from the scan of a known lamp: its wavelengths, or its spectral response.

use super::{ImportOptions, Scan, calibration, tables};
use crate::error::ensure;
use crate::ledger::{self, Draft};
use crate::team::Execution;
use crate::{Error, Location, Result};
use fti_formats::table::Writer;
use fti_operators::calibration::{
    Apodization, Nyquist, NyquistSettings, PhaseCorrection, Trace, resample_phase,
};
use fti_operators::finding::{Code, Finding};
use fti_operators::internal::optics::{Dispersion, fit_lines, interpolate};
use serde::Serialize;

/// A wavelength table runs from this share of the shortest line to this multiple of the longest,
/// so that mercury's visible lines give one for all dyes.
const REACH: (f64, f64) = (0.8, 1.6);
/// Its rows.
const ROWS: u32 = 400;
/// Where the lamp has less than this share of its peak, it does not show the response.
const LEAST_LAMP: f64 = 0.02;

/// The scan of a lamp to turn into a table. Either its lines or its spectrum must be set.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Calibrate {
    /// The scan, in any format that imports.
    pub input: Location,
    /// The CSV file to write.
    pub output: Location,
    /// How to read the frames and their positions.
    pub options: ImportOptions,
    /// The wavelengths of a line lamp. They give a wavelength table.
    pub lines_nm: Vec<f64>,
    /// A broad lamp's power per nm at each wavelength. It gives the spectral response.
    pub lamp_spectrum: Option<Location>,
    /// Whether to replace a file with other content.
    pub overwrite: bool,
}

/// What a calibration wrote.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Calibrated {
    /// The shortest and the longest wavelength of the table.
    pub range_nm: [f64; 2],
    /// For each line: its wavelength, its fringes per mm, and the wavelength that the table gives those.
    pub lines: Vec<[f64; 3]>,
    /// What was noticed about the scan.
    pub findings: Vec<Finding>,
}

impl Calibrate {
    /// A calibration with default options.
    pub fn new(input: Location, output: Location) -> Self {
        Self {
            input,
            output,
            options: ImportOptions::default(),
            lines_nm: Vec::new(),
            lamp_spectrum: None,
            overwrite: false,
        }
    }

    /// Measures and writes the table, from a bounded sample of the pixels.
    pub fn run(&self, execution: &Execution) -> Result<Calibrated> {
        let _job = execution.begin()?;
        ledger::check_apart(&self.input, &self.output)?;
        ensure!(
            self.lines_nm.is_empty() == self.lamp_spectrum.is_some(),
            "give either --lines-nm for a wavelength table, or --lamp-spectrum for a spectral response"
        );
        // An instrument's file may name the very table that is to be made.
        let mut options = self.options.with_instrument()?;
        (options.instrument, options.response, options.reference) = (None, None, None);
        options.reference_zero = None;
        if self.lamp_spectrum.is_none() {
            // A step then counts the travel itself.
            (options.wavelength_table, options.opd_per_travel) = (None, Some(1.0));
            (options.opd_step_nm, options.band_nm) = (None, None);
        }
        let scan = Scan::open(&self.input, &mut options)?;
        let (column, measured) = match &self.lamp_spectrum {
            Some(file) => {
                let lamp = tables::read_spectrum(file, "power")?;
                ("response", response(&scan, &options, &lamp, execution))
            }
            None => (
                "fringes_per_mm",
                wavelengths(&scan, &options, &self.lines_nm),
            ),
        };
        let Measured { rows, lines } = measured.map_err(|error| error.at(&self.input))?;

        let mut writer = Writer::new(Vec::new(), ["nm", column])?;
        for row in &rows {
            writer.row(row.map(|value| (value as f32).into()))?;
        }
        let (bytes, file) = (writer.finish()?, &self.output);
        let write = |draft: &Draft| draft.put(file, bytes);
        Draft::files(std::slice::from_ref(file), &rows, self.overwrite, write)?;
        let mut findings = scan.findings();
        findings.retain(|finding| finding.code != Code::GridAssumed);
        findings.extend_from_slice(scan.frames.view.corrections.findings());
        Ok(Calibrated {
            range_nm: [rows[0][0], rows[rows.len() - 1][0]],
            lines,
            findings,
        })
    }
}

struct Measured {
    /// By rising wavelength.
    rows: Vec<[f64; 2]>,
    lines: Vec<[f64; 3]>,
}

fn sampled_traces(scan: &Scan, saturation: Option<f32>) -> Result<Vec<Trace>> {
    let frames = &scan.frames;
    ensure!(
        frames.sequence.spacing.is_some(),
        "a calibration needs a full scan with even steps, but these positions have gaps"
    );
    let mut traces = Vec::new();
    for window in frames.sampled_windows() {
        traces.extend(frames.prepare_all(frames.raw_traces(&window)?, saturation));
    }
    Ok(traces)
}

fn wavelengths(scan: &Scan, options: &ImportOptions, lines_nm: &[f64]) -> Result<Measured> {
    let sequence = &scan.frames.sequence;
    ensure!(
        sequence.is_travel,
        "a wavelength table needs the stage's readings; give the column position_mm in --positions"
    );
    let step_mm = options.validate()? * 1e-6;
    let fit = fit_lines(
        &sampled_traces(scan, None)?,
        sequence.span(),
        step_mm,
        lines_nm,
    )?;
    let first = (REACH.0 * fit.lines[0][0]).floor();
    let last = (REACH.1 * fit.lines[fit.lines.len() - 1][0]).ceil();
    let row = |at: u32| {
        let nm = first + (last - first) * f64::from(at) / f64::from(ROWS);
        [nm, fit.fringes_per_mm(nm)]
    };
    let rows: Vec<[f64; 2]> = (0..=ROWS).map(row).collect();
    let table = Dispersion::smoothed(rows.clone())?;
    let line = |&[nm, fringes]: &[f64; 2]| [nm, fringes, table.wavelength_nm(fringes)];
    let lines = fit.lines.iter().map(line).collect();
    Ok(Measured { rows, lines })
}

fn response(
    scan: &Scan,
    options: &ImportOptions,
    lamp: &[[f64; 2]],
    execution: &Execution,
) -> Result<Measured> {
    let surveyed = calibration::survey(&scan.frames, None, &scan.blocks(), options, execution)?;
    let (grid, step_nm) = (surveyed.calibrator.findings().grid, options.validate()?);
    let mut settings = NyquistSettings::default();
    (settings.window, settings.phase) = (Apodization::NortonBeerMedium, PhaseCorrection::Mertz);
    let transform = Nyquist::new(grid, settings)?;
    let mut sum = vec![0.0; grid.bins()];
    for trace in sampled_traces(scan, surveyed.saturation)? {
        let mut pixel = surveyed.calibrator.apply(&trace, None).interferogram;
        pixel.phase = resample_phase(&pixel.phase, grid);
        let spectrum = transform.solve(&pixel)?.spectrum();
        (sum.iter_mut().zip(spectrum)).for_each(|(sum, own)| *sum += own);
    }
    let optics = &scan.frames.sequence.optics;
    let band = (options.band_nm.map(|band| band.bins(grid, step_nm))).transpose()?;
    let bins = (optics.bins(band, grid, step_nm)).unwrap_or(1..=grid.bins() - 1);
    let seen = optics.map(None, grid, step_nm).apply(&sum);

    let least = LEAST_LAMP * lamp.iter().map(|row| row[1]).fold(0.0, f64::max);
    let row = |bin: usize| {
        let nm = grid.wavelength_nm(bin as f64, step_nm);
        let is_known = (lamp[0][0]..=lamp[lamp.len() - 1][0]).contains(&nm);
        // A density per nm times λ² is one per wavenumber.
        let power = Some(interpolate(lamp, nm)).filter(|&power| is_known && power >= least)?;
        Some([nm, f64::from(seen[bin]).max(0.0) / (power * nm * nm)])
    };
    let mut rows: Vec<[f64; 2]> = bins.rev().filter_map(row).collect();
    let peak = rows.iter().map(|row| row[1]).fold(0.0, f64::max);
    if rows.len() < 2 || peak == 0.0 {
        let text = "it shows no light where --lamp-spectrum has some; check the step, and that the spectrum is in nm";
        return Err(Error::Input(text.into()));
    }
    rows.iter_mut().for_each(|row| row[1] /= peak);
    let lines = Vec::new();
    Ok(Measured { rows, lines })
}
