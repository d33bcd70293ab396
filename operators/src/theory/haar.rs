//! Single Haar atoms from their definition. Sharing no code with the solver's transforms, they
//! make volumes that test those.

use crate::acquisition::Shape;
use crate::solver::SpatialBasis;

/// The unit vector that is flat, or else up and then down, on one block of `width` entries.
fn block(len: usize, width: usize, place: usize, is_flat: bool) -> Vec<f64> {
    let (mut values, height) = (vec![0.0; len], (width as f64).sqrt().recip());
    for (offset, value) in values[place * width..][..width].iter_mut().enumerate() {
        *value = if is_flat || offset < width / 2 {
            height
        } else {
            -height
        };
    }
    values
}

/// Atom 0 is flat, and the atoms `m..2m` are the wavelets of the level with `m` blocks.
pub(super) fn atom(len: usize, index: usize) -> Vec<f64> {
    match index.checked_ilog2() {
        None => block(len, len, 0, true),
        Some(level) => block(len, len >> level, index - (1 << level), false),
    }
}

/// An atom of a square image whose side is a power of two, row by row.
pub(super) fn image_atom(basis: SpatialBasis, shape: Shape, index: usize) -> Vec<f64> {
    let (side, place) = (shape.cols, [index / shape.cols, index % shape.cols]);
    let [down, across] = match (basis, place[0].max(place[1]).checked_ilog2()) {
        // Both axes take the finer level's width, and the coarser axis is flat.
        (SpatialBasis::Isotropic, Some(level)) => {
            place.map(|i| block(side, side >> level, i % (1 << level), i < 1 << level))
        }
        _ => place.map(|i| atom(side, i)),
    };
    down.iter()
        .flat_map(|a| across.iter().map(move |b| a * b))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_atoms_are_orthonormal() {
        let image = |basis| {
            Vec::from_iter(
                (0..64).map(|index| image_atom(basis, Shape { rows: 8, cols: 8 }, index)),
            )
        };
        let line = Vec::from_iter((0..64).map(|index| atom(64, index)));
        for atoms in [
            line,
            image(SpatialBasis::Isotropic),
            image(SpatialBasis::Anisotropic),
        ] {
            for (i, j) in (0..64 * 64).map(|pair| (pair / 64, pair % 64)) {
                let product: f64 = atoms[i].iter().zip(&atoms[j]).map(|(a, b)| a * b).sum();
                assert!((product - f64::from(i == j)).abs() < 1e-12, "{i} and {j}");
            }
        }
    }
}
