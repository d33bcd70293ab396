//! The x86 operations that pulp has no portable name for.
//!
//! Each takes a register `R` of lanes `T`, and answers `None` where the plain code must serve.

use bytemuck::{Pod, cast};
use pulp::x86::{V3, V4};
use std::any::Any;
use std::arch::x86_64::{_mm512_range_pd, _mm512_range_ps};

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

/// `1/value` to 14 bits, where dividing is slow: in single precision with AVX-512.
#[inline(always)]
pub(super) fn recip<S: pulp::Simd, T, R: Pod>(simd: S, value: R) -> Option<R> {
    match (token::<V4>(&simd), size_of::<T>()) {
        (Some(simd), 4) => Some(cast(simd.avx512f._mm512_rcp14_ps(cast(value)))),
        _ => None,
    }
}

/// See [`Vector::clamp`](super::Vector::clamp).
#[inline(always)]
pub(super) fn clamp<S: pulp::Simd, T, R: Pod>(simd: S, value: R, limit: R) -> Option<R> {
    /// The smaller magnitude, with the first operand's sign.
    const MODE: i32 = 0b0010;
    token::<V4>(&simd)?;
    // SAFETY: the token proves that the processor has AVX-512DQ.
    Some(unsafe {
        match size_of::<T>() {
            4 => cast(_mm512_range_ps::<MODE>(cast(value), cast(limit))),
            _ => cast(_mm512_range_pd::<MODE>(cast(value), cast(limit))),
        }
    })
}

/// See [`Vector::partners`](super::Vector::partners).
#[inline(always)]
pub(super) fn partners<S: pulp::Simd, T, R: Pod, const STEP: usize>(
    simd: S,
    value: R,
) -> Option<R> {
    let words = const { sources(STEP * size_of::<T>() / 4) };
    if let Some(simd) = token::<V4>(&simd) {
        return Some(cast(
            simd.avx512f._mm512_permutexvar_ps(cast(words), cast(value)),
        ));
    }
    let (avx2, [words, _]) = (token::<V3>(&simd)?.avx2, cast::<_, [[u32; 8]; 2]>(words));
    Some(cast(
        avx2._mm256_permutevar8x32_ps(cast(value), cast(words)),
    ))
}

/// For each 32-bit word of a register, the one whose place differs by `step`.
const fn sources(step: usize) -> [u32; 16] {
    let (mut table, mut i) = ([0; 16], 0);
    while i < 16 {
        table[i] = (i ^ step) as u32;
        i += 1;
    }
    table
}
