//! Every transform against rustfft or its definition, on each instruction set and precision.

use super::spatial::{Rotations, SIDE, SLOTS, coarse_slots};
use super::{Fourier, Layout, haar};
use crate::acquisition::Shape;
use crate::random;
use crate::simd::{Kernel, Precision, Scalar, Vector, dispatch, transpose};
use crate::solver::{Simd, SpatialBasis};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::RngExt;
use rustfft::num_complex::Complex64;

#[derive(Debug, Clone, Copy)]
enum Check {
    Fourier(Layout, usize, bool),
    Haar(usize),
    Spatial(SpatialBasis, Shape),
    Transpose,
}

struct Seeded(Check, u64);

impl Kernel for Seeded {
    type Output = ();

    fn run<V: Vector>(self, zero: V) {
        let mut stream = random::stream(self.1, "test", 0);
        let mut noise = |len: usize| {
            let mut rows = vec![zero; len];
            for value in rows.iter_mut().flat_map(V::lanes_mut) {
                *value = V::Scalar::of(stream.random_range(-1.0..1.0));
            }
            rows
        };
        match self.0 {
            Check::Fourier(layout, len, has_phase) => fourier(zero, layout, len, has_phase, noise),
            Check::Haar(len) => spectral_haar(&noise(len)),
            Check::Spatial(basis, shape) => {
                spatial_haar(zero, basis, shape, &noise(shape.pixels()))
            }
            Check::Transpose => {
                let rows = noise(V::LANES);
                let check = |i: usize, row: V| {
                    (0..V::LANES).for_each(|j| assert_eq!(row.get(j), rows[j].get(i)))
                };
                transpose(zero, |i| rows[i], check);
            }
        }
    }
}

fn on_every_path(check: Check, seed: u64) {
    for simd in Simd::available() {
        dispatch(simd, Precision::Single, Seeded(check, seed));
        dispatch(simd, Precision::Double, Seeded(check, seed));
    }
}

fn last_lane<V: Vector>(rows: &[V]) -> Vec<f64> {
    rows.iter().map(|row| row.get(V::LANES - 1)).collect()
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[track_caller]
fn assert_close<V: Vector>(found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    let error: f64 = found
        .iter()
        .zip(expected)
        .map(|(a, b)| (a - b).powi(2))
        .sum();
    let error = (error / found.len() as f64).sqrt();
    assert!(error < 30.0 * V::Scalar::EPSILON, "rms error {error:e}");
}

fn fourier<V: Vector>(
    zero: V,
    layout: Layout,
    len: usize,
    has_phase: bool,
    mut noise: impl FnMut(usize) -> Vec<V>,
) {
    let mut plan = Fourier::new(zero, layout, len);
    let angles = last_lane(&noise(len / 2));
    let phase: Vec<V> = (angles.iter().filter(|_| has_phase))
        .flat_map(|angle| [zero.constant(angle.cos()), zero.constant(angle.sin())])
        .collect();
    let mut signal = noise(len * layout.planes());
    let general = signal.clone();
    if matches!(layout, Layout::Cosine | Layout::Hartley) {
        (1..len / 2).for_each(|v| signal[len - v] = signal[v]);
    }

    let x = last_lane(&signal);
    let entry = |v: usize| match layout {
        Layout::Complex => Complex64::new(x[2 * v], x[2 * v + 1]),
        _ => x[v].into(),
    };
    let angle = |v: usize| match v {
        _ if !has_phase || v.is_multiple_of(len / 2) => 0.0,
        _ if v < len / 2 => angles[v],
        _ => -angles[len - v],
    };
    let mut scan: Vec<_> = (0..len)
        .map(|v| entry(v) * Complex64::cis(angle(v)) / (len as f64).sqrt())
        .collect();
    rustfft::FftPlanner::new()
        .plan_fft_forward(len)
        .process(&mut scan);

    let held = plan.spectrum().len();
    plan.spectrum().copy_from_slice(&signal[..held]);
    plan.forward(&phase);
    let coordinates = last_lane(plan.coordinates());
    let (mut found, mut expected) = (Vec::new(), Vec::new());
    for (slot, y) in scan
        .iter()
        .enumerate()
        .take(if layout.folds() { len / 2 + 1 } else { len })
    {
        let gain = if layout.folds() && slot % (len / 2) != 0 {
            2f64.sqrt()
        } else {
            1.0
        };
        found.extend_from_slice(&coordinates[plan.row(slot)..][..layout.width()]);
        expected.extend_from_slice(&[gain * y.re, gain * y.im][..layout.width()]);
    }
    assert_close::<V>(&found, &expected);
    plan.backward(&phase);
    assert_close::<V>(&last_lane(plan.spectrum()), &x[..held]);

    // ⟨Ax, y⟩ = ⟨x, Aᵀy⟩. A Hartley transform also sees signals that are not even.
    let general = if layout == Layout::Cosine {
        signal
    } else {
        general
    };
    plan.spectrum().copy_from_slice(&general[..held]);
    plan.forward(&phase);
    let other = noise(plan.coordinates().len());
    let left = dot(&last_lane(plan.coordinates()), &last_lane(&other));
    plan.coordinates().copy_from_slice(&other);
    plan.backward(&phase);
    let back = last_lane(plan.spectrum());
    let back: Vec<f64> = (0..general.len())
        .map(|v| back[if v < held { v } else { len - v }])
        .collect();
    let right = dot(&last_lane(&general), &back);
    assert_close::<V>(
        &[left / (len as f64).sqrt()],
        &[right / (len as f64).sqrt()],
    );
}

fn spectral_haar<V: Vector>(signal: &[V]) {
    let (len, x) = (signal.len(), last_lane(signal));
    let by_definition = |i: usize| {
        let Some(level) = i.checked_ilog2() else {
            return x.iter().sum::<f64>() / (len as f64).sqrt();
        };
        let support = len >> level;
        let (left, right) = x[(i - (1 << level)) * support..][..support].split_at(support / 2);
        (left.iter().sum::<f64>() - right.iter().sum::<f64>()) / (support as f64).sqrt()
    };
    let (mut coefficients, mut scratch) = (signal.to_vec(), vec![[signal[0]]; len]);
    let mut means = scratch[..len / 8].to_vec();
    haar::analyse(signal.as_chunks().0, &mut means, (), |(), i, [c]| {
        coefficients[i] = c
    });
    assert_close::<V>(
        &last_lane(&coefficients),
        &(0..len).map(by_definition).collect::<Vec<_>>(),
    );
    haar::synthesise(&mut scratch, &mut means, |i| [coefficients[i]]);
    assert_close::<V>(&last_lane(scratch.as_flattened()), &x);
    if len > 8 {
        let (side, even) = (&mut scratch[..=len / 2], |v: usize| {
            (x[v] + x[(len - v) % len]) / 2.0
        });
        haar::synthesise(side, &mut means, |i| [coefficients[i]]);
        haar::analyse(side, &mut means, (), |(), i, [c]| coefficients[i] = c);
        haar::synthesise(&mut scratch, &mut means, |i| [coefficients[i]]);
        assert_close::<V>(
            &last_lane(scratch.as_flattened()),
            &(0..len).map(even).collect::<Vec<_>>(),
        );
    }
}

fn spatial_haar<V: Vector>(zero: V, basis: SpatialBasis, shape: Shape, image: &[V]) {
    let window = shape.window();
    let transform = |image: &[V]| {
        let (mut fine, mut coarse) = (Vec::new(), Vec::new());
        for tile in (0..window.tiles(SIDE).pixels()).map(|index| window.tile(SIDE, index)) {
            let mut slots = [[zero]; SLOTS];
            for (row, col) in tile
                .rows
                .clone()
                .flat_map(|row| tile.cols.clone().map(move |col| (row, col)))
            {
                slots[row % SIDE * SIDE + col % SIDE] = [image[row * shape.cols + col]];
            }
            let (plan, pixels) = (Rotations::of_tile(basis, tile.shape()), slots);
            plan.analyse(&mut slots);
            let mut back = slots;
            plan.synthesise(&mut back);
            assert_close::<V>(
                &last_lane(back.as_flattened()),
                &last_lane(pixels.as_flattened()),
            );
            for slot in coarse_slots(basis, tile.shape()) {
                coarse.push(std::mem::replace(&mut slots[slot], [zero]));
            }
            fine.extend(slots);
        }
        Rotations::between_tiles(basis, &window).analyse(&mut coarse);
        last_lane([coarse, fine].concat().as_flattened())
    };
    let (x, coefficients) = (last_lane(image), transform(image));
    assert_close::<V>(&[dot(&coefficients, &coefficients) / dot(&x, &x)], &[1.0]);
    let flat = transform(&vec![
        zero.constant((shape.pixels() as f64).sqrt().recip());
        shape.pixels()
    ]);
    assert_close::<V>(&[flat[0], dot(&flat[1..], &flat[1..]).sqrt()], &[1.0, 0.0]);
}

#[test]
fn fourier_transforms_match_rustfft_and_have_their_adjoints() {
    use Layout::{Complex, Cosine, Hartley, Real};
    for len in (3..=12).map(|levels| 1 << levels) {
        for (layout, has_phase) in [
            (Cosine, false),
            (Real, false),
            (Hartley, true),
            (Complex, false),
            (Complex, true),
        ] {
            on_every_path(Check::Fourier(layout, len, has_phase), len as u64);
        }
    }
}

#[test]
fn vectors_transpose() {
    on_every_path(Check::Transpose, 0);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 32, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn the_spectral_basis_is_haar(levels in 3..11u32, seed: u64) {
        on_every_path(Check::Haar(1 << levels), seed);
    }

    #[test]
    fn spatial_bases_are_orthonormal_and_keep_flat_images_sparse(rows in 1..45usize, cols in 1..45usize, seed: u64) {
        for basis in [SpatialBasis::Isotropic, SpatialBasis::Anisotropic] {
            on_every_path(Check::Spatial(basis, Shape { rows, cols }), seed);
        }
    }
}
