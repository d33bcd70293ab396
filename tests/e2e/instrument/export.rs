//! `fti export`. That other libraries read its files is shown in tests/python.

use super::camera::{column, load, write};
use crate::support::Lab;
use fti_formats::stack::{self, Array};
use std::fs::File;

fn reconstructed() -> Lab {
    let lab = Lab::new();
    lab.ok("simulate frames --rows 9 --cols 14 --opd-samples 64");
    lab.ok("reconstruct frames run --method min-energy");
    lab
}

/// Every pixel's planes in turn.
fn values(array: Array) -> Vec<f32> {
    let axes = array.axes().unwrap().clone();
    array
        .into_stack(&axes, None)
        .unwrap()
        .read(0..9, 0..14)
        .unwrap()
}

#[test]
fn every_format_holds_the_cube() {
    let lab = reconstructed();
    for name in ["a.ome.tif", "a.hdr", "a.npy", "a.ome.zarr", "a.png"] {
        lab.ok(&format!("export run {name}"));
    }
    let (read, open) = (
        |name| std::fs::read(lab.path(name)).unwrap(),
        |name| File::open(lab.path(name)).unwrap(),
    );
    let cube: Vec<f32> = lab
        .cube("run")
        .into_iter()
        .flat_map(|pixel| pixel.spectrum)
        .collect();
    assert!(values(stack::open(open("a.ome.tif"), None).unwrap()) == cube);
    assert!(values(stack::open_envi(&read("a.hdr"), open("a.img")).unwrap()) == cube);
    assert!(
        load(&lab.path("a.npy"))
            .permuted_axes([1, 2, 0])
            .iter()
            .eq(&cube)
    );
    let array: serde_json::Value = serde_json::from_slice(&read("a.ome.zarr/0/.zarray")).unwrap();
    assert_eq!(array["shape"], serde_json::json!([33, 9, 14]));
    assert!(lab.path("a.ome.zarr/0/32/0/0").exists() && read("a.png").starts_with(b"\x89PNG"));
}

#[test]
fn a_region_and_a_band_are_cut_out_in_nanometres() {
    let lab = reconstructed();
    lab.ok("export run a.csv --unit nm --band-nm 400:700 --region 2:4,13:14");
    let (axis, means) = (
        column(&lab.path("a.csv"), "wavelength_nm"),
        column(&lab.path("a.csv"), "mean"),
    );
    let cube = lab.cube("run");
    assert_eq!(axis.len(), 5);
    for ((bin, nm), mean) in (8..=12).rev().zip(axis).zip(means) {
        let expected = (cube[2 * 14 + 13].spectrum[bin] + cube[3 * 14 + 13].spectrum[bin]) / 2.0;
        assert!(
            (nm - 64.0 * 81.21 / bin as f64).abs() < 1e-9
                && (mean - f64::from(expected)).abs() < 1e-4
        );
    }
}

#[test]
fn abundances_are_one_plane_a_dye() {
    let lab = reconstructed();
    write(
        &lab,
        "dyes.csv",
        "wavelength_nm,=blue,<red>\n400,0,0\n450,1,0\n520,0,0\n600,0,1\n700,0,0\n",
    );
    lab.ok("reconstruct frames stained --method min-energy --dyes dyes.csv");
    for name in ["a.npy", "a.tif"] {
        lab.ok(&format!("export stained {name} --abundances"));
    }
    let amounts: Vec<f32> = lab
        .cube("stained")
        .into_iter()
        .flat_map(|pixel| pixel.abundances)
        .collect();
    assert!(
        amounts.len() == 2 * 9 * 14
            && load(&lab.path("a.npy"))
                .permuted_axes([1, 2, 0])
                .iter()
                .eq(&amounts)
    );
    assert_eq!(
        std::fs::read_to_string(lab.path("a.axis.csv")).unwrap(),
        "name\n'=blue\n<red>\n"
    );
    assert!(
        String::from_utf8_lossy(&std::fs::read(lab.path("a.tif")).unwrap())
            .contains("Name=\"&#60;red&#62;\"")
    );
}

#[test]
fn nothing_is_overwritten_or_guessed() {
    let lab = reconstructed();
    write(&lab, "a.img", "mine");
    write(&lab, "notes.zarr/notes.txt", "mine");
    lab.refused("export run a.hdr", &["a.img", "--overwrite"]);
    lab.refused("export run notes.zarr --overwrite", &["no earlier export"]);
    lab.refused("export run a.jpg", &[".ome.tif", "--format"]);
    lab.refused("export run a.csv --region 0:10,0:3", &["0:9,0:14"]);
    lab.refused("export run a.csv --abundances", &["--dyes"]);
    lab.refused("export frames a.csv", &["no finished run"]);
    assert_eq!(std::fs::read(lab.path("a.img")).unwrap(), b"mine");

    lab.ok("export run a.zarr");
    lab.ok("export run a.zarr --band-nm 400:700 --overwrite");
    assert!(lab.path("a.zarr/0/4/0/0").exists() && !lab.path("a.zarr/0/5/0/0").exists());
}
