//! From a sample of raw frames to a model, or to the reason why there is none.

use super::band::{MAX_BINS, Search};
use super::findings::unsuited;
use super::first_look::{self, FEWEST_FRAMES, FirstLook};
use super::fit::Fit;
use super::origin::{self, Start};
use super::workspace::Workspace;
use super::{Knowledge, Maps, Model, retries, sample};
use crate::Result;
use crate::acquisition::{Recording, Schedule};
use crate::error::ensure;
use crate::finding::Finding;

/// Each frame keeps its own equations, some 30 kB, and a long scan needs no such model.
const MAX_FRAMES: usize = 4096;
/// Fewer pixels cannot tell a component from noise.
const FEWEST_PIXELS: usize = 16;
/// A later band is taken only if its cost a frame is lower by this much.
const CLEARLY_BETTER: f64 = 1.0;
/// With less than this cost a frame, the first band explains the fringes.
const GOOD_COST: f64 = 2.0;
/// No dye emits beyond the second near-infrared window, which ends at 1700 nm.
const LONGEST_NM: f64 = 2000.0;
/// The side of the tiles of [`reconstruct`]. With its halo it fills nine blocks of lanes.
const TILE_SIDE: usize = 128;
/// The most patches that a second look adds.
const MAX_STRANGERS: usize = 8;

/// What came of learning.
#[derive(Debug, Clone)]
pub enum Learning {
    /// A model.
    Model(Box<Model>),
    /// There is no light, or there are no fringes; or, with the code `fallback`, the frames need
    /// another method.
    Unfit(Finding),
}

/// The band and the origin to start from.
fn start(
    work: &Workspace,
    look: &FirstLook,
    searches: Vec<Search>,
) -> Option<(Search, Vec<Start>)> {
    let mut best: Option<(Search, Vec<Start>)> = None;
    for search in searches {
        // A wider band has more freedom, so from few frames it always fits better.
        let frames = work.rig.frames.len().min(origin::FRAMES_USED) as f64;
        if best
            .as_ref()
            .is_some_and(|(_, starts)| starts[0].cost < GOOD_COST * frames)
        {
            break;
        }
        let start = origin::starts(work.known, &search, &work.rig.frames, &look.modulation);
        if best
            .as_ref()
            .is_none_or(|(_, other)| start[0].cost < other[0].cost - CLEARLY_BETTER * frames)
        {
            best = Some((search, start));
        }
    }
    best
}

fn fitted(
    known: &Knowledge,
    schedule: &Schedule,
    patches: &[Recording],
    earlier: Option<&Model>,
) -> Result<Model, Finding> {
    let (frames, pixels) = (schedule.exposures().len(), known.image.shape().pixels());
    if !(FEWEST_FRAMES..=MAX_FRAMES).contains(&frames) || pixels < FEWEST_PIXELS {
        return Err(unsuited(&format!(
            "that needs {FEWEST_FRAMES} to {MAX_FRAMES} frames of at least {FEWEST_PIXELS} pixels"
        )));
    }
    let workspace = || {
        let mut work = Workspace::new(known, schedule, sample::choose(&known.image, patches));
        work.has_strangers = patches.len() > sample::patches(&known.image).len();
        work
    };
    let mut work = workspace();
    let searches = match earlier {
        Some(model) => vec![Search::over(known, model.searched.clone())],
        None => Search::candidates(known, &work.rig.frames),
    };
    let too_wide = || {
        unsuited(&format!(
            "the band has over {MAX_BINS} bins; --band-nm narrows it"
        ))
    };
    let first = searches.first().ok_or_else(too_wide)?.clone();
    let look = first_look::look(&mut work, &first)?;
    let (search, start) = start(&work, &look, searches).ok_or_else(too_wide)?;
    let wavelength_nm = known
        .opd_step_nm
        .map(|step| step * std::f64::consts::TAU / start[0].carrier);
    if known.frequencies.is_none() && wavelength_nm.is_some_and(|nm| nm > LONGEST_NM) {
        return Err(unsuited(
            "the light is too far in the infrared for fluorescence",
        ));
    }
    let again = |starts: &[Start], most_dyes: usize| {
        let mut work = workspace();
        let look = first_look::look(&mut work, &first).ok()?;
        from_starts(&mut work, &search, (starts, most_dyes), &look, earlier).ok()
    };
    let model = from_starts(&mut work, &search, (&start, usize::MAX), &look, earlier);
    // A second look that fails leaves the first model, so it is not worth several more fits.
    let is_first = !work.has_strangers;
    drop(work);
    // Without a DC level, a refusal is the usual answer to an infrared scan, and no accident.
    let may_retry = is_first && earlier.is_none() && look.modulation.has_level;
    let rescue = || retries::few_dyes(|most| again(&start, most));
    let model = model.or_else(|why| may_retry.then(rescue).flatten().ok_or(why))?;
    let rivals = if is_first { &start[..] } else { &[] };
    let model = retries::other_origins(model, rivals, |starts| again(starts, usize::MAX));
    Ok(match earlier {
        Some(_) => model,
        None => retries::fewer_dyes(model, |most| again(&start, most)),
    })
}

/// The whole fit, from the first of these starts or from one that suits the dyes better.
fn from_starts(
    work: &mut Workspace,
    search: &Search,
    (starts, most_dyes): (&[Start], usize),
    look: &FirstLook,
    earlier: Option<&Model>,
) -> Result<Model, Finding> {
    let unexplained = || unsuited("no model of a few dyes explains the frames");
    let mut fit = Fit::start(work, search, &starts[0], look);
    match earlier {
        Some(model) => fit.adopt(&model.fringe_spectra(), &model.levels, model.joint),
        None => fit.complete(starts, most_dyes).ok_or_else(unexplained)?,
    }
    if !first_look::is_fluorescence(fit.contrast(), &look.curve) {
        return Err(first_look::too_shallow());
    }
    Model::new(&mut fit, search, look, earlier).ok_or_else(unexplained)
}

fn learning(
    known: &Knowledge,
    schedule: &Schedule,
    patches: &[Recording],
    earlier: Option<&Model>,
) -> Result<Learning> {
    known.check(schedule, patches)?;
    let _choice = known.simd.choose();
    Ok(fitted(known, schedule, patches, earlier)
        .map_or_else(Learning::Unfit, |model| Learning::Model(model.into())))
}

/// Learns all that the image shares from the recordings of its [`patches`](super::patches).
pub fn learn(known: &Knowledge, schedule: &Schedule, patches: &[Recording]) -> Result<Learning> {
    learning(known, schedule, patches, None)
}

/// Learns again, from the first patches followed by those of some [strangers](Maps::strangers). The
/// model comes back as it is unless they hold another component.
pub fn second_look(
    model: &Model,
    known: &Knowledge,
    schedule: &Schedule,
    patches: &[Recording],
) -> Result<Learning> {
    Ok(match learn(known, schedule, patches)? {
        Learning::Model(next)
            if (next.joint, next.spectra().len()) > (model.joint, model.spectra().len()) =>
        {
            Learning::Model(next)
        }
        _ => Learning::Model(model.clone().into()),
    })
}

/// Keeps a model's spectra, and fits another acquisition's instrument.
pub fn adapt(
    model: &Model,
    known: &Knowledge,
    schedule: &Schedule,
    patches: &[Recording],
) -> Result<Learning> {
    model.check()?;
    let is_same_step = model
        .opd_step_nm
        .zip(known.opd_step_nm)
        .is_none_or(|(a, b)| (a / b - 1.0).abs() < 1e-6);
    ensure!(
        model.grid == known.grid && is_same_step,
        "the model has a grid of {} samples, {} nm apart; give the same --opd-samples and --opd-step-nm",
        model.grid.samples(),
        model.opd_step_nm.unwrap_or(f64::NAN)
    );
    learning(known, schedule, patches, Some(model))
}

/// Learns from an image that is held whole, takes a second look if it has strangers, and solves it.
pub fn reconstruct(
    known: &Knowledge,
    schedule: &Schedule,
    whole: &Recording,
) -> Result<(Learning, Option<Maps>)> {
    ensure!(
        *whole.window() == known.image,
        "the recording is not the whole image"
    );
    let mut patches: Vec<_> = sample::patches(&known.image)
        .iter()
        .map(|window| whole.crop(window))
        .collect();
    let mut model = match learn(known, schedule, &patches)? {
        Learning::Model(model) => model,
        unfit => return Ok((unfit, None)),
    };
    let _choice = known.simd.choose();
    let solve = |model: &Model| {
        let tiles = (0..known.image.tiles(TILE_SIDE).pixels())
            .map(|tile| known.image.tile(TILE_SIDE, tile));
        let solve = |tile| {
            model.solve(
                schedule,
                &whole.crop(&sample::widened(&tile, model.halo(), &known.image)),
                &tile,
            )
        };
        Maps::join(&known.image, tiles.map(solve))
    };
    let mut maps = solve(&model);
    if patches.len() > 1 && !maps.strangers.is_empty() {
        patches.extend(
            maps.strangers
                .iter()
                .take(MAX_STRANGERS)
                .map(|(_, window)| whole.crop(window)),
        );
        if let Learning::Model(next) = second_look(&model, known, schedule, &patches)?
            && next != model
        {
            (maps, model) = (solve(&next), next);
        }
    }
    Ok((Learning::Model(model), Some(maps)))
}
