//! The rig from which the fit starts: a perfect one, with a first guess of the camera's offset.

use super::{Blur, Frame, Noise, Rig};
use crate::acquisition::{Recording, Schedule, Scheme};
use crate::methods::physical::Knowledge;
use crate::methods::physical::pixels::Sheet;
use crate::methods::physical::statistics::{mean, quantile};

/// Until residuals are known, a sample is taken to err by this share of the unit and of its light.
const FIRST_ERROR: f64 = 0.1;

impl Rig {
    pub(crate) fn start(known: &Knowledge, schedule: &Schedule, patches: &[&Recording]) -> Self {
        let exposures = schedule.exposures();
        let times = || exposures.iter().map(|exposure| exposure.time_s);
        let (first, last) = (
            times().fold(f64::MAX, f64::min),
            times().fold(f64::MIN, f64::max),
        );
        let frame = |exposure: usize| Frame {
            exposure,
            position: exposures[exposure].position,
            time: match last > first {
                true => (exposures[exposure].time_s - first) / (last - first),
                false => exposure as f64 / exposures.len() as f64,
            },
            dose: 0.0,
            shift: [0.0; 2],
        };
        let mut frames: Vec<_> = (0..exposures.len()).map(frame).collect();
        frames.sort_by(|a, b| a.time.total_cmp(&b.time));

        let counts = || {
            patches
                .iter()
                .flat_map(|patch| patch.counts())
                .map(|&count| f64::from(count))
                .filter(|count| count.is_finite())
        };
        let level = mean(counts());
        let spread = mean(counts().map(|count| (count - level).abs()));
        let unit = if spread > 0.0 {
            spread.log2().ceil().exp2()
        } else {
            1.0
        };
        let mut rig = Self {
            image: known.image.clone(),
            frames,
            exposure_dose: 0.0,
            unit,
            saturation: known.saturation,
            offset: known.dark_level.unwrap_or(0.0) / unit,
            noise: Noise {
                dark: FIRST_ERROR.powi(2),
                gain: 0.0,
                blurred: 0.0,
                relative_squared: FIRST_ERROR.powi(2),
            },
            tilt: [0.0; 3],
            sharpness: 0.0,
            blur: (schedule.scheme() == Scheme::Si).then(Blur::none),
        };
        rig.count_doses(schedule);
        rig
    }

    /// Sets the doses from the frames that are in use.
    pub(crate) fn count_doses(&mut self, schedule: &Schedule) {
        let mut shares = vec![f64::from(schedule.lit().is_none()); schedule.exposures().len()];
        let per_pixel = (self.image.shape().pixels() as f64).recip();
        for &[row, col, exposure] in schedule.lit().unwrap_or_default() {
            shares[exposure as usize] += per_pixel * f64::from(self.image.contains(row, col));
        }
        let total: f64 = self.frames.iter().map(|frame| shares[frame.exposure]).sum();
        self.exposure_dose = total.max(per_pixel).recip();
        let mut dose = 0.0;
        for frame in &mut self.frames {
            let step = shares[frame.exposure] * self.exposure_dose;
            (frame.dose, dose) = (dose + 0.5 * step, dose + step);
        }
    }

    /// Under SI the offset is the usual count of a dark sample. Under CI it is the mean count at
    /// which a pixel would no longer follow the mean pixel's ups and downs. Returns its bounds.
    pub(crate) fn guess_offset(&mut self, sheets: &[Sheet]) -> [f64; 2] {
        let pixels = || {
            sheets
                .iter()
                .flat_map(|sheet| sheet.layout.places().map(move |place| (sheet, place)))
        };
        if self.blur.is_some() {
            let samples = pixels()
                .step_by(7)
                .flat_map(|(sheet, place)| sheet.series(place));
            self.offset = quantile(samples, 0.1);
            return [f64::MIN, f64::MAX];
        }
        let series: Vec<Vec<f64>> = pixels()
            .map(|(sheet, place)| sheet.series(place).collect())
            .collect();
        let series: Vec<_> = series
            .into_iter()
            .filter(|series| {
                series
                    .iter()
                    .all(|&count| count < f64::from(self.ceiling()))
            })
            .collect();
        let curve: Vec<f64> = (0..self.frames.len())
            .map(|t| mean(series.iter().map(|series| series[t])))
            .collect();
        let level = mean(curve.iter().copied());
        let swing = mean(curve.iter().map(|value| (value - level).powi(2)));
        let point = |series: &Vec<f64>| {
            let follows = mean(
                series
                    .iter()
                    .zip(&curve)
                    .map(|(count, value)| count * (value - level)),
            ) / swing;
            (mean(series.iter().copied()), follows)
        };
        let points: Vec<_> = series.iter().map(point).collect();
        // The means are nearly free of noise, so they are the regressor. The mean pixel follows by 1.
        let slope = mean(points.iter().map(|(own, follows)| (own - level) * follows))
            / mean(points.iter().map(|(own, _)| (own - level).powi(2)));
        let darkest = quantile(points.iter().map(|point| point.0), 0.01);
        let guess = level - slope.recip();
        self.offset = if slope > 0.0 && guess < 0.5 * (darkest + level) {
            guess.min(darkest).max(0.0)
        } else {
            0.0
        };
        // An empty part of the image is darker than the offset by its noise, which this allows for.
        let most = quantile(points.iter().map(|point| point.0), 0.05);
        [(2.0 * darkest).min(0.0), (most + 0.1 * most.abs()).max(0.0)]
    }
}
