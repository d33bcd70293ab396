//! What the fit says in words: the faults that it corrected, and what speaks against its result.

use super::curves::MAX_NODES;
use super::dyes::Dyes;
use super::fit::Fit;
use super::instrument::Instrument;
use super::quality::Budget;
use super::rig::MAX_SHIFT_PX;
use super::slip;
use crate::finding::Verdict::{Bad, Doubtful, Good};
use crate::finding::{Code, Finding};

// Each fault is named from the size at which it would cost a plain transform about -40 dB.
const BLEACHED: f64 = 0.03;
const FLICKER: f64 = 0.003;
const JITTER_RAD: f64 = 0.015;
const DRIFT_PX: f64 = 0.05;
/// Shot noise alone rejects about one sample in a million.
const OUTLIERS: f64 = 1e-5;

/// The estimate is seldom 3 dB too high, so above this the error is under 3 % of the energy.
const DOUBTFUL_DB: f64 = 18.0;
/// Here the error is a quarter of the energy.
const BAD_DB: f64 = 6.0;
/// A part of the budget is named from this share of the energy, -20 dB.
const NOTABLE: f64 = 0.01;
/// At nine photons a sample, noise alone gave a misfit of 4.3 times the maps' error.
const NOISE_AS_MISSED: f64 = 5.0;
/// A cut of this share, -30 dB, is news and no warning.
const SLIGHT: f64 = 1e-3;
/// Beyond this the mirror is not where its positions say, as after a dropped frame.
const WILD_JITTER_RAD: f64 = 0.4;
/// With more of the samples missing, the brightest parts or half the scan are guesswork.
const MANY_SATURATED: f64 = 0.02;
const MANY_BLANK: f64 = 0.2;
/// The most blank frames that are listed.
const LISTED: usize = 10;

/// The frames need another method.
pub(super) fn unsuited(reason: &str) -> Finding {
    Finding::new(
        Code::Fallback,
        Good,
        format!("The instrument was not fitted, since {reason}."),
    )
}

fn percent(share: f64) -> String {
    match 100.0 * share {
        percent @ 10.0.. => format!("{percent:.0} %"),
        percent @ 0.1.. => format!("{percent:.1} %"),
        percent => format!("{percent:.3} %"),
    }
}

fn slipped_exposure(fit: &Fit) -> Option<usize> {
    let (frames, fringes) = (&fit.work.rig.frames, &fit.fringes);
    let jitter = (fringes.jitter.values.iter()).map(|steps| steps * fringes.carrier);
    let positions = Vec::from_iter(frames.iter().map(|frame| frame.position));
    slip::find(&Vec::from_iter(jitter), &positions).map(|at| frames[at].exposure)
}

fn corrected(fit: &Fit, found: &Instrument) -> Vec<Finding> {
    let mut all = Vec::new();
    let mut add = |is_found: bool, code, verdict, message: String| {
        all.extend(is_found.then(|| Finding::new(code, verdict, message)))
    };
    let losses: Vec<_> = found
        .bleached
        .iter()
        .map(|share| format!("{:.0} %", 100.0 * share))
        .collect();
    let message = format!(
        "The dyes lost {} during the scan. The cube shows them before that.",
        losses.join(", ")
    );
    add(
        found.bleached.iter().any(|&share| share > BLEACHED),
        Code::Bleaching,
        Good,
        message,
    );
    let message = format!(
        "The lamp varied by {} from frame to frame, which was corrected.",
        percent(found.flicker)
    );
    add(found.flicker > FLICKER, Code::Flicker, Good, message);

    let (steps, carrier) = (fit.fringes.jitter.rms(), fit.fringes.carrier);
    let size = found
        .jitter_nm
        .map_or(format!("{steps:.2} steps"), |nm| format!("{nm:.1} nm"));
    let (verdict, mend) = match slipped_exposure(fit) {
        Some(frame) => (
            Doubtful,
            format!(
                "It jumped just before frame {frame} (counted from 0), as when a frame is dropped or doubled, and that shifts the wavelengths. List each frame's true position in --positions"
            ),
        ),
        None if steps * carrier > WILD_JITTER_RAD => (
            Doubtful,
            "That is too far to correct. Check that each frame has its own position, and that none was dropped".into(),
        ),
        None => (Good, "That was corrected".into()),
    };
    let message = format!("The mirror stood {size} rms off its recorded positions. {mend}.");
    add(steps * carrier > JITTER_RAD, Code::Jitter, verdict, message);

    let (verdict, mend) = match fit.work.rig.farthest_shift() >= MAX_SHIFT_PX {
        true => (
            Doubtful,
            "That is beyond what the fit follows; --bin shortens it",
        ),
        false => (Good, "The cube shows it where it stood at mid-scan"),
    };
    let message = format!(
        "The specimen moved by {:.2} pixels. {mend}.",
        found.drift_px
    );
    add(found.drift_px > DRIFT_PX, Code::Drift, verdict, message);

    let message = format!(
        "{} of the samples were rejected as spikes, and {} of the pixels were hot.",
        percent(found.outliers),
        percent(found.hot_pixels)
    );
    add(
        found.outliers > OUTLIERS || found.hot_pixels > 0.0,
        Code::Outliers,
        Good,
        message,
    );
    let is_many = found.saturated > MANY_SATURATED;
    let mend = if is_many {
        " The brightest parts rest on few samples. Shorten the exposure."
    } else {
        ""
    };
    let message = format!(
        "{} of the samples were saturated, and were left out.{mend}",
        percent(found.saturated)
    );
    add(
        found.saturated > 0.0,
        Code::Saturated,
        if is_many { Doubtful } else { Good },
        message,
    );

    let (blank, frames) = (&found.blank_frames, fit.work.schedule.exposures().len());
    let listed: Vec<_> = blank
        .iter()
        .take(LISTED)
        .map(usize::to_string)
        .chain((blank.len() > LISTED).then(|| "…".into()))
        .collect();
    let is_many = blank.len() as f64 > MANY_BLANK * frames as f64;
    let mend = if is_many {
        " Check the lamp and the shutter."
    } else {
        ""
    };
    let message = format!(
        "{} of {frames} frames had no light, and were left out: {} (counted from 0).{mend}",
        blank.len(),
        listed.join(", ")
    );
    add(
        !blank.is_empty(),
        Code::BlankFrame,
        if is_many { Doubtful } else { Good },
        message,
    );
    all
}

pub(super) fn of(fit: &Fit, found: &Instrument, dyes: &Dyes, budget: &Budget) -> Vec<Finding> {
    let (mut all, estimate) = (corrected(fit, found), budget.estimate());
    let quality = match estimate.rsnr_db {
        ..BAD_DB => Bad,
        ..DOUBTFUL_DB => Doubtful,
        _ => Good,
    };
    // Lost samples are seen directly, and may be why the fit finds other faults.
    all.sort_by_key(|own| {
        !(own.needs_attention() && matches!(own.code, Code::Saturated | Code::BlankFrame))
    });
    // A fault that was not corrected is the reason for a poor cube, and more light would not help.
    let advice = match all.iter_mut().find(|fault| fault.needs_attention()) {
        Some(fault) => {
            fault.verdict = fault.verdict.max(quality);
            ""
        }
        None if budget.cut > budget.maps + budget.spectra => "",
        None if budget.blend > budget.maps + budget.spectra => {
            " Its dyes are mixed alike everywhere, so they cannot be told apart, and may have bleached at different rates. Less bleaching would help most."
        }
        None if budget.maps > budget.spectra => " More light would help most.",
        None => " More frames would help most.",
    };
    let mut add = |is_found: bool, code, verdict, message: String| {
        all.extend(is_found.then(|| Finding::new(code, verdict, message)))
    };
    let (known, period) = (fit.work.known, std::f64::consts::TAU / fit.fringes.carrier);
    if let Some(given) = known.origin.filter(|_| known.is_origin_given) {
        let message = format!(
            "The origin was given as {given:.2}, but the fringes put it at {:.2}, which was used. Correct it or leave it out.",
            found.origin
        );
        add(
            (found.origin - given).abs() > 0.5 * period,
            Code::ModelMismatch,
            Doubtful,
            message,
        );
    }
    let message = format!(
        "The band cuts off {} of the energy. Widen --band-nm.",
        percent(budget.cut)
    );
    add(
        budget.cut > SLIGHT,
        Code::BandCut,
        if budget.cut > NOTABLE { Doubtful } else { Good },
        message,
    );
    // Noise in the amounts also looks like a misfit that grows with the light.
    let unexplained = budget.rest + 0.5 * (budget.missed - NOISE_AS_MISSED * budget.maps).max(0.0);
    let message = format!(
        "A few dyes and the usual faults leave {} of the fringes' energy unexplained. The positions may be wrong, or the specimen may have changed its shape or its focus.",
        percent(unexplained)
    );
    add(
        unexplained > 2.0 * NOTABLE,
        Code::ModelMismatch,
        Doubtful,
        message,
    );
    let message = "The origin varies by more fringes over the image than the fit follows. Align the mirrors, or take a smaller --region.";
    add(
        fit.curves().nodes.len() >= MAX_NODES,
        Code::ModelMismatch,
        Doubtful,
        message.into(),
    );
    let message = format!(
        "{} of the spectra's energy is negative, so the origin or the positions are in doubt.",
        percent(budget.negative)
    );
    add(
        budget.negative > NOTABLE,
        Code::NegativeSpectra,
        Doubtful,
        message,
    );
    add(!dyes.is_unique, Code::DyesAlike, Good, dyes.ambiguity());
    let message = format!("The cube's quality is only {estimate}.{advice}");
    add(quality != Good, Code::LargeError, quality, message);
    all
}
