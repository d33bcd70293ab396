//! `fti process`: its files, and that it gives what the separate commands give.

mod cropping;
mod dyes;
mod fit;
mod memory;
mod real;
mod resuming;
mod series;

use crate::support::{Lab, codes};
use fti_formats::stack;
use fti_pipeline::cube::Pixel;
use ndarray::Array3;

const EVEN: &str = "--even-steps 1 --ratio 0.25";
/// How the frames of [`simulate`] are read.
const SCAN: &str = "--positions scan.positions.csv --opd-step-nm 81.21";

/// A lab with `scan.ome.tif`, its positions and its truth.
fn simulate(rows: usize, cols: usize, flags: &str) -> Lab {
    let lab = Lab::new();
    lab.ok(&format!(
        "simulate scan.ome.tif --raw --save-truth --rows {rows} --cols {cols} {flags}"
    ));
    lab
}

/// The pages of a TIFF file.
fn pages(lab: &Lab, name: &str) -> Array3<f32> {
    let array = stack::open(std::fs::File::open(lab.path(name)).unwrap(), None).unwrap();
    let axes = if array.shape().len() == 2 {
        "row,col"
    } else {
        "opd,row,col"
    };
    let mut stack = array.into_stack(&axes.parse().unwrap(), None).unwrap();
    let shape = (stack.frames(), stack.rows(), stack.cols());
    let values = stack.cut(0..shape.1, 0..shape.2).unwrap().by_frame();
    Array3::from_shape_vec(shape, values).unwrap()
}

/// The bins of `cube.ome.tif`, in its order.
fn bins(run: &serde_json::Value) -> Vec<usize> {
    let [first, last] = [0, 1].map(|end| run["signal_bins"][end].as_u64().unwrap() as usize);
    (first..=last).rev().collect()
}

/// How far a run's TIFF is from these pixels, as a share of their size.
fn distance(lab: &Lab, name: &str, run: &serde_json::Value, pixels: &[Pixel]) -> f32 {
    let (cube, mut sums) = (pages(lab, &format!("{name}/cube.ome.tif")), [0.0; 2]);
    assert_eq!(cube.len(), bins(run).len() * pixels.len());
    for (plane, bin) in cube.outer_iter().zip(bins(run)) {
        for (found, pixel) in plane.iter().zip(pixels) {
            sums[0] += (found - pixel.spectrum[bin]).powi(2);
            sums[1] += pixel.spectrum[bin].powi(2);
        }
    }
    (sums[0] / sums[1]).sqrt()
}

/// The RSNR from 350 to 900 nm, after one fitted scale.
pub(crate) fn rsnr_db(pixels: &[Pixel], truth: &std::path::Path) -> f64 {
    let truth = fti_formats::npy::read_cube(&std::fs::read(truth).unwrap()).unwrap();
    let (mut product, mut energy, mut true_energy) = (0.0, 0.0, 0.0);
    for (pixel, truth) in pixels.iter().zip(truth.lanes(ndarray::Axis(0))) {
        for bin in 46..=118 {
            let (found, truth) = (f64::from(pixel.spectrum[bin]), f64::from(truth[bin]));
            product += found * truth;
            energy += found * found;
            true_energy += truth * truth;
        }
    }
    assert!(product > 0.0);
    -10.0 * (1.0 - product * product / (energy * true_energy)).log10()
}

#[test]
fn the_plain_transform_of_frames_is_that_of_their_data_set() {
    let lab = simulate(9, 21, EVEN);
    lab.ok(&format!("import scan.ome.tif frames {SCAN}"));
    for (name, flags) in [("a", ""), ("b", "--window happ-genzel --zero-fill 2")] {
        let run = lab.json(&format!(
            "process scan.ome.tif {name} {SCAN} --method nyquist {flags}"
        ));
        lab.ok(&format!(
            "reconstruct frames {name}-slow --method nyquist {flags}"
        ));
        let twin = lab.cube(&format!("{name}-slow"));
        assert!(distance(&lab, name, &run, &twin) < 1e-3);
        assert_eq!(distance(&lab, name, &run, &lab.cube(name)), 0.0);
        // The bins without signal are left out, and hold next to nothing.
        let energy = |bins: &[usize]| -> f32 {
            let each = twin
                .iter()
                .flat_map(|pixel| bins.iter().map(|&bin| pixel.spectrum[bin].powi(2)));
            each.sum()
        };
        let all = Vec::from_iter(1..twin[0].spectrum.len());
        assert!(2 * bins(&run).len() < all.len() && energy(&bins(&run)) > 0.995 * energy(&all));
        assert!(lab.path(name).join("blocks").exists() && !lab.path(name).join("cube").exists());
    }
    let text = std::fs::read(lab.path("a/cube.ome.tif")).unwrap();
    let text = String::from_utf8_lossy(&text);
    let wavelengths = text.split("EmissionWavelength=\"").skip(1);
    let wavelengths = Vec::from_iter(
        wavelengths.map(|rest| rest.split('"').next().unwrap().parse::<f64>().unwrap()),
    );
    assert!(wavelengths.len() > 9 && wavelengths.is_sorted());

    assert!(lab.ok("inspect a").contains("all files are intact"));
    assert!(
        std::fs::read_to_string(lab.path("a/report.html"))
            .unwrap()
            .contains("Mean spectrum")
    );
    lab.ok("report a");
    lab.ok("export a part.npy --band-nm 500:600 --region 2:4,3:9");
    let all = lab.json(&format!(
        "process scan.ome.tif all {SCAN} --method nyquist --all-bins"
    ));
    let band = lab.json(&format!(
        "process scan.ome.tif band {SCAN} --phase none --band-nm 500:600"
    ));
    assert_eq!(
        (bins(&all).len(), bins(&band)),
        (256, (70..=83).rev().collect())
    );
    assert!(
        band["method_reason"]
            .as_str()
            .unwrap()
            .contains("only nyquist")
    );
}

#[test]
fn the_other_gridded_methods_give_the_bits_of_import_and_reconstruct() {
    let cases = [
        ("ci", "--method l1"),
        ("ci", "--method min-energy"),
        ("si", "--method l1 --tolerance 0.05"),
        ("si", "--independent-tiles 8 --method l1 --tolerance 0.05"),
    ];
    for (scheme, flags) in cases {
        let lab = simulate(9, 12, &format!("--scheme {scheme} --opd-samples 256"));
        lab.ok(&format!("import scan.ome.tif frames {SCAN}"));
        lab.ok(&format!("reconstruct frames twin {flags}"));
        let run = lab.json(&format!("process scan.ome.tif run {SCAN} {flags}"));
        assert_eq!(lab.cube("run"), lab.cube("twin"), "{scheme} {flags}");
        assert_eq!(distance(&lab, "run", &run, &lab.cube("twin")), 0.0);
        assert!(run["error_estimate"].is_object() && !codes(&run).contains(&"poor_method"));
    }
}

#[test]
fn l1_says_that_it_suits_no_even_scan_and_auto_takes_the_transform() {
    let lab = simulate(4, 4, EVEN);
    let run = lab.json(&format!("process scan.ome.tif run {SCAN} --method l1"));
    assert!(codes(&run).contains(&"poor_method"));
    lab.ok(&format!("import scan.ome.tif frames {SCAN}"));
    assert!(
        lab.ok("reconstruct frames slow")
            .contains("--method nyquist")
    );

    let steps = String::from_iter((-63..=64).map(|step| format!("{step}\n")));
    std::fs::write(lab.path("all.csv"), format!("opd_index\n{steps}")).unwrap();
    for (name, scan, method) in [
        ("full", "--pattern all.csv", "nyquist"),
        ("coded", "--ratio 0.3", "adaptive"),
    ] {
        lab.ok(&format!(
            "simulate {name} --rows 8 --cols 8 --opd-samples 128 {scan}"
        ));
        let run = lab.json(&format!("reconstruct {name} {name}-run --method auto"));
        assert_eq!(run["settings"]["method"]["value"], method);
        assert!(run["method_reason"].as_str().unwrap().contains("gaps"));
    }
}

#[test]
fn a_job_file_processes_frames_and_known_dyes_get_their_maps() {
    let lab = simulate(6, 5, EVEN);
    let dyes = crate::support::repository("jobs/examples/adaptive-dyes.csv");
    std::fs::copy(dyes, lab.path("dyes.csv")).unwrap();
    let job = "kind = 'process'\ninput = 'scan.ome.tif'\noutput = 'job'\n[import]\npositions = 'scan.positions.csv'\n\
               [solver]\nopd_step_nm = 81.21\nmethod = 'nyquist'\ndyes = 'dyes.csv'\n";
    std::fs::write(lab.path("job.toml"), job).unwrap();
    assert!(lab.ok("run job.toml --dry-run").contains("sound") && !lab.path("job").exists());
    lab.ok("run job.toml");
    let again = lab.run(&format!(
        "process scan.ome.tif job {SCAN} --method nyquist --dyes dyes.csv"
    ));
    assert!(
        again.stderr.contains("finished already"),
        "{}",
        again.stderr
    );
    let maps = pages(&lab, "job/abundances.ome.tif");
    for pixel in lab.cube("job") {
        let stored = maps.slice(ndarray::s![.., pixel.row as usize, pixel.col as usize]);
        assert!(stored.to_vec() == pixel.abundances && stored.sum() > 0.0);
    }
    std::fs::write(
        lab.path("job.toml"),
        job.replace("positions =", "position ="),
    )
    .unwrap();
    lab.refused("run job.toml", &["line 5", "positions"]);
}
