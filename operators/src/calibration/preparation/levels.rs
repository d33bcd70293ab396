//! How bright each frame is, against the image `x` of each pixel's mean count:
//!
//! `mean[t] = Σ_p y[t,p] / Σ_p x[p]`, and `slope[t] = cov(y[t,·], x) / var(x)`.
//!
//! Whatever scales the light moves both. An offset that drifts moves only the mean.

use super::sample::{Sample, mean, median};

/// A frame is judged from at least so many pixels, if the sample has them.
const LEAST_PIXELS: usize = 8;
/// From so many pixels on, each frame's highest is left out, since it may be a spike.
const TRIMMED_FROM: f64 = 16.0;
/// The slope is used if a typical frame gives it to within this.
const SLOPE_ERROR: f64 = 0.05;
/// Light is never negative, so a frame below this shows a detector that blocks DC.
const LOWEST_MEAN: f64 = -0.1;

/// One value an exposure, or NaN if it lit too few of the pixels.
pub(super) struct Levels {
    pub(super) mean: Vec<f64>,
    /// `None` if the image has too little structure.
    pub(super) slope: Option<Vec<f64>>,
    /// The standard deviation over the pixels, in counts.
    pub(super) spread: Vec<f64>,
    /// The standard error of a typical `mean`. Infinite if the pixels are too few to tell.
    pub(super) noise: f64,
    /// The mean and the lowest of `x`, above the dark level.
    pub(super) typical: f64,
    pub(super) dimmest: f64,
}

#[derive(Clone, Copy, Default)]
struct Sums {
    count: f64,
    x: f64,
    y: f64,
    xx: f64,
    xy: f64,
    yy: f64,
}

impl Sums {
    fn add(&mut self, (x, y): (f64, f64), sign: f64) {
        self.count += sign;
        self.x += sign * x;
        self.y += sign * y;
        self.xx += sign * x * x;
        self.xy += sign * x * y;
        self.yy += sign * y * y;
    }

    /// The sums of squares and products about the means: of `x`, of both, and of `y`.
    fn centred(&self) -> [f64; 3] {
        [
            self.xx - self.x * self.x / self.count,
            self.xy - self.x * self.y / self.count,
            (self.yy - self.y * self.y / self.count).max(0.0),
        ]
    }

    /// The variance of `y` about its line in `x`.
    fn scatter(&self) -> f64 {
        let [xx, xy, yy] = self.centred();
        (yy - xy * xy / xx.max(f64::MIN_POSITIVE)).max(0.0) / (self.count - 2.0)
    }
}

impl Levels {
    /// `None` unless the counts above `dark` can be light.
    pub(super) fn of(sample: &Sample, dark: f64) -> Option<Self> {
        let image = sample.pixels.iter().map(|counts| mean(counts) - dark);
        let image: Vec<f64> = image.collect();
        let mut sums = vec![Sums::default(); sample.times.len()];
        let mut highest = vec![(0.0, f64::NEG_INFINITY); sums.len()];
        for (counts, &x) in sample.pixels.iter().zip(&image) {
            for ((sums, highest), &count) in sums.iter_mut().zip(&mut highest).zip(counts) {
                let y = f64::from(count) - dark;
                if y.is_finite() {
                    sums.add((x, y), 1.0);
                    if y - x > highest.1 - highest.0 {
                        *highest = (x, y);
                    }
                }
            }
        }
        for (sums, &highest) in sums.iter_mut().zip(&highest) {
            if sums.count >= TRIMMED_FROM {
                sums.add(highest, -1.0);
            }
        }
        let least = LEAST_PIXELS.min(image.len()) as f64;
        let each = |value: &dyn Fn(&Sums) -> f64| -> Vec<f64> {
            let known = |sums: &Sums| (sums.count >= least).then(|| value(sums));
            (sums.iter().map(|sums| known(sums).unwrap_or(f64::NAN))).collect()
        };
        let error = |value: &dyn Fn(&Sums) -> f64| {
            let typical = median(each(value)).filter(|_| image.len() >= LEAST_PIXELS);
            typical.map_or(f64::INFINITY, f64::sqrt)
        };
        let slope_error = error(&|sums| sums.scatter() / sums.centred()[0]);
        let this = Self {
            mean: each(&|sums| sums.y / sums.x),
            slope: (slope_error < SLOPE_ERROR)
                .then(|| each(&|sums| sums.centred()[1] / sums.centred()[0])),
            spread: each(&|sums| (sums.centred()[2] / sums.count).sqrt()),
            noise: error(&|sums| sums.scatter() * sums.count / (sums.x * sums.x)),
            typical: image.iter().sum::<f64>() / image.len() as f64,
            dimmest: image.iter().copied().fold(f64::INFINITY, f64::min),
        };
        let is_light = this.typical > 0.0 && !this.mean.iter().any(|&mean| mean < LOWEST_MEAN);
        is_light.then_some(this)
    }
}
