//! What a pass over all counts finds: the highest, and the samples and pixels that measured nothing.

use fti_operators::internal::extremes;

/// Fewer equal counts than this may be chance, and make no dead pixel.
const TELLING_FRAMES: usize = 8;

/// Some samples, and how many pixels they are in.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Tally {
    pub(super) samples: u64,
    pub(super) pixels: u64,
}

impl Tally {
    fn of_pixel(samples: usize) -> Self {
        Self {
            samples: samples as u64,
            pixels: u64::from(samples > 0),
        }
    }

    fn with(self, other: Self) -> Self {
        Self {
            samples: self.samples + other.samples,
            pixels: self.pixels + other.pixels,
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Census {
    /// The highest count, or 0, and where it stands.
    pub(super) highest: f32,
    pub(super) at_highest: Tally,
    /// The level that was known before the pass, and the counts that reach it or are no numbers.
    level: Option<f32>,
    beyond_level: Tally,
    pub(super) dead_pixels: u64,
}

impl Census {
    /// Of counts indexed `(exposure, pixel)`.
    pub(super) fn of(counts: &[f32], pixels: usize, level: Option<f32>) -> Self {
        let (limit, exposures) = (level.unwrap_or(f32::INFINITY), counts.len() / pixels);
        let own = |pixel: usize| counts[pixel..].iter().copied().step_by(pixels);
        let [lowest, mut highest] = extremes(counts, pixels);
        let mut census = Self {
            level,
            ..Self::default()
        };
        for (pixel, (low, high)) in lowest.iter().zip(&mut highest).enumerate() {
            if low == high && exposures >= TELLING_FRAMES {
                census.dead_pixels += 1;
            } else if high.max(-low) >= limit {
                let missing = own(pixel).filter(|count| count.is_nan() || count.abs() >= limit);
                census.beyond_level = census.beyond_level.with(Tally::of_pixel(missing.count()));
            }
            if high.is_infinite() {
                *high = own(pixel)
                    .filter(|count| count.is_finite())
                    .fold(0.0, f32::max);
            }
        }
        census.highest = highest.iter().copied().fold(0.0, f32::max);
        for pixel in (0..pixels).filter(|&pixel| highest[pixel] == census.highest) {
            let equal = own(pixel).filter(|&count| count == census.highest);
            census.at_highest = census.at_highest.with(Tally::of_pixel(equal.count()));
        }
        census
    }

    pub(super) fn with(self, other: Self) -> Self {
        let highest = self.highest.max(other.highest);
        let tops = [self, other]
            .into_iter()
            .filter(|own| own.highest == highest);
        Self {
            highest,
            at_highest: tops.fold(Tally::default(), |sum, own| sum.with(own.at_highest)),
            level: self.level.or(other.level),
            beyond_level: self.beyond_level.with(other.beyond_level),
            dead_pixels: self.dead_pixels + other.dead_pixels,
        }
    }

    /// The samples that were not measured, once the level of saturation is settled.
    pub(super) fn unmeasured(&self, saturation: Option<f32>) -> Tally {
        match saturation == Some(self.highest) && saturation != self.level {
            true => self.beyond_level.with(self.at_highest),
            false => self.beyond_level,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ceiling_that_shows_late_counts_with_what_is_no_number() {
        let mut counts =
            Vec::from_iter((0..40).map(|at| if at % 4 == 3 { 7.0 } else { at as f32 }));
        (counts[0], counts[4], counts[5]) = (255.0, 255.0, f32::NAN);
        let census = Census::default().with(Census::of(&counts, 4, Some(65535.0)));
        assert_eq!((census.highest, census.dead_pixels), (255.0, 1));
        let found = [65535.0, 255.0].map(|level| census.unmeasured(Some(level)));
        assert_eq!(found.map(|own| (own.samples, own.pixels)), [(1, 1), (3, 2)]);
    }
}
