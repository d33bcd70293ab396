//! The two x86 operations that pulp has no portable name for.
//!
//! Each takes a register `R` of lanes `T`, and answers `None` where the plain code must serve.

use bytemuck::{Pod, cast};
use pulp::x86::{V3, V4};
use std::any::Any;

#[inline(always)]
fn token<Wanted: Copy + 'static>(simd: &dyn Any) -> Option<Wanted> {
    simd.downcast_ref().copied()
}

/// `1/√value` to 14 bits with AVX-512, and to 11 with AVX2.
#[inline(always)]
pub(super) fn rsqrt<S: pulp::Simd, T, R: Pod>(simd: S, value: R) -> Option<R> {
    match (token::<V4>(&simd), token::<V3>(&simd), size_of::<T>()) {
        (Some(simd), _, 4) => Some(cast(simd.avx512f._mm512_rsqrt14_ps(cast(value)))),
        (Some(simd), _, _) => Some(cast(simd.avx512f._mm512_rsqrt14_pd(cast(value)))),
        (_, Some(simd), 4) => Some(cast(simd.avx._mm256_rsqrt_ps(cast(value)))),
        _ => None,
    }
}

/// See [`Vector::trade`](super::Vector::trade).
#[inline(always)]
pub(super) fn trade<S: pulp::Simd, T, R: Pod, const STEP: usize>(
    simd: S,
    a: R,
    b: R,
) -> Option<(R, R)> {
    if let Some(simd) = token::<V4>(&simd) {
        let [low, high] = const { sources(STEP * size_of::<T>() / 4) };
        let low = simd
            .avx512f
            ._mm512_permutex2var_ps(cast(a), cast(low), cast(b));
        let high = simd
            .avx512f
            ._mm512_permutex2var_ps(cast(a), cast(high), cast(b));
        return Some((cast(low), cast(high)));
    }
    let avx = token::<V3>(&simd)?.avx;
    let (a, b) = (cast(a), cast(b));
    let (low, high) = match STEP * size_of::<T>() {
        4 => (
            avx._mm256_blend_ps::<0xAA>(a, avx._mm256_moveldup_ps(b)),
            avx._mm256_blend_ps::<0xAA>(avx._mm256_movehdup_ps(a), b),
        ),
        8 => (
            avx._mm256_shuffle_ps::<0x44>(a, b),
            avx._mm256_shuffle_ps::<0xEE>(a, b),
        ),
        _ => (
            avx._mm256_permute2f128_ps::<0x20>(a, b),
            avx._mm256_permute2f128_ps::<0x31>(a, b),
        ),
    };
    Some((cast(low), cast(high)))
}

/// For each 32-bit word of the two results, its place among the 32 words of the two inputs.
const fn sources(step: usize) -> [[u32; 16]; 2] {
    let mut table = [[0; 16]; 2];
    let mut i = 0;
    while i < 16 {
        let input = if i & step == 0 { 0 } else { 16 };
        table[0][i] = (input + (i & !step)) as u32;
        table[1][i] = (input + (i | step)) as u32;
        i += 1;
    }
    table
}
