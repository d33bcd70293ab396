//! The one boundary to vector instructions.
//!
//! Kernels are written once over [`Vector`], and [`dispatch`] picks the instruction set and the
//! precision at run time. Plain loops get the same choice through [`loops`]. Invariants:
//! - A value of a vector type proves that the processor has its instructions. So new vectors are
//!   made from an old one, by convention called `zero`.
//! - Arithmetic is fast only inside [`vectorised!`], and every function or closure called there
//!   must be `#[inline(always)]`.
//! - Only [`Vector::partners`] mixes lanes, so a lone pixel's result does not depend on its neighbours.

pub(crate) mod loops;
mod vector;
#[cfg(target_arch = "x86_64")]
mod x86;

use crate::{Error, Result, named_enum};
use vector::{Double, Single};
pub(crate) use vector::{Scalar, Vector};

/// Vectors on cache-line boundaries.
pub(crate) type Buffer<V> = aligned_vec::ABox<[V], aligned_vec::ConstAlign<64>>;

/// A buffer of `len` copies of `value`.
pub(crate) fn buffer<V: Copy>(value: V, len: usize) -> Buffer<V> {
    let mut buffer = aligned_vec::AVec::with_capacity(64, len);
    buffer.resize(len, value);
    buffer.into_boxed_slice()
}

/// Compiles a block with the instructions of `$zero`'s type.
macro_rules! vectorised {
    ($zero:expr, $body:block) => {
        $crate::simd::Vector::run(
            $zero,
            #[inline(always)]
            move || $body,
        )
    };
}
pub(crate) use vectorised;

/// Work that is generic over the vector type.
pub(crate) trait Kernel {
    type Output;

    fn run<V: Vector>(self, zero: V) -> Self::Output;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Precision {
    Single,
    Double,
}

named_enum! {
    /// The vector instructions of the hot loop.
    pub enum Simd {
        /// The widest that this processor has.
        Auto = "auto",
        /// 512-bit x86.
        Avx512 = "avx512",
        /// 256-bit x86 with fused multiply-add.
        Avx2 = "avx2",
        /// 128-bit Arm.
        Neon = "neon",
        /// Plain code for any processor.
        Portable = "portable",
    }
}

impl Simd {
    /// The instruction sets of this processor, widest first.
    pub fn available() -> Vec<Self> {
        let present = [
            #[cfg(target_arch = "x86_64")]
            (Self::Avx512, pulp::x86::V4::is_available()),
            #[cfg(target_arch = "x86_64")]
            (Self::Avx2, pulp::x86::V3::is_available()),
            #[cfg(target_arch = "aarch64")]
            (Self::Neon, pulp::aarch64::Neon::is_available()),
            (Self::Portable, true),
        ];
        (present.into_iter())
            .filter_map(|(simd, is_present)| is_present.then_some(simd))
            .collect()
    }

    /// The instruction set that this choice stands for here.
    pub fn resolve(self) -> Result<Self> {
        (Self::available().into_iter())
            .find(|&simd| self == Self::Auto || simd == self)
            .ok_or_else(|| Error::Invalid(format!("this processor has no {self} instructions")))
    }
}

/// Runs a kernel with a resolved instruction set.
pub(crate) fn dispatch<K: Kernel>(simd: Simd, precision: Precision, kernel: K) -> K::Output {
    fn with<S: pulp::Simd, K: Kernel>(simd: S, precision: Precision, kernel: K) -> K::Output {
        match precision {
            Precision::Single => kernel.run(Single::zero(simd)),
            Precision::Double => kernel.run(Double::zero(simd)),
        }
    }
    #[cfg(target_arch = "x86_64")]
    match (simd, pulp::x86::V4::try_new(), pulp::x86::V3::try_new()) {
        (Simd::Avx512, Some(simd), _) => return with(simd, precision, kernel),
        (Simd::Avx2, _, Some(simd)) => return with(simd, precision, kernel),
        _ => {}
    }
    #[cfg(target_arch = "aarch64")]
    if let (Simd::Neon, Some(simd)) = (simd, pulp::aarch64::Neon::try_new()) {
        return with(simd, precision, kernel);
    }
    with(pulp::Scalar::new(), precision, kernel)
}

/// The lanes of all vectors, end to end.
#[inline(always)]
pub(crate) fn numbers<V: Vector>(vectors: &[V]) -> &[V::Scalar] {
    // SAFETY: a `Vector` is its lanes and a zero-sized token, with no padding.
    unsafe { std::slice::from_raw_parts(vectors.as_ptr().cast(), vectors.len() * V::LANES) }
}

/// The same, to overwrite.
#[inline(always)]
pub(crate) fn numbers_mut<V: Vector>(vectors: &mut [V]) -> &mut [V::Scalar] {
    // SAFETY: as in `numbers`, and any numbers make a valid vector.
    unsafe { std::slice::from_raw_parts_mut(vectors.as_mut_ptr().cast(), vectors.len() * V::LANES) }
}

/// The vectors as bytes, for messages and checkpoints.
pub(crate) fn bytes<V: Vector>(vectors: &[V]) -> &[u8] {
    bytemuck::cast_slice(numbers(vectors))
}

/// The same, to overwrite.
pub(crate) fn bytes_mut<V: Vector>(vectors: &mut [V]) -> &mut [u8] {
    bytemuck::cast_slice_mut(numbers_mut(vectors))
}
