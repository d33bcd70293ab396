//! Whether a scan steps evenly, whatever its order, its repeats and the errors of its stage.

/// Positions closer than this share of a typical gap are visits to the same place.
const SAME_PLACE: f64 = 0.4;
/// No gap of an even scan is more typical gaps than this: one frame may be missing.
const WIDEST_GAP: f64 = 2.5;
/// The share of the gaps that may lie beyond 1.5 typical ones. A stage that errs by up to half a
/// step has 12 % there.
const WIDE_SHARE: f64 = 0.2;
/// The fewest places that can be called even.
const LEAST_PLACES: usize = 4;

/// The mean gap between the places of an even scan, or `None` if it has real gaps.
pub fn even_spacing(positions: &[f64]) -> Option<f64> {
    let mut sorted = positions.to_vec();
    sorted.sort_by(f64::total_cmp);
    let places = repeated_places(&sorted).unwrap_or_else(|| {
        sorted.dedup();
        sorted
    });
    let gaps = sorted_gaps(&places);
    let typical = *gaps.get(gaps.len() / 2)?;
    let wide = gaps.iter().filter(|&&gap| gap > 1.5 * typical).count();
    let is_even = places.len() >= LEAST_PLACES
        && gaps[gaps.len() - 1] < WIDEST_GAP * typical
        && wide as f64 <= WIDE_SHARE * gaps.len() as f64;
    // A gap is as inexact as two readings, so a line is fitted through all places. Only where the
    // stage is exact can a wide gap be told for a missing frame.
    let is_exact = |gap: &f64| (gap / typical - (gap / typical).round()).abs() < SAME_PLACE / 2.0;
    let counts_gaps = gaps.iter().all(is_exact);
    let mut numbers = vec![0.0];
    for pair in places.windows(2) {
        let steps = ((pair[1] - pair[0]) / typical).round();
        numbers.push(numbers[numbers.len() - 1] + if counts_gaps { steps } else { 1.0 });
    }
    let middle = numbers.iter().sum::<f64>() / numbers.len() as f64;
    let moment = |values: &[f64]| -> f64 {
        let terms = numbers.iter().zip(values);
        terms
            .map(|(n, value)| (n - middle) * (value - values[0]))
            .sum()
    };
    is_even.then(|| moment(&places) / moment(&numbers))
}

fn sorted_gaps(sorted: &[f64]) -> Vec<f64> {
    let mut gaps: Vec<f64> = sorted.windows(2).map(|pair| pair[1] - pair[0]).collect();
    gaps.sort_by(f64::total_cmp);
    gaps
}

/// The mean of each cluster of positions, if most clusters were visited equally often, and more
/// than once.
fn repeated_places(sorted: &[f64]) -> Option<Vec<f64>> {
    // However many visits there are, the gaps between places make up most of the span.
    let (gaps, mut covered) = (sorted_gaps(sorted), 0.0);
    let half = gaps.iter().sum::<f64>() / 2.0;
    let typical = gaps.iter().find(|&&gap| {
        covered += gap;
        covered >= half
    })?;
    let clusters: Vec<&[f64]> = (sorted.chunk_by(|a, b| b - a < SAME_PLACE * typical)).collect();
    let visits = (sorted.len() as f64 / clusters.len() as f64).round() as usize;
    let usual = clusters.iter().filter(|own| own.len() == visits).count();
    let mean = |own: &&[f64]| own.iter().sum::<f64>() / own.len() as f64;
    if visits < 2 {
        return None;
    }
    if usual + 2 >= clusters.len() {
        return Some(clusters.iter().map(mean).collect());
    }
    // A stage that errs by much joins or splits a few clusters, but keeps the places in order.
    let mut sizes: Vec<usize> = clusters.iter().map(|own| own.len()).collect();
    sizes.sort_unstable();
    let visits = sizes[sizes.len() / 2];
    let usual = sizes.iter().filter(|&&size| size == visits).count();
    (visits > 1 && 4 * usual >= 3 * sizes.len())
        .then(|| sorted.chunks(visits).map(|own| mean(&own)).collect())
}

/// The exposures of each sweep in one direction, by rising position.
pub(super) fn sweeps(positions: &[f64], gap: f64) -> Vec<Vec<usize>> {
    let (mut sweeps, mut direction) = (vec![vec![0]], 0.0);
    for at in 1..positions.len() {
        let step = positions[at] - positions[at - 1];
        let is_move = step.abs() > SAME_PLACE * gap;
        let is_jump = step.abs() > WIDEST_GAP * gap;
        if is_jump || is_move && step * direction < 0.0 {
            sweeps.push(Vec::new());
        }
        if is_move {
            direction = if is_jump { 0.0 } else { step };
        }
        sweeps.last_mut().expect("one sweep").push(at);
    }
    for sweep in &mut sweeps {
        sweep.sort_by(|&a, &b| positions[a].total_cmp(&positions[b]));
    }
    sweeps
}
