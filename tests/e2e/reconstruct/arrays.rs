//! Solving in memory, against the job on files.

use crate::reconstruct::tables::{columns, write};
use crate::support::Lab;
use fti_operators::acquisition::{
    Density, Detector, Interferogram, OpdGrid, Pattern, Scheme, Shape,
};
use fti_operators::scene::Scene;
use fti_pipeline::Error;
use fti_pipeline::cube::Pixel;
use fti_pipeline::reconstruct::{Method, Options, solve};
use fti_pipeline::team::Execution;
use serde_json::json;

/// Out of order, with a pixel absent and a sample that was not measured.
fn measure(scheme: Scheme) -> Vec<Interferogram> {
    let (grid, shape) = (OpdGrid::new(64).unwrap(), Shape { rows: 33, cols: 35 });
    let scene = Scene::cells(grid, shape, 3).unwrap();
    let pattern = Pattern::draw(scheme, grid, Density::Power(1.0), 0.6, shape.pixels(), 3).unwrap();
    let detector = Detector::new(grid, scene.noise_sigma(20.0), 3);
    let mut pixels = scene
        .measure(0..shape.pixels(), &pattern, &detector)
        .unwrap();
    pixels.swap_remove(40);
    pixels[7].samples[2] = f64::NAN;
    pixels.reverse();
    pixels
}

fn threads(workers: usize) -> Execution {
    let mut execution = Execution::default();
    execution.workers = workers;
    execution
}

/// Every number of a pixel, so that NaN equals NaN.
fn bits(pixel: &Pixel) -> impl PartialEq + use<> {
    let numbers = pixel.spectrum.iter().chain(&pixel.misfit);
    let numbers: Vec<u32> = numbers.map(|x| x.to_bits()).collect();
    (pixel.row, pixel.col, numbers, pixel.certificate)
}

#[test]
fn every_method_gives_the_bits_of_the_job_on_files() {
    let every = Method::NAMES.iter().map(|&name| (Scheme::Ci, name, None));
    let joint = [(Scheme::Si, "l1", None), (Scheme::Si, "l1", Some(16))];
    for (scheme, method, tiles) in every.chain(joint) {
        let (lab, pixels) = (Lab::new(), measure(scheme));
        let row = |pixel: &Interferogram| {
            let indices = pixel.opd_index.iter().map(|&k| k.into()).collect();
            let samples = pixel.samples.iter().copied().map(Some).collect();
            (pixel.row.into(), pixel.col.into(), indices, samples)
        };
        write(
            &lab,
            "frames.parquet",
            columns(&Vec::from_iter(pixels.iter().map(row))),
            500,
        );
        let flag = tiles.map_or(String::new(), |side| format!("--independent-tiles {side}"));
        let stored = lab.json(&format!(
            "reconstruct frames.parquet run --method {method} --tolerance 0.02 --workers 1 {flag}"
        ));
        let options = json!({"method": method, "tolerance": 0.02, "independent_tiles": tiles});
        let spectra = solve(
            pixels,
            &serde_json::from_value(options).unwrap(),
            &threads(3),
        )
        .unwrap();

        let case = format!("{scheme}, {method} {flag}");
        assert!(
            spectra
                .pixels
                .iter()
                .map(bits)
                .eq(lab.cube("run").iter().map(bits)),
            "{case}"
        );
        // Both go through the same text, since parsing may round a number's last digit.
        let text = serde_json::to_string(&spectra.manifest).unwrap();
        let manifest: serde_json::Value = serde_json::from_str(&text).unwrap();
        for key in [
            "settings",
            "counts",
            "error_estimate",
            "findings",
            "verdict",
        ] {
            assert_eq!(manifest[key], stored[key], "{case}: {key}");
        }
    }
}

#[test]
fn bad_arrays_are_refused_by_cause() {
    let pixel = |row, indices: &[i32], samples: &[f64]| {
        Interferogram::new(row, 0, indices.into(), samples.into())
    };
    let mut options = Options::default();
    (options.opd_samples, options.noise_sigma) = (Some(16), Some(0.1));
    for (pixels, cause) in [
        (vec![], "no interferograms"),
        (vec![pixel(2, &[0], &[1.0]); 2], "(2, 0) stands twice"),
        (vec![pixel(0, &[0, 1], &[f64::NAN])], "1 samples but 2"),
        (vec![pixel(0, &[9], &[1.0])], "off the grid"),
        (vec![pixel(0, &[i32::MIN], &[1.0])], "off the grid"),
        (vec![pixel(0, &[0], &[f64::INFINITY])], "past the limit"),
        (vec![pixel(u32::MAX, &[0], &[1.0])], "past the limit"),
    ] {
        match solve(pixels, &options, &threads(2)) {
            Err(Error::Input(text)) => assert!(text.contains(cause), "{text}"),
            other => panic!("{cause}: {other:?}"),
        }
    }
}
