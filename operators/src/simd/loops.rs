//! Plain loops that the compiler vectorises, with the instructions that `--simd` chose.
//!
//! Their results do not depend on the choice, since the compiler neither reorders nor fuses
//! floating-point operations. So it is kept for the thread, and not passed to every small kernel.

use super::Simd;
use std::cell::Cell;

thread_local! {
    static CHOSEN: Cell<Simd> = const { Cell::new(Simd::Auto) };
}

/// Holds a choice for this thread. When it is dropped, the one before holds again.
#[must_use]
pub(crate) struct Choice(Simd);

impl Simd {
    /// A method calls this with its settings' choice before it runs any [`vectorised`] loop.
    pub(crate) fn choose(self) -> Choice {
        Choice(CHOSEN.replace(self))
    }
}

impl Drop for Choice {
    fn drop(&mut self) {
        CHOSEN.set(self.0);
    }
}

fn instructions() -> pulp::Arch {
    match CHOSEN.get() {
        Simd::Portable => pulp::Arch::Scalar,
        #[cfg(target_arch = "x86_64")]
        Simd::Avx2 => pulp::x86::V3::try_new().map_or(pulp::Arch::Scalar, pulp::Arch::V3),
        // The others are each the widest of their processor.
        _ => pulp::Arch::new(),
    }
}

/// Runs `work`, which must be `#[inline(always)]`, compiled for the chosen vectors.
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    instructions().dispatch(work)
}

/// The sums of some `terms` over the entries of equally long lists. The compiler may not reorder a
/// plain sum, so each is kept in as many parts as the widest vector has lanes.
#[inline(always)]
#[expect(clippy::needless_range_loop, reason = "each index is into every list")]
pub(crate) fn sums<T: Copy, const LISTS: usize, const TERMS: usize>(
    lists: [&[T]; LISTS],
    terms: impl Fn([T; LISTS]) -> [f64; TERMS],
) -> [f64; TERMS] {
    use std::array::from_fn;
    const PARTS: usize = 8;
    let len = lists[0].len();
    let groups: [&[[T; PARTS]]; LISTS] = from_fn(|list| &lists[list].as_chunks().0[..len / PARTS]);
    let mut parts = [[0.0; PARTS]; TERMS];
    for at in 0..len / PARTS {
        let group: [[T; PARTS]; LISTS] = from_fn(|list| groups[list][at]);
        for part in 0..PARTS {
            let own = terms(from_fn(|list| group[list][part]));
            (0..TERMS).for_each(|term| parts[term][part] += own[term]);
        }
    }
    // Kept in memory, the parts are added as whole vectors above.
    let mut totals = std::hint::black_box(parts).map(|parts| parts.iter().sum::<f64>());
    for at in len - len % PARTS..len {
        let own = terms(from_fn(|list| lists[list][at]));
        (0..TERMS).for_each(|term| totals[term] += own[term]);
    }
    totals
}

/// The nearest whole number, and the even one at a tie. Unlike `round_ties_even`, it is no call
/// on any processor.
#[inline(always)]
pub fn rounded(value: f64) -> f64 {
    /// From here on, every number is whole. So adding it rounds, and taking it off again is exact.
    const WHOLE: f64 = (1u64 << 52) as f64;
    let size = value.abs();
    let whole = if size < WHOLE {
        size + WHOLE - WHOLE
    } else {
        size
    };
    whole.copysign(value)
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::mem::discriminant;

    #[test]
    fn sums_and_rounding_match_the_plain_ones() {
        let values = Vec::from_iter((-9..12).map(|at| f64::from(at) / 2.0));
        for list in (0..values.len()).map(|len| &values[..len]) {
            let plain = [list.iter().sum(), list.iter().map(|x| x * x).sum::<f64>()];
            assert_eq!(sums([list, list], |[a, b]| [a, a * b]), plain);
        }
        for value in values
            .into_iter()
            .chain([0.49, -4.5e15, 9.1e15, f64::INFINITY])
        {
            assert_eq!(rounded(value).to_bits(), value.round_ties_even().to_bits());
        }
    }

    #[test]
    fn each_choice_has_its_own_instructions_while_it_is_held() {
        let widest = discriminant(&instructions());
        let mut seen = Vec::new();
        for simd in Simd::available() {
            let _choice = simd.choose();
            assert!(!seen.contains(&discriminant(&instructions())), "{simd}");
            seen.push(discriminant(&instructions()));
        }
        assert_eq!([seen[0], discriminant(&instructions())], [widest; 2]);
    }
}
