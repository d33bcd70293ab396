//! The kernels against naive twins.

use super::lanes::{self, Lanes, flat, packed, zeros};
use super::plane::{Filter, Layout};
use crate::acquisition::Shape;
use crate::forward::separable::{self, Edge, Taps};
use crate::linalg::dense;

fn value(a: usize, b: usize) -> f32 {
    ((a * 131 + b * b * 17 + a * b) as f32).sin()
}

#[test]
fn the_filter_matches_the_forward_models() {
    let taps = |first: isize, len: usize| Taps {
        first,
        weights: (0..len).map(|tap| value(tap, len).into()).collect(),
    };
    for (rows, cols) in [(1, 1), (3, 16), (20, 33), (9, 47)] {
        let shape = Shape { rows, cols };
        let layout = Layout::new(shape);
        let image: Vec<f32> = (0..rows * cols)
            .map(|at| value(at / cols, at % cols))
            .collect();
        let (mut filter, mut out) = (Filter::new(layout), zeros(layout.len()));
        for (down, across) in [
            (taps(-1, 3), taps(-7, 16)),
            (taps(4, 2), taps(-19, 5)),
            (taps(-8, 17), taps(3, 18)),
            (taps(0, 1), taps(0, 1)),
        ] {
            for edge in [Edge::Nearest, Edge::Dark] {
                filter.apply(&layout.paint(value), [&down, &across], edge, &mut out);
                let naive = separable::apply(
                    &image,
                    &shape.window(),
                    [&down, &across],
                    edge,
                    &shape.window(),
                );
                for (place, naive) in layout.places().zip(naive) {
                    assert!(
                        (f64::from(flat(&out)[place]) - naive).abs() < 1e-4,
                        "{shape:?} {edge:?} {place}"
                    );
                }
            }
        }
    }
}

#[test]
fn the_products_and_the_inverses_match_plain_loops() {
    let (count, len) = (6, 3);
    let planes: Vec<Lanes> = (0..count * len)
        .map(|block| Lanes(std::array::from_fn(|lane| value(block, lane))))
        .collect();
    let mut gram = vec![0.0; count * count];
    lanes::add_gram(&mut gram, &planes, len);
    let plane = |at: usize| {
        flat(&planes[at * len..][..len])
            .iter()
            .map(|&x| f64::from(x))
            .collect::<Vec<_>>()
    };
    let mut matrix = zeros(packed(count, 0));
    for (at, &product) in gram.iter().enumerate() {
        assert!((product - dense::dot(&plane(at / count), &plane(at % count))).abs() < 1e-4);
        matrix[packed(at / count, at % count)] = Lanes::splat(product as f32);
    }
    lanes::invert(&mut matrix, &mut zeros(count));
    for (at, naive) in dense::inverse(gram).into_iter().enumerate() {
        assert!((f64::from(matrix[packed(at / count, at % count)].0[5]) - naive).abs() < 1e-5);
    }
}
