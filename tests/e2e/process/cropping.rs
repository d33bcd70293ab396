//! `--region`, `--bin` and `--masks`, against frames that were cut beforehand.

use super::{EVEN, SCAN, pages, simulate};
use crate::support::{Lab, codes};
use fti_formats::table::Table;
use ndarray::{Array3, s};

fn save(lab: &Lab, name: &str, stack: &Array3<f32>) {
    let mut file = fti_formats::npy::Writer::new(Vec::new(), stack.shape()).unwrap();
    file.write(&Vec::from_iter(stack.iter().copied())).unwrap();
    std::fs::write(lab.path(name), file.finish().unwrap()).unwrap();
}

#[test]
fn a_binned_region_is_what_a_smaller_camera_would_give() {
    let lab = simulate(12, 14, EVEN);
    let mut frames = pages(&lab, "scan.ome.tif");
    frames[[9, 4, 5]] = 7e4;
    save(&lab, "all.npy", &frames);
    frames[[9, 4, 5]] = f32::NAN;
    let mean = |(frame, row, col): (usize, usize, usize)| {
        frames
            .slice(s![
                frame,
                2 + 2 * row..4 + 2 * row,
                3 + 2 * col..5 + 2 * col
            ])
            .sum()
            / 4.0
    };
    save(
        &lab,
        "small.npy",
        &Array3::from_shape_fn((frames.dim().0, 4, 5), mean),
    );
    let (scan, crop) = (
        format!("{SCAN} --saturation 7e4"),
        "--region 2:11,3:14 --bin 2",
    );
    let run = lab.json(&format!(
        "process all.npy cut {scan} {crop} --method nyquist"
    ));
    lab.ok(&format!("process small.npy twin {scan} --method nyquist"));
    assert_eq!(lab.cube("cut"), lab.cube("twin"));
    assert!(codes(&run).contains(&"saturated"));
    let import = lab.json(&format!("import all.npy frames {scan} {crop}"));
    assert_eq!(import["shape"], serde_json::json!({"rows": 4, "cols": 5}));

    let line = format!("process all.npy bad {SCAN}");
    lab.refused(
        &format!("{line} --region 2:13,0:4"),
        &["--region", "0:12,0:14"],
    );
    lab.refused(&format!("{line} --bin 0"), &["--bin 0"]);
    lab.refused(&format!("{line} --region 0:2,0:9 --bin 3"), &["2 × 9"]);
}

#[test]
fn masks_as_a_stack_light_the_pixels_that_a_list_does() {
    let lab = simulate(7, 8, "--scheme si --opd-samples 128");
    let text = std::fs::read(lab.path("scan.positions.csv")).unwrap();
    let table = Table::parse(&text, &["opd_index"]).unwrap();
    let [frame, step, row, col] = ["frame", "opd_index", "row", "col"]
        .map(|name| table.integers(table.column(name).unwrap()).unwrap());
    let mut masks = Array3::zeros(pages(&lab, "scan.ome.tif").dim());
    let mut steps = vec![0; masks.dim().0];
    for line in 0..table.len() {
        masks[[frame[line], row[line], col[line]].map(|at| at as usize)] = 255.0;
        steps[frame[line] as usize] = step[line];
    }
    save(&lab, "masks.npy", &masks);
    let steps = String::from_iter(steps.iter().map(|step| format!("{step}\n")));
    std::fs::write(lab.path("steps.csv"), format!("opd_index\n{steps}")).unwrap();

    let flags = "--opd-step-nm 81.21 --opd-samples 128 --method min-energy --region 1:7,2:7";
    lab.ok(&format!(
        "process scan.ome.tif list --positions scan.positions.csv {flags}"
    ));
    let run = lab.json(&format!(
        "process scan.ome.tif stack --positions steps.csv --masks masks.npy {flags}"
    ));
    assert!(run["input"]["scheme"] == "si" && lab.cube("stack") == lab.cube("list"));
    assert_eq!(
        run["input"]["samples"],
        masks.slice(s![.., 1..7, 2..7]).sum() as u64 / 255
    );
    lab.refused(
        &format!("process scan.ome.tif bad {SCAN} --bin 2"),
        &["cannot be binned"],
    );
    lab.refused(
        &format!("process scan.ome.tif bad {SCAN} --masks masks.npy"),
        &["already"],
    );
}
