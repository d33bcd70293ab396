//! Every transform against the forward model or its definition, on each instruction set and precision.

use super::phased::{PhasedFourier, cycles, phasor};
use super::spatial::{Rotations, SIDE, SLOTS, coarse_slots, slot};
use super::tile::TileTransform;
use super::{Fourier, Haar, Layout};
use crate::acquisition::{OpdGrid, Shape};
use crate::forward::ideal::Ideal;
use crate::random;
use crate::simd::{Kernel, Precision, Scalar, Vector, dispatch, numbers, numbers_mut};
use crate::solver::{Simd, SpatialBasis};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::RngExt;
use rustfft::num_complex::Complex64;

#[derive(Debug, Clone, Copy)]
enum Check {
    Fourier(Layout, usize, bool),
    Phased(usize),
    Haar(usize),
    Spatial(SpatialBasis, Shape),
    Pointwise,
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
            Check::Phased(len) => phased(zero, noise(len / 2 + 1), noise(len / 2), noise(len)),
            Check::Haar(len) => {
                spectral_haar(len, noise(len), noise(len));
                if len > 8 {
                    spectral_haar(len, noise(len / 2 + 1), noise(len));
                }
            }
            Check::Spatial(basis, shape) => {
                spatial_haar(zero, basis, shape, &last_lane(&noise(shape.pixels())))
            }
            Check::Pointwise => pointwise(noise(1)[0], noise(1)[0].abs()),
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

fn phased<V: Vector>(zero: V, spectrum: Vec<V>, angles: Vec<V>, mut other: Vec<V>) {
    let len = other.len();
    let angles = last_lane(&angles).into_iter();
    let angles: Vec<f32> = angles.map(|angle| 3.0 * angle as f32).collect();
    let phasors: Vec<_> = (angles.iter())
        .map(|&angle| phasor(zero.constant(cycles(angle))))
        .collect();
    let (plan, mut scan) = (PhasedFourier::new(len), vec![zero; len]);
    plan.scan(&spectrum, &phasors, &mut scan);
    let x = last_lane(&spectrum);
    let ideal = Ideal::new(OpdGrid::new(len).unwrap());
    let expected = ideal.even_scan(&x, |v| Complex64::cis(angles[v].into()));
    assert_close::<V>(&last_lane(&scan), &expected);

    let (product, mut adjoint) = (dot(&expected, &last_lane(&other)), vec![zero; len / 2 + 1]);
    plan.adjoint(&mut other, &phasors, &mut adjoint);
    let adjoint = last_lane(&adjoint);
    let two_sided = dot(&x, &adjoint) + dot(&x[1..len / 2], &adjoint[1..len / 2]);
    assert_close::<V>(&[(two_sided - product) / (len as f64).sqrt()], &[0.0]);
}

fn fourier<V: Vector>(
    zero: V,
    layout: Layout,
    len: usize,
    has_phase: bool,
    mut noise: impl FnMut(usize) -> Vec<V>,
) {
    let plan = Fourier::new(layout, len);
    let mut rows = vec![zero; plan.rows()];
    let angles = last_lane(&noise(len / 2)).into_iter().filter(|_| has_phase);
    let angles: Vec<f32> = angles.map(|angle| angle as f32).collect();
    let phase: Vec<V> = (angles.iter().map(|&angle| f64::from(angle)))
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
    let ideal = Ideal::new(OpdGrid::new(len).unwrap());
    let mut scan: Vec<_> = (0..len).map(entry).collect();
    ideal.scan(&mut scan, &ideal.phasors(&angles), &mut ideal.scratch());

    let held = plan.spectrum_rows();
    rows[..held].copy_from_slice(&signal[..held]);
    plan.forward(&mut rows, &phase);
    let coordinates = last_lane(&rows);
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
    plan.backward(&mut rows, &phase);
    assert_close::<V>(&last_lane(&rows[..held]), &x[..held]);

    // ⟨Ax, y⟩ = ⟨x, Aᵀy⟩. A Hartley transform also sees signals that are not even.
    let general = if layout == Layout::Cosine {
        signal
    } else {
        general
    };
    rows[..held].copy_from_slice(&general[..held]);
    plan.forward(&mut rows, &phase);
    let other = noise(rows.len());
    let left = dot(&last_lane(&rows), &last_lane(&other));
    rows.copy_from_slice(&other);
    plan.backward(&mut rows, &phase);
    let back = last_lane(&rows[..held]);
    let back: Vec<f64> = (0..general.len())
        .map(|v| back[if v < held { v } else { len - v }])
        .collect();
    let right = dot(&last_lane(&general), &back);
    assert_close::<V>(
        &[left / (len as f64).sqrt()],
        &[right / (len as f64).sqrt()],
    );
}

fn pointwise<V: Vector>(x: V, limit: V) {
    let partners = [
        (V::LANES > 1).then(|| x.partners::<1>()),
        (V::LANES > 2).then(|| x.partners::<2>()),
        (V::LANES > 4).then(|| x.partners::<4>()),
        (V::LANES > 8).then(|| x.partners::<8>()),
    ];
    for lane in 0..V::LANES {
        let bound = limit.get(lane);
        assert_eq!(x.clamp(limit).get(lane), x.get(lane).clamp(-bound, bound));
        assert_close::<V>(&[limit.recip().get(lane) * bound], &[1.0]);
        for (bit, partners) in partners.iter().flatten().enumerate() {
            assert_eq!(partners.get(lane), x.get(lane ^ 1 << bit));
        }
    }
}

/// Coefficients come in no promised order or sign.
fn magnitudes(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.into_iter().map(f64::abs).collect();
    values.sort_by(f64::total_cmp);
    values
}

/// The Haar vector `i` of `len` entries: 0 is flat, and `m..2m` are the level with `m` blocks.
fn atom(len: usize, i: usize) -> Vec<f64> {
    let support = len >> i.checked_ilog2().unwrap_or(0);
    let start = i * support % len;
    let sign = |v: usize| {
        if i > 0 && v - start >= support / 2 {
            -1.0
        } else {
            1.0
        }
    };
    let value = |v| {
        if (start..start + support).contains(&v) {
            sign(v)
        } else {
            0.0
        }
    };
    (0..len)
        .map(|v| value(v) / (support as f64).sqrt())
        .collect()
}

fn spectral_haar<V: Vector>(len: usize, mut signal: Vec<V>, mut other: Vec<V>) {
    let whole = |signal: &[V]| -> Vec<f64> {
        let entry = |v: usize| signal.get(v).unwrap_or_else(|| &signal[len - v]);
        (0..len).map(|v| entry(v).get(V::LANES - 1)).collect()
    };
    let (mut haar, x) = (Haar::<V, 1>::new(signal[0], len), whole(&signal));
    let (mut found, mut built) = (other.clone(), signal.clone());
    let (entries, state) = (signal.as_chunks_mut().0, other.as_chunks_mut().0);
    haar.analyse(entries, found.as_chunks_mut().0, (), |(), entry, value| {
        *entry = value.value()
    });
    let expected = (0..len).map(|i| dot(&atom(len, i), &x));
    assert_close::<V>(&magnitudes(last_lane(&found)), &magnitudes(expected));

    // Synthesis is the adjoint, and adding it equals revising each coefficient by the same.
    haar.synthesise(built.as_chunks_mut().0, state, false, |entry| entry);
    let products = [
        dot(&whole(&built), &x),
        dot(&last_lane(state.as_flattened()), &last_lane(&found)),
    ];
    let [left, right] = products.map(|product| [product / (len as f64).sqrt()]);
    assert_close::<V>(&left, &right);
    let expected: Vec<f64> = whole(&built).iter().zip(&x).map(|(a, b)| a + b).collect();
    let mut revised = entries.to_vec();
    haar.revise(&mut revised, state, |entry, found| {
        [entry[0] + found.value()[0]]
    });
    assert_close::<V>(&whole(revised.as_flattened()), &expected);
    haar.synthesise(entries, state, true, |entry| entry);
    assert_close::<V>(&whole(&signal), &expected);
}

fn spatial_haar<V: Vector>(zero: V, basis: SpatialBasis, shape: Shape, x: &[f64]) {
    let window = shape.window();
    let plain = |slots: &[V]| -> Vec<f64> { numbers(slots).iter().map(|&x| x.into()).collect() };
    let transform = |image: &[f64]| {
        let (mut fine, mut coarse) = (Vec::new(), Vec::new());
        for tile in (0..window.tiles(SIDE).pixels()).map(|index| window.tile(SIDE, index)) {
            let mut slots = vec![zero; SLOTS / V::LANES];
            for (row, col) in ndarray::indices((tile.rows.len(), tile.cols.len())) {
                let value = image[(tile.rows.start + row) * shape.cols + tile.cols.start + col];
                numbers_mut(&mut slots)[slot(row, col)] = V::Scalar::of(value);
            }
            let (plan, pixels) = (TileTransform::new(zero, basis, tile.shape()), plain(&slots));
            plan.analyse(&mut slots, 1);
            let mut coefficients = plain(&slots);
            plan.synthesise(&mut slots, 1);
            assert_close::<V>(&plain(&slots), &pixels);
            for slot in coarse_slots(basis, tile.shape()) {
                coarse.push([zero.constant(std::mem::take(&mut coefficients[slot]))]);
            }
            fine.extend(coefficients);
        }
        Rotations::between_tiles(basis, &window).analyse(&mut coarse);
        [last_lane(coarse.as_flattened()), fine].concat()
    };
    let coefficients = transform(x);
    assert_close::<V>(&[dot(&coefficients, &coefficients) / dot(x, x)], &[1.0]);
    let flat = transform(&vec![
        (shape.pixels() as f64).sqrt().recip();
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
        on_every_path(Check::Phased(len), len as u64);
    }
}

#[test]
fn special_instructions_do_what_plain_arithmetic_does() {
    on_every_path(Check::Pointwise, 0);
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
