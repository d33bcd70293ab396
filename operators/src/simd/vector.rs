//! Vectors of `f32` and `f64` with operators, over pulp's instruction-set tokens.

use std::ops::{Add, Div, Mul, Sub};

/// The number in a lane.
pub(crate) trait Scalar:
    bytemuck::Pod + Into<f64> + Add<Output = Self> + Send + Sync
{
    /// The relative rounding error.
    const EPSILON: f64;
    /// A positive number that is negligible, but whose square is not denormal.
    const TINY: f64;

    fn of(value: f64) -> Self;
}

/// One SIMD register.
pub(crate) trait Vector:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self> + 'static
{
    type Scalar: Scalar;
    const LANES: usize;

    /// Calls `work`, compiled with this vector's instructions.
    fn run<R>(self, work: impl FnOnce() -> R) -> R;
    fn splat(self, value: Self::Scalar) -> Self;
    fn lanes(&self) -> &[Self::Scalar];
    fn lanes_mut(&mut self) -> &mut [Self::Scalar];
    /// `self · factor + term`.
    fn mul_add(self, factor: Self, term: Self) -> Self;
    /// `term - self · factor`.
    fn neg_mul_add(self, factor: Self, term: Self) -> Self;
    /// `self · factor - term`.
    fn mul_sub(self, factor: Self, term: Self) -> Self;
    fn min(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    fn abs(self) -> Self;
    fn sqrt(self) -> Self;
    /// `1/√self` for positive lanes, to a few rounding errors.
    fn rsqrt(self) -> Self;
    /// The same, but for `f32` it may have only 14 bits.
    fn rough_rsqrt(self) -> Self;
    /// `yes` in the lanes where `self > other`, else `no`.
    fn if_above(self, other: Self, yes: Self, no: Self) -> Self;
    /// `1/self` for positive lanes, to a few rounding errors.
    fn recip(self) -> Self;
    /// The nearest value between `-limit` and `limit`.
    fn clamp(self, limit: Self) -> Self;
    /// In each lane `i`, the lane `i ^ STEP`.
    fn partners<const STEP: usize>(self) -> Self;

    #[inline(always)]
    fn constant(self, value: f64) -> Self {
        self.splat(Self::Scalar::of(value))
    }

    #[inline(always)]
    fn get(&self, lane: usize) -> f64 {
        self.lanes()[lane].into()
    }

    #[inline(always)]
    fn set(&mut self, lane: usize, value: f64) {
        self.lanes_mut()[lane] = Self::Scalar::of(value);
    }

    /// The lanes added in order, in double precision.
    fn total(&self) -> f64 {
        self.lanes().iter().map(|&lane| lane.into()).sum()
    }

    /// The largest lane, or zero.
    fn largest(&self) -> f64 {
        self.lanes()
            .iter()
            .map(|&lane| lane.into())
            .fold(0.0, f64::max)
    }
}

macro_rules! operator {
    ($name:ident, $trait:ident, $method:ident, $pulp:ident) => {
        impl<S: pulp::Simd> $trait for $name<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.1.$pulp(self.0, other.0), self.1)
            }
        }
    };
}

macro_rules! vector {
    ($name:ident, $scalar:ident, $raw:ident, $tiny:literal, $splat:ident, $add:ident, $sub:ident,
     $mul:ident, $div:ident, $mul_add:ident, $neg_mul_add:ident, $min:ident, $max:ident,
     $neg:ident, $abs:ident, $sqrt:ident, $above:ident, $select:ident) => {
        impl Scalar for $scalar {
            const EPSILON: f64 = $scalar::EPSILON as f64;
            const TINY: f64 = $tiny;

            #[inline(always)]
            fn of(value: f64) -> Self {
                value as $scalar
            }
        }

        #[derive(Clone, Copy)]
        #[repr(C)]
        pub(super) struct $name<S: pulp::Simd>(S::$raw, S);

        impl<S: pulp::Simd> $name<S> {
            pub(super) fn zero(simd: S) -> Self {
                const { assert!(size_of::<Self>() == size_of::<S::$raw>()) };
                Self(bytemuck::Zeroable::zeroed(), simd)
            }
        }

        operator!($name, Add, add, $add);
        operator!($name, Sub, sub, $sub);
        operator!($name, Mul, mul, $mul);
        operator!($name, Div, div, $div);

        impl<S: pulp::Simd> Vector for $name<S> {
            type Scalar = $scalar;
            const LANES: usize = size_of::<S::$raw>() / size_of::<$scalar>();

            #[inline(always)]
            fn run<R>(self, work: impl FnOnce() -> R) -> R {
                self.1.vectorize(work)
            }

            #[inline(always)]
            fn splat(self, value: $scalar) -> Self {
                Self(self.1.$splat(value), self.1)
            }

            #[inline(always)]
            fn lanes(&self) -> &[$scalar] {
                bytemuck::cast_slice(std::slice::from_ref(&self.0))
            }

            #[inline(always)]
            fn lanes_mut(&mut self) -> &mut [$scalar] {
                bytemuck::cast_slice_mut(std::slice::from_mut(&mut self.0))
            }

            #[inline(always)]
            fn mul_add(self, factor: Self, term: Self) -> Self {
                Self(self.1.$mul_add(self.0, factor.0, term.0), self.1)
            }

            #[inline(always)]
            fn neg_mul_add(self, factor: Self, term: Self) -> Self {
                Self(self.1.$neg_mul_add(self.0, factor.0, term.0), self.1)
            }

            #[inline(always)]
            fn mul_sub(self, factor: Self, term: Self) -> Self {
                self.mul_add(factor, Self(self.1.$neg(term.0), self.1))
            }

            #[inline(always)]
            fn min(self, other: Self) -> Self {
                Self(self.1.$min(self.0, other.0), self.1)
            }

            #[inline(always)]
            fn max(self, other: Self) -> Self {
                Self(self.1.$max(self.0, other.0), self.1)
            }

            #[inline(always)]
            fn abs(self) -> Self {
                Self(self.1.$abs(self.0), self.1)
            }

            #[inline(always)]
            fn sqrt(self) -> Self {
                Self(self.1.$sqrt(self.0), self.1)
            }

            #[inline(always)]
            fn rsqrt(self) -> Self {
                #[cfg(target_arch = "x86_64")]
                if let Some(guess) = super::x86::rsqrt::<S, $scalar, _>(self.1, self.0) {
                    let once = refine_rsqrt(self, Self(guess, self.1));
                    return if size_of::<$scalar>() == 4 {
                        once
                    } else {
                        refine_rsqrt(self, once)
                    };
                }
                self.constant(1.0) / self.sqrt()
            }

            #[inline(always)]
            fn rough_rsqrt(self) -> Self {
                #[cfg(target_arch = "x86_64")]
                if let (16, Some(guess)) = (
                    Self::LANES,
                    super::x86::rsqrt::<S, $scalar, _>(self.1, self.0),
                ) {
                    return Self(guess, self.1);
                }
                self.rsqrt()
            }

            #[inline(always)]
            fn if_above(self, other: Self, yes: Self, no: Self) -> Self {
                Self(
                    self.1.$select(self.1.$above(self.0, other.0), yes.0, no.0),
                    self.1,
                )
            }

            #[inline(always)]
            fn recip(self) -> Self {
                let one = self.constant(1.0);
                #[cfg(target_arch = "x86_64")]
                if let Some(guess) = super::x86::recip::<S, $scalar, _>(self.1, self.0) {
                    let guess = Self(guess, self.1);
                    return guess.mul_add(self.neg_mul_add(guess, one), guess);
                }
                one / self
            }

            #[inline(always)]
            fn clamp(self, limit: Self) -> Self {
                #[cfg(target_arch = "x86_64")]
                if let Some(value) = super::x86::clamp::<S, $scalar, _>(self.1, self.0, limit.0) {
                    return Self(value, self.1);
                }
                self.min(limit).max(self.constant(0.0) - limit)
            }

            #[inline(always)]
            fn partners<const STEP: usize>(self) -> Self {
                #[cfg(target_arch = "x86_64")]
                if let Some(value) = super::x86::partners::<S, $scalar, _, STEP>(self.1, self.0) {
                    return Self(value, self.1);
                }
                let mut partners = self;
                for (i, lane) in partners.lanes_mut().iter_mut().enumerate() {
                    *lane = self.lanes()[i ^ STEP];
                }
                partners
            }
        }
    };
}

/// One Newton step, which doubles the correct bits of a guess at `1/√value`.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn refine_rsqrt<V: Vector>(value: V, guess: V) -> V {
    guess * value.constant(0.5) * (value * guess).neg_mul_add(guess, value.constant(3.0))
}

vector! {
    Single, f32, f32s, 1e-18, splat_f32s, add_f32s, sub_f32s, mul_f32s, div_f32s, mul_add_e_f32s,
    negate_mul_add_e_f32s, min_f32s, max_f32s, neg_f32s, abs_f32s, sqrt_f32s, greater_than_f32s,
    select_f32s
}
vector! {
    Double, f64, f64s, 1e-150, splat_f64s, add_f64s, sub_f64s, mul_f64s, div_f64s, mul_add_e_f64s,
    negate_mul_add_e_f64s, min_f64s, max_f64s, neg_f64s, abs_f64s, sqrt_f64s, greater_than_f64s,
    select_f64s
}
