//! The measured files in `FTI_TEST_DATA`.

use super::assert_honest;
use crate::support::{Lab, rsnr_db, test_data};
use fti_formats::npy;
use fti_operators::acquisition::{Density, OpdGrid, Pattern, Scheme};

#[test]
#[ignore = "needs FTI_TEST_DATA"]
fn the_stored_measurements_of_the_cells() {
    let lab = Lab::new();
    for (name, floor) in [("coded", 35.0), ("structured", 40.0)] {
        lab.borrow(&format!("cells/{name}.parquet"), "frames.parquet");
        let run = lab.json(&format!("reconstruct frames.parquet {name} --method adaptive --opd-samples 512 --noise-sigma 1.3652"));
        let reached = rsnr_db(&lab.cube(name), &test_data("cells/truth.npy"));
        println!("{name}: {reached:.1} dB, {}", run["error_estimate"]);
        assert!(reached > floor);
        assert_honest(&run, reached);
    }
}

/// The raw scan has a fractional origin that differs by pixel, a negative burst and a large DC.
#[test]
#[ignore = "needs FTI_TEST_DATA"]
fn the_raw_agilent_sample_is_no_worse_than_with_l1() {
    const IMPORT: &str = "--opd-step-nm 1265.98272 --opd-samples 512 --overwrite";
    const ORIGIN: i32 = 68;
    const TRIALS: u64 = 3;
    let lab = Lab::new();
    lab.borrow("agilent/sample.npy", "full.npy");
    lab.borrow("agilent/background.npy", "background.npy");
    lab.ok(&format!("import full.npy full {IMPORT}"));
    lab.ok("reconstruct full nyquist --method nyquist");
    lab.ok("export nyquist truth.npy");
    let full = npy::read_cube(&std::fs::read(lab.path("full.npy")).unwrap()).unwrap();

    for scheme in [Scheme::Ci, Scheme::Si] {
        let mut errors = [0.0; 2];
        for seed in 1..=TRIALS {
            let pattern = Pattern::draw(
                scheme,
                OpdGrid::new(512).unwrap(),
                Density::Power(1.0),
                0.2,
                64,
                seed,
            )
            .unwrap();
            let lit: Vec<_> = (0..64).map(|pixel| pattern.indices(pixel)).collect();
            let mask = |((frame, row, col), &value): ((usize, usize, usize), &f32)| {
                if lit[8 * row + col].contains(&(frame as i32 - ORIGIN)) {
                    value
                } else {
                    f32::NAN
                }
            };
            let mut writer = npy::Writer::new(Vec::new(), full.shape()).unwrap();
            writer
                .write(&full.indexed_iter().map(mask).collect::<Vec<_>>())
                .unwrap();
            std::fs::write(lab.path("few.npy"), writer.finish().unwrap()).unwrap();
            lab.ok(&format!(
                "import few.npy few {IMPORT} --reference background.npy"
            ));
            for (error, method) in errors.iter_mut().zip(["adaptive", "l1"]) {
                lab.ok(&format!(
                    "reconstruct few run --method {method} --overwrite"
                ));
                *error += 10f64.powf(-rsnr_db(&lab.cube("run"), &lab.path("truth.npy")) / 10.0)
                    / TRIALS as f64;
            }
        }
        let [adaptive, l1] = errors.map(|error| -10.0 * error.log10());
        println!("Agilent, {scheme}: adaptive {adaptive:.1} dB, l1 {l1:.1} dB");
        assert!(adaptive > l1 - 0.5 && adaptive > 10.0);
    }
}
