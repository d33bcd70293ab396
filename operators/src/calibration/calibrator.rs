//! Turns raw traces into interferograms on a grid.

use super::burst::Burst;
use super::locator::Locator;
use super::phase::{Line, Phase};
use super::request::MAX_POSITION;
use super::{Alignment, Findings, Request, SharedCalibration, Source, Trace, baseline};
use crate::Result;
use crate::acquisition::{Interferogram, OpdGrid};
use crate::error::ensure;
use crate::search::first_rare;
use std::ops::RangeInclusive;

/// What the pixels of an acquisition share, ready to be applied to each.
#[derive(Clone)]
pub struct Calibrator {
    locator: Locator,
    /// That of a reference scan, and where this scan lies on it.
    reference: Option<(Locator, Alignment)>,
    request: Request,
    /// The positions that may become a pixel's index 0.
    centres: RangeInclusive<i32>,
    findings: Findings,
}

/// One pixel after calibration.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Calibrated {
    /// The measured samples less their baseline. Its phase is kept at a few knots: pass it through
    /// [`resample_phase`](super::resample_phase) before solving. Some DC may remain.
    pub interferogram: Interferogram,
    /// The exposure that each of those samples came from.
    pub exposures: Vec<u32>,
    /// The mean of the baseline.
    pub dc: f64,
    /// The baseline's highest value less its lowest.
    pub drift: f64,
    /// The position of zero OPD, with its fraction.
    pub origin: f64,
    /// The phase that the origin does not explain, within ±π. Near ±π, the burst is negative.
    pub angle: f64,
    /// How many samples were saturated or not numbers.
    pub unmeasured: usize,
    /// Whether the pixel never responds. It then keeps no sample.
    pub is_dead: bool,
}

impl Calibrator {
    /// Learns from a sample of the pixels; some hundreds, spread over the image, are plenty.
    /// A full scan with no fringes, or with two bursts, is an error unless its origin is given.
    pub fn survey(traces: &[Trace], request: &Request) -> Result<Self> {
        let locator = Locator::survey(&alive(traces, request)?, request)?;
        let origins = locator.moving.as_ref().map(|(range, _)| range.clone());
        Self::new(locator, None, origins, request)
    }

    /// The same, but origin and phase come from a full scan by the same instrument: `reference`
    /// was surveyed on `scans`, the same pixels as `traces`. Its position `zero` is position 0 here.
    pub fn survey_with_reference(
        traces: &[Trace],
        request: &Request,
        reference: &Calibrator,
        scans: &[Trace],
        zero: i32,
    ) -> Result<Self> {
        Self::survey_aligned(traces, request, reference, scans, Alignment::at(zero))
    }

    /// The same for a reference that may be reversed, or shifted by a fraction of a step.
    #[doc(hidden)]
    pub fn survey_aligned(
        traces: &[Trace],
        request: &Request,
        reference: &Calibrator,
        scans: &[Trace],
        alignment: Alignment,
    ) -> Result<Self> {
        let zero = alignment.zero;
        ensure!(
            traces.len() == scans.len(),
            "the reference must have the same pixels"
        );
        ensure!(
            zero.abs() <= MAX_POSITION.into(),
            "the position {zero} is not in the reference"
        );
        let source = &reference.locator;
        let burst = |origin: f64| source.burst_at(Some(alignment.position(origin)));
        let pairs = traces
            .iter()
            .zip(scans)
            .filter(|(trace, _)| !trace.is_dead());
        let bursts: Vec<Burst> = pairs
            .map(|(_, scan)| burst(source.locate(scan).line.origin))
            .collect();
        let locator = Locator::around(
            &alive(traces, request)?,
            &bursts,
            burst(source.burst.centre),
            request,
        );
        let origins = source
            .moving
            .as_ref()
            .map(|(range, _)| [*range.start(), *range.end()].map(|end| alignment.position(end)))
            .map(|[a, b]| a.min(b)..=a.max(b));
        Self::new(locator, Some((source.clone(), alignment)), origins, request)
    }

    fn new(
        locator: Locator,
        reference: Option<(Locator, Alignment)>,
        origins: Option<RangeInclusive<f64>>,
        request: &Request,
    ) -> Result<Self> {
        let (first, last) = (*request.span.start(), *request.span.end());
        // The index -N/2 is stored as N/2, which is the same point of a periodic model.
        let grid_for = |low: i32, high: i32| match request.grid {
            Some(grid) => Ok(grid),
            None => OpdGrid::covering(first - high + 1, last - low),
        };
        let (centres, grid) = if let Some(origins) = origins {
            let (low, high) = (origins.start().round() as i32, origins.end().round() as i32);
            let grid = grid_for(low, high)?;
            let half = (grid.samples() / 2) as i32;
            (low.min(last - half)..=high.max(first + half), grid)
        } else {
            // The phase takes up a sample or so, which may save doubling the grid.
            let (origin, slack) = request
                .origin
                .map_or((locator.burst.centre, 1.5), |given| (given, 1.0));
            let nearest = origin.round() as i32;
            let near = [nearest, nearest - 1, nearest + 1].into_iter();
            let cost = |&centre: &i32| {
                let samples = grid_for(centre, centre).map_or(usize::MAX, OpdGrid::samples);
                (samples, request.is_centred && centre != 0)
            };
            let centre = near
                .filter(|&at| (f64::from(at) - origin).abs() < slack)
                .min_by_key(cost);
            let centre = centre.unwrap_or(nearest);
            (centre..=centre, grid_for(centre, centre)?)
        };
        let source = reference.as_ref().map_or(&locator, |(source, _)| source);
        let mut findings = Findings {
            grid,
            index_zero: (centres.start() == centres.end()).then_some(*centres.start()),
            origin_source: locator.origin_source,
            phase_source: match (source.has_phase() && request.fit_phase, &reference) {
                (false, _) => Source::Assumed,
                (true, None) => Source::Found,
                (true, Some(_)) => Source::Reference,
            },
            is_per_pixel: source.is_per_pixel(),
            drift_degree: locator.drift_degree,
            noise_sigma: locator.noise_sigma,
            notes: Vec::new(),
            coded: Vec::new(),
        };
        for finding in &source.findings {
            findings.note(finding.clone());
        }
        Ok(Self {
            locator,
            reference,
            request: request.clone(),
            centres,
            findings,
        })
    }

    /// What the survey found.
    pub fn findings(&self) -> &Findings {
        &self.findings
    }

    /// The origin of a typical pixel.
    pub fn origin(&self) -> f64 {
        self.locator.burst.centre + self.request.shift
    }

    /// What is the same for all pixels with the frames and positions of this one. There is
    /// nothing if each pixel has an OPD index 0 of its own.
    #[doc(hidden)]
    pub fn shared(&self, trace: &Trace) -> Option<SharedCalibration> {
        let centre = self.findings.index_zero?;
        Some(SharedCalibration::new(
            trace,
            |position| self.index(position, centre),
            self.locator.drift_degree,
            self.locator.burst,
        ))
    }

    /// The OPD index of a position, if it lies on the grid about `centre`.
    #[inline]
    fn index(&self, position: i32, centre: i32) -> Option<i32> {
        let half = (self.findings.grid.samples() / 2) as i32;
        let k = position.saturating_sub(centre);
        (-half..=half)
            .contains(&k)
            .then_some(if k == -half { half } else { k })
    }

    /// Calibrates one pixel. `scan` is the same pixel of the reference, if there is one.
    pub fn apply(&self, trace: &Trace, scan: Option<&Trace>) -> Calibrated {
        let mut phase = match &self.reference {
            Some((source, alignment)) => {
                let mut phase = source.locate(scan.unwrap_or(&Trace::default()));
                phase.line.origin = alignment.position(phase.line.origin);
                if alignment.is_reversed {
                    phase.line.angle *= -1.0;
                    phase.curve.iter_mut().for_each(|bend| *bend *= -1.0);
                }
                phase
            }
            None => self.locator.locate(trace),
        };
        if !self.request.fit_phase {
            phase = Phase::straight(Line::at(phase.line.origin));
        }
        let Line { origin, angle } = phase.line;
        let mut samples = trace.measured(self.request.saturation);
        let unmeasured = trace.values.len() - samples.values.len();
        let burst = self.locator.burst_at(Some(origin));
        let baseline = baseline::remove(&mut samples, self.locator.drift_degree, Some(burst));

        let is_dead = trace.is_dead();
        let centre = (origin.round() as i32).clamp(*self.centres.start(), *self.centres.end());
        let index = |position: i32| self.index(position, centre).filter(|_| !is_dead);
        if first_rare(&samples.positions, |at| index(at).is_none()).is_some() {
            let is_kept = samples.positions.iter().map(|&at| index(at).is_some());
            samples.retain(&is_kept.collect::<Vec<_>>());
        }
        let exposures = samples.frames.iter().map(|&frame| frame as u32).collect();
        let mut indices = samples.positions;
        indices
            .iter_mut()
            .for_each(|at| *at = index(*at).unwrap_or(0));
        let mut interferogram = Interferogram::new(trace.row, trace.col, indices, samples.values);
        interferogram.phase = phase.knots(centre);
        let (dc, drift) = (baseline.dc, baseline.drift);
        Calibrated {
            interferogram,
            exposures,
            dc,
            drift,
            origin: origin + self.request.shift,
            angle,
            unmeasured,
            is_dead,
        }
    }
}

impl std::fmt::Debug for Calibrator {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Calibrator").field(&self.findings).finish()
    }
}

/// Checks the request and the traces, and returns those that respond.
fn alive<'a>(traces: &'a [Trace], request: &Request) -> Result<Vec<&'a Trace>> {
    request.validate()?;
    for Trace {
        row,
        col,
        frames,
        positions,
        values,
        ..
    } in traces
    {
        ensure!(
            frames.len() == values.len()
                && positions.len() == values.len()
                && positions
                    .iter()
                    .all(|position| request.span.contains(position)),
            "pixel ({row}, {col}) needs a frame, and a position within the span, for each value"
        );
    }
    Ok(traces.iter().filter(|trace| !trace.is_dead()).collect())
}
