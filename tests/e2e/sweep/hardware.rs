//! Designs in an instrument's own terms: a stage's readings, and masks in blocks.

use super::design::columns;
use crate::support::Lab;
use fti_formats::npy::read_cube;
use fti_formats::table::Table;

#[test]
fn a_stage_gets_its_readings_and_the_file_still_plays() {
    let lab = Lab::new();
    lab.ok("design a.csv --frames 40 --opd-step-nm 80 --opd-per-travel -2 --stage-zero-mm 12.5");
    let table = Table::parse(&std::fs::read(lab.path("a.csv")).unwrap(), &["opd_index"]).unwrap();
    let [indices, readings] = ["opd_index", "position_mm"]
        .map(|name| table.numbers(table.column(name).unwrap()).unwrap());
    for (k, mm) in indices.iter().zip(readings) {
        assert!((mm - (12.5 - 40e-6 * k)).abs() < 1e-9, "{k}: {mm}");
    }
    // A wedge without dispersion, whose OPD is a hundredth of its travel.
    let lines = (300..=900)
        .step_by(50)
        .map(|nm| format!("{nm},{}\n", 1e4 / f64::from(nm)));
    std::fs::write(lab.path("wedge.csv"), String::from_iter(lines)).unwrap();
    lab.ok("design w.csv --frames 40 --opd-step-nm 160 --wavelength-table wedge.csv");
    let table = Table::parse(&std::fs::read(lab.path("w.csv")).unwrap(), &["opd_index"]).unwrap();
    for (k, mm) in indices
        .iter()
        .zip(table.numbers(table.column("position_mm").unwrap()).unwrap())
    {
        assert!((mm - 0.016 * k).abs() < 1e-5, "{k}: {mm}");
    }
    lab.ok("simulate a.ome.tif --raw --pattern a.csv --rows 4 --cols 4");
    lab.ok("import a.ome.tif frames --positions a.csv");
    lab.refused(
        "design b.csv --frames 9 --opd-step-nm 80 --opd-per-travel 0",
        &["--opd-per-travel"],
    );
}

#[test]
fn masks_in_blocks_cover_the_camera_and_light_what_is_read_back() {
    let lab = Lab::new();
    let flags = "--scheme si --opd-samples 64 --frames 12 --no-repeats --rows 10 --cols 13";
    lab.ok(&format!("design a.csv {flags} --block-px 4"));
    assert_eq!(columns(&lab, "a.csv", ["row"])[0].len(), 12 * 3 * 4);
    let masks = read_cube(&std::fs::read(lab.path("a-masks.npy")).unwrap()).unwrap();
    assert_eq!(masks.shape()[1..], [10, 13]);
    for ((frame, row, col), lit) in masks.indexed_iter() {
        assert_eq!(*lit, masks[[frame, row / 4 * 4, col / 4 * 4]]);
    }
    lab.ok("simulate a.ome.tif --raw --pattern a.csv");
    let [frames, rows, cols] = columns(&lab, "a.positions.csv", ["frame", "row", "col"]);
    assert_eq!((masks.sum(), frames.len()), (12.0 * 130.0, 12 * 130));
    for ((frame, row), col) in frames.into_iter().zip(rows).zip(cols) {
        assert_eq!(masks[[frame, row, col].map(|index| index as usize)], 1.0);
    }
    lab.refused("design b.csv --frames 9 --block-px 4", &["--scheme si"]);
    lab.refused(&format!("design b.csv {flags} --block-px 0"), &["limits"]);
}
