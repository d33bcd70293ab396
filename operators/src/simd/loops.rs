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

/// Runs `work`, which must be `#[inline(always)]`, compiled for the [chosen](Simd::choose) vectors.
#[inline(always)]
pub(crate) fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    instructions().dispatch(work)
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::mem::discriminant;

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
