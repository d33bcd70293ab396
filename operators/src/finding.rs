//! What a job noticed about its data, as values that programs can test and people can read.

use crate::named_enum;
use serde::{Deserialize, Serialize};

named_enum! {
    /// What a finding is about.
    pub enum Code {
        /// The dyes faded during the scan.
        Bleaching = "bleaching",
        /// The lamp varied from frame to frame.
        Flicker = "flicker",
        /// The mirror stood off its recorded positions.
        Jitter = "jitter",
        /// The specimen moved.
        Drift = "drift",
        /// Spikes or hot pixels.
        Outliers = "outliers",
        /// Samples at the camera's ceiling.
        Saturated = "saturated",
        /// Frames without light among frames with light.
        BlankFrame = "blank_frame",
        /// No frame shows light.
        NoLight = "no_light",
        /// There is light, but it does not change with the mirror's position.
        NoFringes = "no_fringes",
        /// The origin was not found in the data.
        OriginAssumed = "origin_assumed",
        /// There is signal outside the band.
        BandCut = "band_cut",
        /// The samples hold more than the model and the noise explain.
        ModelMismatch = "model_mismatch",
        /// The gridded samples stand only near their recorded positions.
        OffGrid = "off_grid",
        /// The size or the step of the grid was not given, and was chosen to fit the positions.
        GridAssumed = "grid_assumed",
        /// The fringes are centred elsewhere than at the origin that was given.
        OriginConflict = "origin_conflict",
        /// The step that was given is not that of the positions.
        StepConflict = "step_conflict",
        /// The scan samples its band below the Nyquist rate.
        Undersampled = "undersampled",
        /// The reference was shifted or reversed to fit the scan.
        ReferenceAligned = "reference_aligned",
        /// The positions were corrected by the scan of a laser.
        StageErrors = "stage_errors",
        /// Samples beyond the grid were left out.
        BeyondGrid = "beyond_grid",
        /// The scan's last frames were never written.
        StoppedEarly = "stopped_early",
        /// Files or pages beside the frames were not used.
        FilesLeftOut = "files_left_out",
        /// Pixels that never respond.
        DeadPixels = "dead_pixels",
        /// The noise grows with the light.
        ShotNoise = "shot_noise",
        /// The samples show another noise level than was stated.
        NoiseMisstated = "noise_misstated",
        /// Samples that are NaN or null.
        Unmeasured = "unmeasured",
        /// A setting was read off the samples.
        SettingEstimated = "setting_estimated",
        /// Pixels whose samples contradict each other by more than the noise allows.
        Widened = "widened",
        /// Pixels that reached the iteration limit.
        Unconverged = "unconverged",
        /// Pixels that no plausible spectrum fits within the noise.
        Infeasible = "infeasible",
        /// Pixels whose spectra are like no other.
        LonePixels = "lone_pixels",
        /// Another method suits the data better than the one that was asked for.
        PoorMethod = "poor_method",
        /// The result is wholly or partly that of `l1`, since a learned model failed.
        Fallback = "fallback",
        /// The spectra are more negative than their error explains.
        NegativeSpectra = "negative_spectra",
        /// The dyes that were given leave part of the spectra unexplained.
        DyesUnexplained = "dyes_unexplained",
        /// Some of the dyes that were given can hardly be told apart.
        DyesAlike = "dyes_alike",
        /// The spectra were learned together with those of other acquisitions.
        Pooled = "pooled",
        /// Held-out samples are predicted poorly.
        LargeError = "large_error",
        /// Acquisitions of a batch or trials of a sweep ended with an error.
        Failed = "failed",
        /// A message that was stored without a code, and matches none.
        Other = "other",
    }
}

named_enum! {
    /// How far a result can be trusted. Later variants are worse.
    pub enum Verdict {
        /// Nothing is wrong, or all that was wrong was corrected.
        Good = "good",
        /// The result may be usable, but someone should look at it.
        Doubtful = "doubtful",
        /// The result should not be used.
        Bad = "bad",
    }
}

/// One thing that a job noticed.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Finding {
    /// What it is about.
    pub code: Code,
    /// A sentence with the figures, and with the mend if one is needed.
    pub message: String,
    /// The best verdict that a result with this finding can get.
    pub verdict: Verdict,
}

impl Finding {
    /// A finding that allows at best `verdict`. One that is only news, such as a fault that was
    /// corrected, allows [`Verdict::Good`].
    pub fn new(code: Code, verdict: Verdict, message: impl Into<String>) -> Self {
        Self {
            code,
            message: message.into(),
            verdict,
        }
    }

    /// Whether it is a warning, and not only news.
    pub fn needs_attention(&self) -> bool {
        self.verdict > Verdict::Good
    }
}

impl Verdict {
    /// The worst that any of the findings allows.
    pub fn of<'a>(findings: impl IntoIterator<Item = &'a Finding>) -> Self {
        let each = findings.into_iter().map(|finding| finding.verdict);
        each.max().unwrap_or(Self::Good)
    }
}
