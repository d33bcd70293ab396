//! The colours and the contrast in which planes are shown.

use super::Planes;

/// Red, green and blue, from 0 to 1.
pub(super) type Colour = [f32; 3];

/// Roughly how light of each wavelength looks.
const RAINBOW: [(f64, Colour); 7] = [
    (380.0, [0.3, 0.0, 1.0]),
    (450.0, [0.0, 0.0, 1.0]),
    (490.0, [0.0, 0.7, 0.7]),
    (520.0, [0.0, 1.0, 0.0]),
    (575.0, [0.8, 0.7, 0.0]),
    (620.0, [1.0, 0.0, 0.0]),
    (780.0, [1.0, 0.0, 0.0]),
];
/// Colours that are easily told apart, each with the emission that microscopists use it for:
/// blue, cyan, green, yellow, red and, for far red, magenta.
const DISTINCT: [(f64, Colour); 6] = [
    (450.0, [0.0, 0.4, 1.0]),
    (485.0, [0.0, 1.0, 1.0]),
    (520.0, [0.0, 1.0, 0.0]),
    (565.0, [1.0, 0.8, 0.0]),
    (610.0, [1.0, 0.0, 0.0]),
    (670.0, [1.0, 0.0, 1.0]),
];
/// The order in which maps without a wavelength take them. Green and magenta suit most eyes.
const PREFERRED: [usize; 6] = [2, 5, 0, 3, 1, 4];
/// One pixel in so many is brighter than white, so that spikes do not set the contrast.
const CLIPPED_ONE_IN: usize = 500;
/// At most this share of full brightness goes to a map's median pixel.
const BACKGROUND: f32 = 0.25;
/// A peak stands out by at least this share of the highest.
const MIN_PROMINENCE: f32 = 0.05;

/// Black outside the visible.
pub(super) fn rainbow(wavelength_nm: f64) -> Colour {
    let spans = |pair: &&[(f64, Colour)]| (pair[0].0..=pair[1].0).contains(&wavelength_nm);
    let Some(&[(from, low), (to, high)]) = RAINBOW.windows(2).find(spans) else {
        return [0.0; 3];
    };
    let share = ((wavelength_nm - from) / (to - from)) as f32;
    [0, 1, 2].map(|part| low[part] + share * (high[part] - low[part]))
}

/// A colour of its own for each emission peak, in their order and as near to each as can be.
pub(super) fn distinct(peaks_nm: &[Option<f64>]) -> Vec<Colour> {
    let count = peaks_nm.len();
    let Some(peaks_nm) = peaks_nm.iter().copied().collect::<Option<Vec<f64>>>() else {
        return match PREFERRED.get(..count) {
            Some(preferred) => preferred.iter().map(|&at| DISTINCT[at].1).collect(),
            None => (0..count).map(|rank| spread(rank, count)).collect(),
        };
    };
    let mut order: Vec<usize> = (0..count).collect();
    order.sort_by(|&a, &b| peaks_nm[a].total_cmp(&peaks_nm[b]));
    let choices = (0u32..1 << DISTINCT.len()).filter(|bits| bits.count_ones() as usize == count);
    let chosen = |bits: u32| (0..DISTINCT.len()).filter(move |at| bits >> at & 1 == 1);
    let cost = |&bits: &u32| -> f64 {
        let pairs = chosen(bits).zip(&order);
        pairs
            .map(|(at, &dye)| (DISTINCT[at].0 - peaks_nm[dye]).powi(2))
            .sum()
    };
    let best = choices.min_by(|a, b| cost(a).total_cmp(&cost(b)));
    let mut colours = vec![[0.0; 3]; count];
    for (rank, &dye) in order.iter().enumerate() {
        let own = best.and_then(|bits| chosen(bits).nth(rank));
        colours[dye] = own.map_or_else(|| spread(rank, count), |at| DISTINCT[at].1);
    }
    colours
}

/// One of more colours than [`DISTINCT`] has, evenly spaced along them.
fn spread(rank: usize, count: usize) -> Colour {
    let at = (rank * (DISTINCT.len() - 1)) as f32 / (count - 1) as f32;
    let (low, high) = (DISTINCT[at as usize].1, DISTINCT[at.ceil() as usize].1);
    [0, 1, 2].map(|part| low[part] + at.fract() * (high[part] - low[part]))
}

pub(super) fn bytes(colour: Colour) -> [u8; 3] {
    colour.map(|part| (255.0 * part).round() as u8)
}

/// The value that is shown as full brightness. It is positive unless none of the values is.
pub(super) fn white(values: impl Iterator<Item = f32>) -> f32 {
    let mut values: Vec<f32> = values
        .filter(|value| value.is_finite())
        .chain([0.0])
        .collect();
    let clipped = values.len() / CLIPPED_ONE_IN;
    let (above, &mut white, _) = values.select_nth_unstable_by(clipped, |a, b| b.total_cmp(a));
    match white > 0.0 {
        true => white,
        false => above.iter().copied().fold(0.0, f32::max),
    }
}

/// The same for one of several planes that are added up. A dye that is everywhere stays dim, since it
/// would hide the others.
pub fn white_among_others(values: &[f32]) -> f32 {
    let mut finite: Vec<f32> = values
        .iter()
        .copied()
        .filter(|value| value.is_finite())
        .collect();
    finite.push(0.0);
    let middle = (finite.len() - 1) / 2;
    let median = *finite.select_nth_unstable_by(middle, f32::total_cmp).1;
    white(finite.into_iter()).max(median / BACKGROUND)
}

impl Planes {
    /// The red, green and blue in which each map is shown. The planes of a spectrum have none.
    pub fn colours(&self) -> Vec<[u8; 3]> {
        self.map_colours()
            .into_iter()
            .flatten()
            .map(bytes)
            .collect()
    }

    /// A colour for each map, or `None` for the planes of a spectrum.
    pub(super) fn map_colours(&self) -> Option<Vec<Colour>> {
        let peaks: Vec<_> = (0..self.count()).map(|at| self.wavelength_nm(at)).collect();
        self.axis().is_none().then(|| distinct(&peaks))
    }

    /// The planes to show at first, with their colours: all maps, or the peaks of a spectrum.
    /// `whites` has the brightness of each plane.
    pub(super) fn shown(&self, whites: &[f32]) -> Vec<(usize, Colour)> {
        if let Some(colours) = self.map_colours() {
            return colours.into_iter().enumerate().collect();
        }
        // Bin 0 holds the DC level, and no dye.
        let is_dc = |plane: usize| self.axis().is_some_and(|(_, values)| values[plane] == 0.0);
        let height = |(plane, &white): (usize, &f32)| if is_dc(plane) { 0.0 } else { white };
        let peaks = peaks(&whites.iter().enumerate().map(height).collect::<Vec<_>>());
        let wavelengths: Vec<_> = peaks.iter().map(|&at| self.wavelength_nm(at)).collect();
        peaks.into_iter().zip(distinct(&wavelengths)).collect()
    }
}

/// The most prominent peaks: those that stand highest above the dip towards any higher one.
fn peaks(heights: &[f32]) -> Vec<usize> {
    let prominence = |at: usize| {
        let dip = |side: &mut dyn Iterator<Item = &f32>, is_higher: fn(&f32, &f32) -> bool| {
            let mut lowest = heights[at];
            for other in side {
                if is_higher(other, &heights[at]) {
                    return lowest;
                }
                lowest = lowest.min(*other);
            }
            0.0
        };
        // Of a plateau, only the first plane counts.
        let left = dip(&mut heights[..at].iter().rev(), f32::ge);
        heights[at] - left.max(dip(&mut heights[at + 1..].iter(), f32::gt))
    };
    let mut peaks: Vec<(usize, f32)> = (0..heights.len()).map(|at| (at, prominence(at))).collect();
    peaks.sort_by(|a, b| b.1.total_cmp(&a.1));
    let least = MIN_PROMINENCE * peaks[0].1;
    let kept = peaks.iter().take(DISTINCT.len()).enumerate();
    let kept = kept.filter(|&(rank, &(_, prominence))| rank == 0 || prominence > least);
    kept.map(|(_, &(at, _))| at).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dyes_get_their_usual_colours_and_never_share_one() {
        let usual = distinct(&[Some(671.0), Some(461.0), Some(519.0)]);
        assert_eq!(usual, [5, 0, 2].map(|at| DISTINCT[at].1));
        for count in 1..20 {
            for peak in [Some(520.0), None] {
                let colours = distinct(&vec![peak; count]);
                assert!((1..count).all(|at| !colours[..at].contains(&colours[at])));
            }
        }
    }

    #[test]
    fn neither_a_spike_nor_an_even_dye_sets_the_contrast() {
        let mut values = [[0.0; 900].as_slice(), &[2.0; 99], &[1e6]].concat();
        assert_eq!(white_among_others(&values), 2.0);
        values[..900].fill(1.5);
        assert_eq!(white_among_others(&values), 6.0);
    }

    #[test]
    fn ripples_and_plateaus_are_no_further_peaks() {
        let heights = [0.0, 4.0, 4.0, 1.0, 9.8, 9.7, 10.0, 2.0, 2.1, 0.0, 3.0];
        assert_eq!(peaks(&heights), [6, 1, 10]);
    }
}
