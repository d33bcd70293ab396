//! One component with a free curve. It needs no spectrum and no origin, and yet gives the camera,
//! the drift, the masks' blur and the blank frames, and tells whether there is anything to fit.

use super::band::Search;
use super::curves::{Curves, Nodes};
use super::findings::unsuited;
use super::modulation::Modulation;
use super::pixels::lanes::flat;
use super::statistics::{mean, quantile, rms};
use super::workspace::Workspace;
use super::{growth, tilt};
use crate::finding::{Code, Finding, Verdict};

/// The rounds before outliers are rejected, and those after.
const ROUNDS: [usize; 2] = [3, 2];
/// A frame with less than this share of the usual light is blank. A dark burst keeps more.
const BLANK: f64 = 0.04;
/// Fewer frames cannot tell a spectrum from the lamp and the bleaching.
pub(super) const FEWEST_FRAMES: usize = 8;
/// Fringes either reach this share of the DC level, or stand this many times above the scatter of
/// the other frames. A lamp's flicker does neither.
const PLAIN_FRINGES: (f64, f64) = (0.3, 5.0);

/// The DC level of a transmission or an infrared scan has little to do with its fringes, and would
/// be fitted to no purpose. Such a scan has fringes below the second of these shares of its DC level,
/// and does not fade by this share. Below the first, any scan is taken for one.
const SHALLOW: [f64; 2] = [0.08, 0.3];
const FADED: f64 = 0.05;
/// The greatest of thousands of Gaussian steps is under 6 times their mean.
const OWN_BURST: f64 = 8.0;

pub(super) struct FirstLook {
    /// The mean pixel's light in each frame that is kept. Its rms is 1.
    pub curve: Vec<f64>,
    pub modulation: Modulation,
    /// The exposures that had no light.
    pub blank: Vec<usize>,
}

/// From the fringes' peak over the DC level, and the mean pixel's curve.
pub(super) fn is_fluorescence(contrast: f64, curve: &[f64]) -> bool {
    let quarter = curve.len() / 4;
    let [early, late] = [&curve[..quarter], &curve[curve.len() - quarter..]]
        .map(|part| quantile(part.iter().copied(), 0.5));
    contrast >= SHALLOW[usize::from(late > (1.0 - FADED) * early)]
}

pub(super) fn too_shallow() -> Finding {
    unsuited("the fringes are too shallow against the DC level for fluorescence")
}

fn free(curve: &[f64]) -> Curves {
    Curves {
        nodes: Nodes(vec![0.0]),
        rank: 1,
        values: curve.to_vec(),
        fading: vec![0.0; curve.len()],
    }
}

/// Under CI the mean frame, which also serves frames that have no DC level.
fn first_curve(work: &Workspace) -> Vec<f64> {
    let level = |t: usize| match work.rig.blur {
        Some(_) => 1.0,
        None => mean(
            work.sheets
                .iter()
                .flat_map(|sheet| flat(sheet.counts(t)))
                .map(|&count| f64::from(count) - work.rig.offset),
        ),
    };
    (0..work.rig.frames.len()).map(level).collect()
}

/// Under a large tilt, the curve at the image's middle, from free curves over all origins.
fn untilted(work: &mut Workspace, curve: Vec<f64>, search: &Search) -> Vec<f64> {
    let [down, across] = tilt::guess(work, search);
    if [down, across] == [0.0; 2] {
        return curve;
    }
    work.rig.tilt = [down, across, 0.0];
    let frequency = mean(search.expected());
    let mut curves = free(&curve).resampled(Nodes::spanning(
        work.rig.origin_range(&work.rig.image),
        frequency,
    ));
    work.holds_tilt = true;
    growth::alternate(work, &mut curves, ROUNDS[0]);
    work.holds_tilt = false;
    curves.central().into_iter().collect()
}

pub(super) fn look(work: &mut Workspace, search: &Search) -> Result<FirstLook, Finding> {
    if !has_light(work) {
        let message = "The frames show no light above the camera's noise. Check the lamp, the shutter and the focus.";
        return Err(Finding::new(Code::NoLight, Verdict::Bad, message));
    }
    let mut curve = first_curve(work);
    let mut is_seen = vec![true; curve.len()];
    for round in 0..ROUNDS[0] + ROUNDS[1] {
        if round == ROUNDS[0] {
            work.become_robust(&free(&curve));
        }
        let size = rms(curve.iter().copied()).max(f64::MIN_POSITIVE);
        curve.iter_mut().for_each(|value| *value /= size);
        work.mix(&ndarray::arr2(&[[size]]));
        work.prior = None;
        work.refine_blur(&free(&curve));
        let equations = work.round(&free(&curve));
        for (t, (matrix, vector)) in equations
            .matrices
            .iter()
            .zip(&equations.vectors)
            .enumerate()
        {
            // A frame that fixes its value no better than to 1 has no lit sample in the patches.
            is_seen[t] = matrix[(0, 0)] > 1.0;
            curve[t] = (vector[0] + curve[t]) / (matrix[(0, 0)] + 1.0);
        }
    }
    work.choose_edge(&free(&curve));

    let usual = quantile(curve.iter().copied(), 0.9);
    let has_level = quantile(curve.iter().copied(), 0.0) > -0.15 * usual;
    let is_kept: Vec<bool> = curve
        .iter()
        .zip(&is_seen)
        .map(|(&value, &is_seen)| !(has_level && is_seen && value < BLANK * usual))
        .collect();
    let blank = work
        .rig
        .frames
        .iter()
        .zip(&is_kept)
        .filter(|(_, is_kept)| !**is_kept);
    let blank: Vec<usize> = blank.map(|(frame, _)| frame.exposure).collect();
    if curve.len() - blank.len() < FEWEST_FRAMES {
        let message = format!(
            "Only {} of {} frames have light. Check the lamp and the shutter.",
            curve.len() - blank.len(),
            curve.len()
        );
        return Err(Finding::new(Code::NoLight, Verdict::Bad, message));
    }
    if !blank.is_empty() {
        curve = curve
            .iter()
            .zip(&is_kept)
            .filter_map(|(&value, &is_kept)| is_kept.then_some(value))
            .collect();
        work.retain(&is_kept);
        work.become_robust(&free(&curve));
        work.round(&free(&curve));
    }
    let curve = untilted(work, curve, search);
    let modulation = Modulation::of(&curve, &work.rig.frames);
    // The median of |x| is 0.6745 standard deviations.
    let scatter = quantile(modulation.values.iter().map(|value| value.abs()), 0.5) / 0.6745;
    let is_plain = modulation.peak() > PLAIN_FRINGES.1 * scatter + f64::from(f32::EPSILON);
    if is_plain || !modulation.has_level || modulation.peak() > PLAIN_FRINGES.0 {
        if modulation.has_level && !is_fluorescence(modulation.peak(), &curve) {
            return Err(too_shallow());
        }
        return Ok(FirstLook {
            curve,
            modulation,
            blank,
        });
    }
    if has_own_bursts(work) {
        return Err(unsuited("each pixel has its burst in another place"));
    }
    let message = "The light does not change with the mirror's position. Check that the mirror moves, and that the scan passes through zero path difference.";
    Err(Finding::new(Code::NoFringes, Verdict::Bad, message))
}

/// Whether most pixels have one step between frames that stands far above their usual one.
fn has_own_bursts(work: &Workspace) -> bool {
    let has_burst = |series: Vec<f64>| {
        let steps = || series.windows(2).map(|pair| (pair[1] - pair[0]).abs());
        f64::from(quantile(steps(), 1.0) > OWN_BURST * mean(steps()))
    };
    let each = work.sheets.iter().flat_map(|sheet| {
        sheet
            .layout
            .places()
            .map(|place| sheet.series(place).collect())
    });
    work.rig.blur.is_none() && mean(each.map(has_burst)) > 0.5
}

/// The offset is not known without fringes, so light is told by its changes in space or in time.
fn has_light(work: &Workspace) -> bool {
    let (frames, pixels) = (work.rig.frames.len(), work.pixels() as f64);
    let counts = |frame: usize| {
        work.sheets
            .iter()
            .flat_map(move |sheet| flat(sheet.counts(frame)))
            .map(|&count| f64::from(count))
    };
    // The mean step between two frames is 1.13 standard deviations. The greatest hundredth is left out.
    let steps = || {
        (1..frames)
            .step_by(frames / FEWEST_FRAMES)
            .flat_map(|t| counts(t).zip(counts(t - 1)))
            .map(|(a, b)| (a - b).abs())
    };
    let greatest = quantile(steps(), 0.99);
    let noise = mean(steps().map(|step| if step > greatest { greatest } else { step }));
    let levels: Vec<f64> = work
        .sheets
        .iter()
        .flat_map(|sheet| sheet.layout.places().map(|place| mean(sheet.series(place))))
        .collect();
    let [darkest, brightest] = [0.01, 0.99].map(|share| quantile(levels.iter().copied(), share));
    let darkest = work.known.dark_level.map_or(darkest, |_| work.rig.offset);
    let usual = |frame: usize| {
        mean(counts(frame).map(|count| {
            count.clamp(
                darkest - 10.0 * noise,
                brightest.max(darkest) + 10.0 * noise,
            )
        }))
    };
    let usual: Vec<f64> = (0..frames).map(usual).collect();
    let level = mean(usual.iter().copied());
    // Offsets differ between pixels by about the read noise, which then spans 4.7 times that, and
    // between frames by a tenth of it.
    let has_structure = brightest - darkest > 5.0 * noise;
    has_structure
        || rms(usual.iter().map(|usual| usual - level)) > noise * (0.1 + 3.0 / pixels.sqrt())
}
