//! Three real instruments, against their vendors' spectra where there are any.

use super::camera::{column, load, number, save, save_column};
use crate::support::{Lab, rsnr_db, test_data};
use fti_operators::acquisition::{Density, OpdGrid};
use ndarray::{Array1, Array3, Axis, s};
use rand::RngExt;
use std::collections::BTreeSet;

const AGILENT: &str = "--opd-step-nm 1265.98272";

/// Imports a raw file, transforms it, and returns the import's report and the cube.
fn transform(
    lab: &Lab,
    file: &str,
    name: &str,
    step: &str,
    flags: &str,
) -> (serde_json::Value, Array3<f32>) {
    lab.borrow(file, &format!("{name}.npy"));
    let report = lab.json(&format!("import {name}.npy {name} {step}"));
    lab.ok(&format!(
        "reconstruct {name} {name}-run --method nyquist {flags}"
    ));
    lab.ok(&format!("export {name}-run {name}-cube.npy"));
    (report, load(&lab.path(&format!("{name}-cube.npy"))))
}

/// The relative error after the one scale that fits best.
fn misfit(found: impl Iterator<Item = f32>, vendor: impl Iterator<Item = f64>) -> f64 {
    let (found, vendor): (Array1<f64>, Array1<f64>) =
        (found.map(f64::from).collect(), vendor.collect());
    let scale = found.dot(&vendor) / found.dot(&found);
    assert!(scale > 0.0);
    let error = scale * found - &vendor;
    (error.dot(&error) / vendor.dot(&vendor)).sqrt()
}

#[test]
#[ignore = "needs FTI_TEST_DATA"]
fn agilent_spectra_match_the_vendors() {
    let lab = Lab::new();
    let [background, sample] = ["background", "sample"].map(|name| {
        let flags = "--window blackman-harris-4 --phase mertz";
        let (report, cube) = transform(&lab, &format!("agilent/{name}.npy"), name, AGILENT, flags);
        assert!(
            (number(&report, "/origin/mean") - 68.55).abs() < 0.15
                && number(&report, "/angle").abs() > 2.5,
            "{report}"
        );
        cube.slice(s![129..=137, .., ..]).to_owned()
    });
    let vendor = load(&test_data("agilent/background_vendor.npy"));
    let single_beam = misfit(
        background.iter().copied(),
        vendor.iter().map(|&value| value.into()),
    );
    let errors =
        (background / sample).mapv(f32::log10) - load(&test_data("agilent/sample_vendor.npy"));
    let absorbance = errors.fold(0.0, |worst: f32, error| worst.max(error.abs()));
    println!("Agilent: single beam {single_beam:.1e}, worst absorbance {absorbance:.1e}");
    assert!(single_beam < 1e-3 && absorbance < 1e-3 && !errors.sum().is_nan());
}

#[test]
#[ignore = "needs FTI_TEST_DATA"]
fn the_bruker_spectrum_matches_the_vendors() {
    let lab = Lab::new();
    let (_, cube) = transform(
        &lab,
        "opus/sample.npy",
        "scan",
        "--opd-step-nm 632.916199",
        "--window norton-beer-medium",
    );
    let (vendor, axis) = (
        test_data("opus/sample_vendor.csv"),
        column(&lab.path("scan-cube.axis.csv"), "wavenumber_per_cm"),
    );
    let both_scans = |wavenumber: f64| {
        let bin = axis
            .iter()
            .position(|ours| (ours - wavenumber).abs() < 1e-3)
            .unwrap();
        cube.index_axis(Axis(0), bin).sum()
    };
    let error = misfit(
        column(&vendor, "wavenumber_cm").into_iter().map(both_scans),
        column(&vendor, "single_beam").into_iter(),
    );
    println!("Bruker: {error:.1e}");
    assert!(error < 1e-3);
}

#[test]
#[ignore = "needs FTI_TEST_DATA"]
fn the_mirau_stack_peaks_near_626_nm() {
    let lab = Lab::new();
    let (report, cube) = transform(&lab, "mirau/frames.npy", "scan", "--opd-step-nm 40", "");
    assert!(
        number(&report, "/origin/max") - number(&report, "/origin/min") > 90.0,
        "{report}"
    );
    let axis = column(&lab.path("scan-cube.axis.csv"), "wavenumber_per_cm");
    let peak_nm = |spectrum: ndarray::ArrayView1<f32>| {
        1e7 / axis[(0..spectrum.len())
            .max_by(|&a, &b| spectrum[a].total_cmp(&spectrum[b]))
            .unwrap()]
    };
    let peaks = cube.map_axis(Axis(0), peak_nm);
    let [near, fair] = [25.0, 60.0].map(|slack| {
        peaks
            .iter()
            .filter(|nm| (**nm - 626.0).abs() < slack)
            .count()
    });
    println!("Mirau: of 1200 pixels, {near} peak within 25 nm of 626 nm and {fair} within 60 nm");
    assert!(near >= 1140 && fair >= 1194);
}

/// `count` distinct frames of 311, drawn from `power:1` about the frame that the header names.
fn drawn(count: usize, seed: u64) -> Vec<i32> {
    let weights =
        (0..311).map(|frame| Density::Power(1.0).profile(OpdGrid::new(512).unwrap(), frame - 68));
    let table = rand::distr::weighted::WeightedIndex::new(weights).unwrap();
    let (mut random, mut frames) = (
        fti_operators::internal::random_stream(seed, "frames", 0),
        BTreeSet::new(),
    );
    while frames.len() < count {
        frames.insert(random.sample(&table) as i32);
    }
    frames.into_iter().collect()
}

/// Prints the table of docs/instruments.md. Only the kept frames reach the import.
#[test]
#[ignore = "needs FTI_TEST_DATA"]
fn the_agilent_sample_from_fewer_frames() {
    let lab = Lab::new();
    transform(&lab, "agilent/sample.npy", "full", AGILENT, "");
    lab.borrow("agilent/background.npy", "background.npy");
    let stack = load(&lab.path("full.npy"));
    let error = |frames: &[i32], import: &str, method: &str| {
        let kept: Vec<usize> = frames.iter().map(|&frame| frame as usize).collect();
        save(&lab, "few.npy", &stack.select(Axis(0), &kept));
        save_column(&lab, "few.csv", "position", frames);
        lab.ok(&format!("import few.npy few {AGILENT} --positions few.csv --opd-samples 512 --overwrite {import}"));
        lab.ok(&format!(
            "reconstruct few run --method {method} --overwrite"
        ));
        10f64.powf(-rsnr_db(&lab.cube("run"), &lab.path("full-cube.npy")) / 10.0)
    };
    for count in [78, 156] {
        for import in ["", "--reference background.npy"] {
            let [l1, least] = ["l1", "min-energy"].map(|method| {
                -10.0
                    * ((1..=3)
                        .map(|seed| error(&drawn(count, seed), import, method))
                        .sum::<f64>()
                        / 3.0)
                        .log10()
            });
            let short = |first: i32| {
                -10.0
                    * error(
                        &Vec::from_iter(first..first + count as i32),
                        import,
                        "nyquist",
                    )
                    .log10()
            };
            let (centred, single_sided) = (short((69 - count as i32 / 2).max(0)), short(69 - 16));
            println!(
                "{count} frames {import}: l1 {l1:.1} dB, min-energy {least:.1}, short scan {centred:.1}, single-sided {single_sided:.1}"
            );
            assert!(l1 > 15.0 && centred > 15.0);
        }
    }
}
