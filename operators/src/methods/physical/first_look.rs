//! One component with a free curve. It needs no spectrum and no origin, and yet gives the camera,
//! the drift, the masks' blur and the blank frames, and tells whether there is anything to fit.

use super::curves::{Curves, Nodes};
use super::modulation::Modulation;
use super::pixels::lanes::flat;
use super::statistics::{mean, quantile, rms};
use super::workspace::Workspace;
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

pub(super) struct FirstLook {
    /// The mean pixel's light in each frame that is kept. Its rms is 1.
    pub curve: Vec<f64>,
    pub modulation: Modulation,
    /// The exposures that had no light.
    pub blank: Vec<usize>,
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

pub(super) fn look(work: &mut Workspace) -> Result<FirstLook, Finding> {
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
    let modulation = Modulation::of(&curve, &work.rig.frames);
    // The median of |x| is 0.6745 standard deviations.
    let scatter = quantile(modulation.values.iter().map(|value| value.abs()), 0.5) / 0.6745;
    let is_plain = modulation.peak() > PLAIN_FRINGES.1 * scatter + 1e-6;
    let light = rms(work.table(work.amounts.iter().map(|amounts| &amounts.values[..]), 1))
        * rms(curve.iter().copied());
    let sigma = work.rig.noise.dark.sqrt();
    // Noise alone gives the mean frame ups and downs of σ/√pixels, and the fit twice as much.
    let is_above_noise = light * rms(modulation.values.iter().copied())
        > 4.0 * sigma / (work.pixels() as f64).sqrt();
    let is_deep = !modulation.has_level || modulation.peak() > PLAIN_FRINGES.0;
    if is_plain && scatter.is_finite()
        || is_deep && is_above_noise && light > sigma * (4.0 / curve.len() as f64).sqrt()
    {
        return Ok(FirstLook {
            curve,
            modulation,
            blank,
        });
    }
    Err(nothing_to_fit(work))
}

/// The offset is not known without fringes, so light is told by its structure.
fn nothing_to_fit(work: &Workspace) -> Finding {
    let levels = || {
        work.sheets
            .iter()
            .flat_map(|sheet| sheet.layout.places().map(|place| mean(sheet.series(place))))
    };
    let range = quantile(levels(), 0.99) - quantile(levels(), 0.01);
    let above = work
        .known
        .dark_level
        .map_or(0.0, |_| mean(levels()) - work.rig.offset);
    let steps = work
        .sheets
        .iter()
        .flat_map(|sheet| flat(sheet.counts(1)).iter().zip(flat(sheet.counts(2))));
    let noise = mean(steps.map(|(a, b)| f64::from(a - b).abs()));
    // Offsets differ from pixel to pixel by about the read noise, which spans 4.7 times that.
    if range.max(above) <= 5.0 * noise {
        let message = "The frames show no light above the camera's noise. Check the lamp, the shutter and the focus.";
        return Finding::new(Code::NoLight, Verdict::Bad, message);
    }
    let message = "The light does not change with the mirror's position. Check that the mirror moves, and that the scan passes through zero path difference.";
    Finding::new(Code::NoFringes, Verdict::Bad, message)
}
