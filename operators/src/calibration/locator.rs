//! Chooses how origin and phase are found, and finds them for a pixel.

use super::burst::Burst;
use super::fringes::Fringes;
use super::mertz::{MIN_SIDE, Mertz};
use super::phase::{Line, Phase};
use super::sighting::{self, Envelopes, Sighting};
use super::trace::{Samples, Trace};
use super::{Request, Source, baseline, noise_sigma, stand_in};
use crate::acquisition::Interferogram;
use crate::finding::{Code, Finding, Verdict};
use crate::search::first_rare;
use crate::{Error, Result};
use std::ops::RangeInclusive;

/// How many steps an origin that was given or designed may be off: half a fringe at four steps a
/// wavelength. A wider search could settle on the next fringe.
const ORIGIN_SLACK: f64 = 2.0;
/// How many steps are searched on each side of a narrow burst, whose envelope across gaps is a
/// step less certain than a given origin.
const LEAST_SEARCH: f64 = ORIGIN_SLACK + 1.0;
/// A fitted origin this many steps from a given one is named as a conflict. A scan with gaps fixes
/// its origin only to about half of that.
const CONFLICT: f64 = 1.0;
/// The variance from which pixels count as different: (0.01 step)², or (0.01 rad)².
const LEAST_SPREAD: f64 = 1e-4;
/// The highest degree of drift in a scan with gaps. Between gaps, fringes do not average out, and a
/// more supple baseline would follow them.
const MAX_DEGREE_WITH_GAPS: usize = 3;

/// Everything about a scan that does not depend on the grid that it is put on.
#[derive(Clone)]
pub(super) struct Locator {
    method: Method,
    /// A typical one.
    pub(super) burst: Burst,
    /// The origins that were seen, and the means to find each pixel's, if they move.
    pub(super) moving: Option<(RangeInclusive<f64>, Envelopes)>,
    pub(super) drift_degree: usize,
    pub(super) noise_sigma: Option<f64>,
    pub(super) origin_source: Source,
    pub(super) findings: Vec<Finding>,
    saturation: Option<f32>,
}

#[derive(Clone)]
enum Method {
    /// An ideal instrument whose origin is the burst's centre.
    Fixed,
    Mertz(Mertz),
    Fringes(Fringes),
}

impl Locator {
    /// Surveys pixels that are alive.
    pub(super) fn survey(traces: &[&Trace], request: &Request) -> Result<Self> {
        let span = &request.span;
        let has_all = |trace: &&Trace| {
            let mut positions = trace.positions.clone();
            positions.sort_unstable();
            positions.dedup();
            positions.len() == span.clone().count()
        };
        let is_full = traces.iter().all(has_all);
        let expected = request.origin.or(request.is_centred.then_some(0.0));
        // Clipping moves no fringe, and for finding a burst a clipped peak is better than none.
        let clipped: Vec<Samples> = traces.iter().map(|trace| trace.measured(None)).collect();
        let envelopes = Envelopes::new(span);
        let sighting = match is_full {
            true => envelopes.survey(&clipped),
            false => sighting::survey_with_gaps(&clipped, span, expected),
        };
        let fallback = expected.or_else(|| match &sighting {
            Sighting::Unclear(doubt) if is_full => {
                stand_in::of_full_scan(&clipped, span, doubt != sighting::NO_BURST)
            }
            Sighting::Unclear(_) => stand_in::of_gapped_scan(&clipped, span),
            _ => None,
        });
        let (burst, range, mut doubt) = settle(sighting, request, fallback)?;
        let mut this = Self {
            method: Method::Fixed,
            burst,
            moving: range.map(|range| (range, envelopes)),
            drift_degree: 0,
            noise_sigma: None,
            origin_source: if request.origin.is_some() {
                Source::Given
            } else {
                Source::Found
            },
            findings: Vec::new(),
            saturation: request.saturation,
        };
        let bursts: Vec<Burst> = clipped
            .iter()
            .map(|samples| this.burst_at(this.own_centre(samples)))
            .collect();
        this.measure(traces, &bursts, request, is_full);

        let (first, last) = (f64::from(*span.start()), f64::from(*span.end()));
        let room = |centre: f64| (centre - first).min(last - centre);
        // The envelope of half a burst peaks inside the scan, so its strongest fringe must tell.
        let strongest = || stand_in::of_gapped_scan(&clipped, span).unwrap_or(burst.centre);
        let is_one_sided = |origin: f64| {
            room(origin) < MIN_SIDE && room(burst.centre) <= burst.half_width + MIN_SIDE
        };
        if is_full && doubt.is_none() && is_one_sided(expected.unwrap_or_else(strongest)) {
            doubt = Some("the scan holds only one side of its burst".into());
        }
        if doubt.is_none() && (request.fit_phase || request.origin.is_none()) {
            let sigma = this.noise_sigma.unwrap_or(0.0);
            let flat = traces
                .iter()
                .zip(&bursts)
                .map(|(trace, &burst)| this.flattened(trace, burst, is_full));
            if is_full {
                let pixels: Vec<_> = flat.zip(bursts.iter().map(|burst| burst.centre)).collect();
                let is_moving = this.moving.is_some();
                this.method = Method::Mertz(Mertz::survey(
                    &pixels,
                    burst,
                    is_moving,
                    span.clone(),
                    sigma,
                ));
            } else {
                let is_expected = Some(burst.centre) == expected;
                match fit_fringes(
                    &flat.collect::<Vec<_>>(),
                    burst,
                    is_expected,
                    sigma,
                    request,
                ) {
                    Ok(fringes) => this.method = Method::Fringes(fringes),
                    Err(lack) => doubt = Some(lack),
                }
            }
        }
        match (&this.method, doubt) {
            (Method::Mertz(mertz), _) => this.burst.centre = mertz.common.line.origin,
            (Method::Fringes(fringes), _) => this.burst.centre = fringes.line.origin,
            (Method::Fixed, doubt) => {
                let origin = fallback.unwrap_or_else(strongest);
                this.assume(origin, &doubt.unwrap_or_default(), request);
            }
        }
        this.compare_with_given(request);
        Ok(this)
    }

    /// Takes origin and phase as known, and measures the rest around `bursts`.
    pub(super) fn around(
        traces: &[&Trace],
        bursts: &[Burst],
        burst: Burst,
        request: &Request,
    ) -> Self {
        let mut this = Self {
            method: Method::Fixed,
            burst,
            moving: None,
            drift_degree: 0,
            noise_sigma: None,
            origin_source: Source::Reference,
            findings: Vec::new(),
            saturation: request.saturation,
        };
        let is_full = traces
            .iter()
            .all(|trace| trace.positions.iter().copied().eq(request.span.clone()));
        this.measure(traces, bursts, request, is_full);
        this
    }

    fn measure(&mut self, traces: &[&Trace], bursts: &[Burst], request: &Request, is_full: bool) {
        let pixels = || {
            traces
                .iter()
                .map(|trace| trace.measured(request.saturation))
                .zip(bursts.iter().copied())
        };
        let most = if is_full {
            baseline::MAX_DEGREE
        } else {
            MAX_DEGREE_WITH_GAPS
        };
        let samples = traces
            .iter()
            .map(|trace| trace.values.len())
            .max()
            .unwrap_or(0);
        let least = request
            .least_drift_degree
            .min(baseline::bearable_degree(samples));
        self.drift_degree = request
            .drift_degree
            .unwrap_or_else(|| baseline::choose_degree(pixels(), most).max(least));
        let centred = |(mut samples, burst): (Samples, Burst)| {
            // Without drift the values stay as they are, so that equal counts stay equal.
            if !is_full && self.drift_degree > 0 {
                baseline::remove(&mut samples, self.drift_degree, Some(burst));
            }
            let indices = samples
                .positions
                .iter()
                .map(|at| at - burst.centre.round() as i32);
            Interferogram::new(0, 0, indices.collect(), samples.values)
        };
        self.noise_sigma = request
            .noise_sigma
            .or_else(|| noise_sigma(&pixels().map(centred).collect::<Vec<_>>()));
    }

    /// Falls back on an origin without a phase, and says so.
    fn assume(&mut self, origin: f64, doubt: &str, request: &Request) {
        (self.burst.centre, self.moving) = (origin, None);
        if request.origin.is_none() {
            self.origin_source = Source::Assumed;
        }
        let has_rival = doubt.contains(sighting::SWEEPS);
        if request.fit_phase || request.origin.is_none() || has_rival {
            let mend = match request.origin {
                _ if has_rival => "if the mirror did, list each frame's position with --positions",
                Some(_) => {
                    "if that is so, say it with --no-phase; if not, give a full scan as --reference"
                }
                None => "a full scan given as --reference would calibrate them",
            };
            let message = format!(
                "{doubt}, so the origin is taken as {} with a positive burst and no phase; {mend}",
                request.shown(origin)
            );
            let finding = Finding::new(Code::OriginAssumed, Verdict::Doubtful, message);
            self.findings.push(finding);
        }
    }

    /// Names the conflict if the fitted phase has moved the origin that was given.
    fn compare_with_given(&mut self, request: &Request) {
        let found = self.burst.centre;
        let Some(given) = request.origin.filter(|at| (at - found).abs() > CONFLICT) else {
            return;
        };
        self.origin_source = Source::Found;
        let message = format!(
            "the origin was given as {}, but the fringes are centred at {:.3}, and the phase follows \
             them; correct --opd-origin, or hold to it with --no-phase",
            request.shown(given),
            request.shown(found)
        );
        (self.findings).push(Finding::new(
            Code::OriginConflict,
            Verdict::Doubtful,
            message,
        ));
    }

    pub(super) fn has_phase(&self) -> bool {
        !matches!(self.method, Method::Fixed)
    }

    pub(super) fn is_per_pixel(&self) -> bool {
        match &self.method {
            Method::Fixed => false,
            Method::Mertz(mertz) => mertz
                .spread
                .is_none_or(|spread| spread.0.max() > LEAST_SPREAD),
            Method::Fringes(fringes) => fringes.spread.is_some(),
        }
    }

    pub(super) fn burst_at(&self, centre: Option<f64>) -> Burst {
        Burst {
            centre: centre.unwrap_or(self.burst.centre),
            ..self.burst
        }
    }

    pub(super) fn locate(&self, trace: &Trace) -> Phase {
        match &self.method {
            Method::Fixed => Phase::straight(Line::at(self.burst.centre)),
            Method::Fringes(fringes) => fringes.locate(&self.flattened(trace, self.burst, false)),
            Method::Mertz(mertz) => {
                let centre = self
                    .moving
                    .as_ref()
                    .and_then(|_| self.own_centre(&trace.measured(None)));
                mertz.locate(&self.flattened(trace, self.burst_at(centre), true), centre)
            }
        }
    }

    fn own_centre(&self, clipped: &Samples) -> Option<f64> {
        Some(self.moving.as_ref()?.1.find(clipped)?.centre)
    }

    /// The samples less their baseline. A transform needs the clipped ones, too.
    fn flattened(&self, trace: &Trace, burst: Burst, keeps_clipped: bool) -> Samples {
        let mut samples = trace.measured(self.saturation.filter(|_| !keeps_clipped));
        let is_saturated =
            |level| first_rare(&samples.values, |value| value.abs() >= f64::from(level)).is_some();
        samples.is_clipped = self.saturation.is_some_and(is_saturated) || !trace.clipped.is_empty();
        baseline::remove(&mut samples, self.drift_degree, Some(burst));
        if keeps_clipped && samples.values.len() < trace.values.len() {
            samples.fill_holes();
        }
        samples
    }
}

/// Fits origin and phase to a scan with gaps, near where its burst was seen or expected.
fn fit_fringes(
    pixels: &[Samples],
    burst: Burst,
    is_expected: bool,
    sigma: f64,
    request: &Request,
) -> Result<Fringes, String> {
    let search = |range| Fringes::survey(pixels, burst, range, sigma, &request.band);
    if is_expected {
        return search(ORIGIN_SLACK);
    }
    // The fringes are strongest at the origin. A fit that ends in the outer half of the burst has
    // found a false minimum, as happens when the specimen bleaches.
    let reach = LEAST_SEARCH.max(burst.half_width / 2.0);
    let is_near = |fringes: &Fringes| (fringes.line.origin - burst.centre).abs() <= reach;
    let wide = search(burst.half_width.max(LEAST_SEARCH))?;
    if is_near(&wide) {
        return Ok(wide);
    }
    let astray = || "the origin that fits best lies far from the strongest fringes".into();
    Some(search(LEAST_SEARCH)?)
        .filter(is_near)
        .ok_or_else(astray)
}

/// Weighs what was seen against what was said. Returns the burst, the range over which it moves,
/// and any reason not to fit a phase there.
fn settle(
    sighting: Sighting,
    request: &Request,
    expected: Option<f64>,
) -> Result<(Burst, Option<RangeInclusive<f64>>, Option<String>)> {
    let doubt = match (sighting, request.origin) {
        (Sighting::Common(burst), None) => return Ok((burst, None, None)),
        (Sighting::Moving(burst, range), None) => return Ok((burst, Some(range), None)),
        (Sighting::Common(burst), Some(given))
            if (burst.centre - given).abs() <= burst.half_width + ORIGIN_SLACK =>
        {
            return Ok((burst, None, None));
        }
        (Sighting::Common(burst), _) => format!(
            "the burst seems to lie at {:.2}",
            request.shown(burst.centre)
        ),
        (Sighting::Moving(_, range), _) => {
            format!(
                "the burst seems to move from {:.2} to {:.2} over the image",
                request.shown(*range.start()),
                request.shown(*range.end())
            )
        }
        (Sighting::Unclear(doubt), _) => doubt,
    };
    let centre = expected.ok_or_else(|| unknown_origin(&doubt))?;
    Ok((
        Burst {
            centre,
            half_width: 1.0,
        },
        None,
        Some(doubt),
    ))
}

fn unknown_origin(doubt: &str) -> Error {
    let mend = match doubt.contains(sighting::SWEEPS) {
        true => {
            "list each frame's position with --positions. Only if one sweep holds both, choose one with --opd-origin"
        }
        false => {
            "check --axes, or give it with --opd-origin POSITION or a full scan as --reference"
        }
    };
    Error::Invalid(format!("the OPD origin is unclear: {doubt}; {mend}"))
}
