//! The flat field and the background, which are taken out as the counts are read:
//!
//! `count ← dark level + (count − background) / flat`.
//!
//! Without a background, it is the pixel's dark count. `flat` is the pixel's mean in the flat field,
//! less its dark count, over the mean of that in all pixels.

use super::ImportOptions;
use super::frames::{Frames, finite_mean};
use crate::error::ensure;
use crate::{Location, Result};
use fti_operators::acquisition::Window;

/// A pixel with less of the mean flat field would only amplify noise, and counts as dead.
const LEAST_FLAT: f64 = 0.05;

pub(super) struct Levelling {
    background: Option<Frames>,
    /// With its mean above the dark level.
    flat: Option<(Frames, f64)>,
    dark: Option<Frames>,
    dark_level: f64,
    /// A saturated count cannot be corrected, and becomes NaN.
    saturation: f32,
}

impl Levelling {
    /// `None` if the options name neither.
    pub(super) fn open(
        frames: &Frames,
        options: &ImportOptions,
        dark_level: f64,
    ) -> Result<Option<Self>> {
        if options.background.is_none() && options.flat_field.is_none() {
            return Ok(None);
        }
        let beside = |name: &Option<String>| {
            let open = |name| frames.open_beside(&Location::parse(name)?, options);
            name.as_deref().map(open).transpose()
        };
        let (background, own) = (beside(&options.background)?, frames.sequence.exposures());
        let count = (background.as_ref()).map_or(1, |other| other.sequence.exposures());
        ensure!(
            count == 1 || count == own,
            "{}: has {count} frames, but a --background needs one, or one for each of the scan's {own}",
            options.background.as_deref().unwrap_or_default()
        );
        let with_mean = |flat: Frames| -> Result<_> {
            let light = flat.mean()? - dark_level;
            ensure!(
                light > 0.0,
                "{}: a --flat-field must be brighter than the dark level of {dark_level:.1}",
                options.flat_field.as_deref().unwrap_or_default()
            );
            Ok((flat, light))
        };
        let saturation = options
            .saturation
            .map_or_else(|| frames.ceiling(), |level| Ok(Some(level)))?;
        Ok(Some(Self {
            background,
            flat: beside(&options.flat_field)?.map(with_mean).transpose()?,
            dark: beside(&options.dark)?,
            dark_level,
            saturation: saturation.unwrap_or(f32::INFINITY),
        }))
    }

    /// Corrects the counts of a window, indexed `(exposure, row, col)`.
    pub(super) fn apply(&self, window: &Window, counts: &mut [f32]) -> Result<()> {
        let pixels = window.shape().pixels();
        let darks =
            (self.dark.as_ref()).map_or(Ok(vec![0.0; pixels]), |dark| means(dark, window))?;
        let mut gains = vec![1.0; pixels];
        if let Some((flat, light)) = &self.flat {
            for ((gain, own), dark) in gains.iter_mut().zip(means(flat, window)?).zip(&darks) {
                let share = f64::from(own - dark) / light;
                *gain = if share >= LEAST_FLAT {
                    share.recip() as f32
                } else {
                    f32::NAN
                };
            }
        }
        let backgrounds =
            (self.background.as_ref()).map_or(Ok(darks), |own| own.by_frame(window))?;
        for (frame, background) in counts
            .chunks_mut(pixels)
            .zip(backgrounds.chunks(pixels).cycle())
        {
            for ((count, background), gain) in frame.iter_mut().zip(background).zip(&gains) {
                *count = match count.abs() < self.saturation {
                    true => self.dark_level as f32 + (*count - background) * gain,
                    false => f32::NAN,
                };
            }
        }
        Ok(())
    }
}

/// Each pixel's mean, read a row at a time since the stack may be far longer than the scan.
fn means(frames: &Frames, window: &Window) -> Result<Vec<f32>> {
    let mut means = Vec::new();
    for row in window.rows.clone() {
        let (rows, cols) = (row..row + 1, window.cols.clone());
        let counts = frames.by_pixel(&Window { rows, cols })?;
        let pixels = counts.chunks(frames.sequence.exposures());
        means.extend(pixels.map(|own| finite_mean(own) as f32));
    }
    Ok(means)
}
