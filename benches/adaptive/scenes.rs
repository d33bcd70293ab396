//! The scenes of the benchmark, built from the public data in `FTI_TEST_DATA`.

use fti_operators::acquisition::OpdGrid;
use fti_operators::adaptive::Dyes;
use fti_operators::internal::random_stream;
use fti_operators::scene::Scene;
use ndarray::{Array2, Array3, s};
use rand::RngExt;
use std::path::PathBuf;

pub(crate) const STEP_NM: f64 = Scene::CELLS_OPD_STEP_NM;
const SIDE: usize = 64;
/// The 3 × 3 pixels that hold the rare dye.
pub(crate) const RARE: [std::ops::Range<usize>; 2] = [30..33, 14..17];

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    /// `cells/truth.npy`.
    Cells,
    /// The same with a fourth dye in nine pixels.
    Rare,
    /// The same with a line one bin wide, whose strength follows one channel of the micrograph.
    Laser,
    /// The same dyes on a crop of the micrograph that changes with the trial.
    Crop,
    /// Such a crop, with peaks that move by ±1.5 bins (about 10 nm) across the image.
    Shifting,
    /// This many dyes of `dyes/emission.csv`, on crops, all changing with the trial.
    Library(usize),
    /// `jasper/truth.npy`.
    Jasper,
    /// Every pixel has three boxes of its own, so nothing is smooth or shared.
    Boxes,
}

pub(crate) fn grid() -> OpdGrid {
    OpdGrid::new(512).unwrap()
}

fn read(name: &str) -> Vec<u8> {
    let folder = std::env::var_os("FTI_TEST_DATA").expect("FTI_TEST_DATA names the data folder");
    std::fs::read(PathBuf::from(folder).join(name)).expect(name)
}

/// The values at the end of a little-endian, C-ordered `.npy` file of a known shape.
fn cube(name: &str, shape: (usize, usize, usize)) -> Array3<f32> {
    let bytes = read(name);
    let values = bytes[bytes.len() - 4 * shape.0 * shape.1 * shape.2..]
        .as_chunks()
        .0;
    Array3::from_shape_vec(
        shape,
        values.iter().map(|&b| f32::from_le_bytes(b)).collect(),
    )
    .unwrap()
}

/// A crop of the micrograph's three channels, each scaled to a peak of 1.
fn crop(random: &mut impl RngExt) -> Vec<Array2<f32>> {
    let bytes = read("cells/micrograph.npy");
    let image =
        Array3::from_shape_vec((3, 512, 512), bytes[bytes.len() - 3 * 512 * 512..].to_vec());
    let image = image.unwrap().mapv(f32::from);
    let [row, col] = [0; 2].map(|_| random.random_range(0..=512 - SIDE as u32) as usize);
    let channel = |channel: usize| {
        let map = image.slice(s![channel, row..row + SIDE, col..col + SIDE]);
        &map / map.iter().copied().fold(1.0, f32::max)
    };
    (0..3).map(channel).collect()
}

/// Distinct dyes of the library that emit between 380 and 800 nm, each peaking near 100.
fn library(count: usize, random: &mut impl RngExt) -> Vec<Vec<f64>> {
    let text = String::from_utf8(read("dyes/emission.csv")).unwrap();
    let mut lines = text.lines().map(|line| line.split(','));
    let names: Vec<String> = lines.next().unwrap().skip(1).map(String::from).collect();
    let rows: Vec<Vec<f64>> = lines
        .map(|line| line.map(|x| x.parse().unwrap()).collect())
        .collect();
    let column = |j: usize| rows.iter().map(|row| row[j]).collect();
    let dyes = Dyes::new(
        names.clone(),
        column(0),
        (1..=names.len()).map(column).collect(),
    )
    .unwrap();
    let mut left = dyes.spectra(grid(), STEP_NM).unwrap();
    left.retain(|dye| dye[51] < 0.02);
    let take = |_| left.swap_remove(random.random_range(0..left.len() as u32) as usize);
    (0..count)
        .map(take)
        .map(|dye| dye.iter().map(|x| 100.0 * x).collect())
        .collect()
}

/// Sums the dyes, each moved by `shift(row, col)` bins.
fn mix(
    dyes: &[Vec<f64>],
    maps: &[Array2<f32>],
    shift: impl Fn(usize, usize) -> f64,
) -> Array3<f32> {
    Array3::from_shape_fn((257, SIDE, SIDE), |(bin, row, col)| {
        let position = (bin as f64 - shift(row, col)).clamp(0.0, 255.0);
        let (below, past) = (position as usize, position.fract());
        let value = |dye: &[f64]| (dye[below] * (1.0 - past) + dye[below + 1] * past) as f32;
        dyes.iter()
            .zip(maps)
            .map(|(dye, map)| value(dye) * map[[row, col]])
            .sum()
    })
}

pub(crate) fn scene(kind: Kind, trial: u64) -> Scene {
    let random = &mut random_stream(trial, "benchmark scene", 0);
    let cells = || cube("cells/truth.npy", (257, SIDE, SIDE));
    let built_in: Vec<_> = Scene::dye_spectra(grid())
        .outer_iter()
        .map(|dye| dye.to_vec())
        .collect();
    let still = |_, _| 0.0;
    let values = match kind {
        Kind::Cells => cells(),
        Kind::Jasper => cube("jasper/truth.npy", (257, 48, 48)),
        Kind::Rare => {
            let mut map = Array2::zeros((SIDE, SIDE));
            map.slice_mut(s![RARE[0].clone(), RARE[1].clone()])
                .fill(1.0);
            cells() + mix(&library(1, random), &[map], still)
        }
        Kind::Laser => {
            let mut values = cells();
            let line = random.random_range(60..130u32) as usize;
            values
                .slice_mut(s![line, .., ..])
                .scaled_add(200.0, &crop(random)[0]);
            values
        }
        Kind::Crop => mix(&built_in, &crop(random), still),
        Kind::Shifting => mix(&built_in, &crop(random), |row, col| {
            1.5 * ((row + col) as f64 / 63.0 - 1.0)
        }),
        Kind::Library(count) => {
            let maps: Vec<_> = (0..3).flat_map(|_| crop(random)).collect();
            mix(&library(count, random), &maps, still)
        }
        Kind::Boxes => {
            let mut values = Array3::zeros((257, 32, 32));
            for (row, col, _) in ndarray::indices((32, 32, 3)) {
                let start = 16 * random.random_range(1..15u32) as usize;
                values
                    .slice_mut(s![start..start + 16, row, col])
                    .fill(random.random_range(20.0..100.0));
            }
            values
        }
    };
    Scene::from_cube(values).unwrap()
}
