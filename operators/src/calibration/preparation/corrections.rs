//! The corrections that need no model of the spectra. A count `y` of exposure `t` becomes
//!
//! `dark + (y − dark) · gain[t]`, with `gain = 1 / (fading · lamp)`,
//!
//! and so shows the specimen as it was in the first frame. Blank frames and spikes are left out.

use super::blanks::{self, Blank};
use super::fading::{self, Trend};
use super::flicker;
use super::levels::Levels;
use super::outliers::{Limits, Modulation, Outliers};
use super::sample::{Sample, is_constant};
use crate::finding::{Code, Finding, Verdict};

/// No frame is amplified more than this, since its noise grows alike.
const MOST_GAIN: f64 = 10.0;
/// A scan that loses more than this share of its frames also loses resolution.
const MANY_BLANK: f64 = 0.1;
/// The most runs of blank frames that a message lists.
const LISTED_RUNS: usize = 8;

/// What a sample of the pixels shows to be wrong with all of them.
#[derive(Debug, Clone, Default)]
pub struct Corrections {
    pub(super) gains: Vec<f32>,
    pub(super) dark: f32,
    pub(super) is_scaled: bool,
    has_faded: bool,
    pub(super) limits: Option<Limits>,
    pub(super) modulation: Option<Modulation>,
    findings: Vec<Finding>,
}

impl Corrections {
    /// Learns from raw counts, and leaves them corrected. `dark` is the count without light.
    pub fn learn(sample: &mut Sample, dark: Option<f64>) -> Self {
        let mut this = Self {
            gains: vec![1.0; sample.times.len()],
            dark: dark.unwrap_or(0.0) as f32,
            ..Self::default()
        };
        if let Some(mut levels) = Levels::of(sample, this.dark.into()) {
            let blanks = blanks::find(sample, &levels);
            if !blanks.is_empty() {
                this.leave_out(&blanks, sample);
                levels = Levels::of(sample, this.dark.into()).unwrap_or(levels);
            }
            this.follow_light(sample, levels, dark.is_some());
            this.modulation = Modulation::of(sample, this.dark.into());
        }
        for counts in &mut sample.pixels {
            this.scale(counts, this.dark);
            counts.iter_mut().for_each(|count| *count -= this.dark);
        }
        let limits = Limits::of(sample);
        for counts in &mut sample.pixels {
            limits.mend(counts, 0.0);
        }
        this.limits = Some(limits);
        this
    }

    fn leave_out(&mut self, blanks: &[Blank], sample: &mut Sample) {
        for blank in blanks {
            self.gains[blank.exposure] = 0.0;
            for counts in &mut sample.pixels {
                counts[blank.exposure] = f32::NAN;
            }
        }
        let name = |run: &[Blank]| match run {
            [first, .., last] => format!("{} to {}", first.exposure, last.exposure),
            _ => run[0].exposure.to_string(),
        };
        let runs = blanks.chunk_by(|a, b| a.exposure + 1 == b.exposure);
        let mut runs: Vec<String> = runs.take(LISTED_RUNS + 1).map(name).collect();
        if let Some(more) = runs.get_mut(LISTED_RUNS) {
            *more = "more".into();
        }
        let (count, all) = (blanks.len(), self.gains.len());
        let (verdict, cost) = match blanks.iter().any(|blank| blank.is_in_burst) {
            true => (Verdict::Doubtful, "; strong fringes were lost with them"),
            false if count as f64 > MANY_BLANK * all as f64 => {
                (Verdict::Doubtful, "; check the lamp and the shutter")
            }
            false => (Verdict::Good, ""),
        };
        let message = format!(
            "blank frames, with little or no light, were left out: {} (counted from 0; {count} of {all}){cost}",
            runs.join(", ")
        );
        (self.findings).push(Finding::new(Code::BlankFrame, verdict, message));
    }

    fn follow_light(&mut self, sample: &Sample, mut levels: Levels, is_dark_known: bool) {
        let steady = fading::steady_counts(sample, &levels);
        if let Some(steady) = steady.filter(|&steady| steady > 0.0 && !is_dark_known)
            && let Some(above) = Levels::of(sample, steady)
        {
            (levels, self.dark) = (above, steady as f32);
        }
        let Some(trend) = Trend::fit(sample, &levels.mean) else {
            return;
        };
        let mut light = vec![1.0; self.gains.len()];
        let mut tell = |code, message| {
            (self.findings).push(Finding::new(code, Verdict::Good, message));
        };
        if steady.is_some() {
            for (light, &time) in light.iter_mut().zip(&sample.times) {
                *light = trend.at(time) / trend.at(0.0);
            }
            let (code, verb) = match trend.change() < 0.0 {
                true => (Code::Bleaching, "faded"),
                false => (Code::Flicker, "brightened"),
            };
            let percent = 100.0 * trend.change().exp_m1().abs();
            tell(
                code,
                format!(
                    "the image {verb} by {percent:.0} % during the scan, and each frame was scaled to the first"
                ),
            );
            (self.is_scaled, self.has_faded) = (true, true);
        }
        let residual = trend.residual(sample, &levels.mean);
        if let Some((flicker, each)) = flicker::find(sample, &residual, levels.noise) {
            for (light, own) in light.iter_mut().zip(each) {
                *light *= 1.0 + own;
            }
            let percent = 100.0 * flicker;
            tell(
                Code::Flicker,
                format!(
                    "the lamp varied by {percent:.1} % from frame to frame, which was divided out away from the burst"
                ),
            );
            self.is_scaled = true;
        }
        for (gain, light) in self.gains.iter_mut().zip(light) {
            *gain *= light.recip().min(MOST_GAIN) as f32;
        }
    }

    /// The factor on each exposure's count above [`dark`](Self::dark). It is 0 for a blank frame.
    pub fn gains(&self) -> &[f32] {
        &self.gains
    }

    /// The count that the gains leave as it is.
    pub fn dark(&self) -> f32 {
        self.dark
    }

    /// Whether any gain is neither 0 nor 1.
    pub fn is_scaled(&self) -> bool {
        self.is_scaled
    }

    /// Whether the light changed slowly. Each pixel then keeps a drift of its own.
    pub fn has_faded(&self) -> bool {
        self.has_faded
    }

    /// Whether all gains are 1.
    pub fn is_none(&self) -> bool {
        self.gains.iter().all(|&gain| gain == 1.0)
    }

    /// What was found and corrected in the image as a whole.
    pub fn findings(&self) -> &[Finding] {
        &self.findings
    }

    /// Corrects one pixel's count in each exposure. Those of blank frames become NaN, and a spike
    /// becomes the level around it.
    pub fn apply(&self, counts: &mut [f32]) -> Outliers {
        for (count, &gain) in counts.iter_mut().zip(&self.gains) {
            *count = if gain == 0.0 { f32::NAN } else { *count };
        }
        if is_constant(counts) {
            return Outliers::default();
        }
        let excess = (self.modulation).and_then(|usual| usual.excess(counts, self.dark.into()));
        let dark = self.dark + excess.unwrap_or(0.0) as f32;
        self.scale(counts, dark);
        let mend = |limits: &Limits| limits.mend(counts, dark);
        Outliers {
            spikes: self.limits.as_ref().map(mend).unwrap_or_default(),
            is_hot: excess.is_some(),
        }
    }

    fn scale(&self, counts: &mut [f32], dark: f32) {
        if self.is_scaled {
            for (count, gain) in counts.iter_mut().zip(&self.gains) {
                *count = dark + (*count - dark) * gain;
            }
        }
    }

    /// The pixels in which [`apply`](Self::apply) may find a spike, among raw counts indexed
    /// `(exposure, pixel)`. Counts that are no numbers hide their pixel.
    pub fn suspects(&self, counts: &[f32], pixels: usize) -> Vec<usize> {
        let Some(limits) = &self.limits else {
            return Vec::new();
        };
        let frames = counts.chunks_exact(pixels).zip(&self.gains);
        let frames = frames
            .zip(&limits.spike)
            .filter(|((_, gain), _)| **gain > 0.0);
        let share = (frames.clone().count() as f32).recip();
        let (mut levels, mut excess) = (vec![0.0; pixels], vec![0.0; pixels]);
        for ((frame, gain), _) in frames.clone() {
            for (level, count) in levels.iter_mut().zip(frame) {
                *level += (count - self.dark) * (gain * share);
            }
        }
        for ((frame, gain), [a, b]) in frames {
            for ((most, level), count) in excess.iter_mut().zip(&levels).zip(frame) {
                let own: f32 = (count - self.dark) * gain - level - a * f32::abs(*level) - b;
                *most = if own > *most { own } else { *most };
            }
        }
        (0..pixels).filter(|&pixel| excess[pixel] > 0.0).collect()
    }
}
