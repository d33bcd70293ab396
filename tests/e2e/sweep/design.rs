//! `fti design`, and its patterns in `fti simulate`.

use crate::support::{Lab, files, rsnr_db};
use fti_formats::npy::read_cube;
use fti_formats::table::Table;
use std::collections::{BTreeMap, BTreeSet};

pub(super) fn columns<const N: usize>(lab: &Lab, file: &str, names: [&str; N]) -> [Vec<i64>; N] {
    let table = Table::parse(&std::fs::read(lab.path(file)).unwrap(), &names).unwrap();
    names.map(|name| table.integers(table.column(name).unwrap()).unwrap())
}

#[test]
fn a_played_design_equals_a_simulation_with_the_same_seed() {
    let lab = Lab::new();
    for scheme in ["ci", "si"] {
        let pattern =
            format!("--scheme {scheme} --opd-samples 128 --ratio 0.25 --density power:1.5");
        lab.ok(&format!(
            "design {scheme}.csv {pattern} --rows 6 --cols 9 --seed 4"
        ));
        lab.ok(&format!(
            "simulate played-{scheme} --pattern {scheme}.csv --rows 6 --cols 9 --seed 4"
        ));
        lab.ok(&format!(
            "simulate drawn-{scheme} {pattern} --rows 6 --cols 9 --seed 4"
        ));
        assert_eq!(
            files(&lab.path(&format!("played-{scheme}"))),
            files(&lab.path(&format!("drawn-{scheme}")))
        );
    }
    lab.refused(
        "simulate other --pattern si.csv --rows 7",
        &["si.csv", "6 × 9"],
    );
    lab.refused(
        "simulate other --pattern ci.csv --opd-samples 256",
        &["ci.csv", "N = 128"],
    );
}

#[test]
fn a_coded_budget_is_that_of_its_frames_and_its_epsilon_the_solvers() {
    let lab = Lab::new();
    let budget = lab.json(
        "design a.csv --scheme ci --opd-samples 512 --frames 128 --budget 0.5 --noise-sigma 2",
    );
    let [indices] = columns(&lab, "a.csv", ["opd_index"]);
    assert_eq!(
        (indices.len(), &budget["largest_exposure"]),
        (128, &128.into())
    );
    assert_eq!([&budget["light_saved"], &budget["gain"]], [0.75, 2.0]);
    assert_eq!(
        budget["effective_ratio"],
        BTreeSet::from_iter(indices).len() as f64 / 512.0
    );
    lab.ok("simulate frames --pattern a.csv --rows 2 --cols 2 --noise-sigma 2");
    assert_eq!(
        lab.json("reconstruct frames plain")["epsilon"],
        budget["epsilon"]
    );
    assert_eq!(
        lab.json("reconstruct frames paper --preset paper")["epsilon"],
        budget["epsilon_paper"]
    );

    lab.refused("design a.csv --frames 100", &["exists", "--overwrite"]);
    lab.ok("design a.csv --frames 400 --no-repeats --overwrite");
    let [indices] = columns(&lab, "a.csv", ["opd_index"]);
    assert_eq!(BTreeSet::from_iter(indices).len(), 400);
}

#[test]
fn the_masks_light_the_pixels_of_the_table() {
    let lab = Lab::new();
    for (name, flag) in [("repeats", ""), ("distinct", "--no-repeats")] {
        let budget = lab.json(&format!(
            "design {name}.csv --scheme si --opd-samples 64 --frames 16 --rows 5 --cols 7 {flag}"
        ));
        let masks =
            read_cube(&std::fs::read(lab.path(&format!("{name}-masks.npy"))).unwrap()).unwrap();
        let [frames, rows, cols] = columns(&lab, &format!("{name}.csv"), ["frame", "row", "col"]);
        assert_eq!(
            masks.dim(),
            (budget["frames"].as_u64().unwrap() as usize, 5, 7)
        );
        assert_eq!((masks.sum(), frames.len()), (560.0, 560));
        let mut doses = BTreeMap::<_, u64>::new();
        for ((frame, row), col) in frames.into_iter().zip(rows).zip(cols) {
            assert_eq!(masks[[frame, row, col].map(|index| index as usize)], 1.0);
            *doses.entry((row, col)).or_default() += 1;
        }
        let largest = doses.into_values().max().unwrap();
        assert_eq!(budget["largest_exposure"], largest);
        assert!(budget["gain"].as_f64().unwrap() * largest as f64 <= 64.0);
        assert_eq!(
            largest == 16 && budget["effective_ratio"] == 0.25,
            name == "distinct"
        );
    }
}

#[test]
fn the_band_of_an_optimised_pattern_reaches_the_reconstruction() {
    let lab = Lab::new();
    let budget = lab.json("design a.csv --frames 26 --opd-step-nm 81.21 --band-nm 380:800");
    assert_eq!(columns(&lab, "a.csv", ["opd_index"])[0].len(), 26);
    lab.ok("simulate frames --pattern a.csv --rows 32 --cols 32 --save-truth");
    let manifest = lab.json("reconstruct frames cube --method adaptive");
    assert_eq!(manifest["settings"]["band_nm"]["value"], "380:800");
    let found = rsnr_db(&lab.cube("cube"), &lab.path("frames/truth.npy"));
    assert!(
        (found - budget["predicted_rsnr_db"].as_f64().unwrap()).abs() < 8.0,
        "{found} and {budget}"
    );
}

#[test]
fn impossible_designs_are_refused() {
    let lab = Lab::new();
    lab.refused("design a.csv --frames 0", &["--frames"]);
    lab.refused("design a.csv --frames 600 --no-repeats", &["1 to 512"]);
    lab.refused("design a.csv --frames 9 --budget -1", &["--budget"]);
    lab.refused(
        "design a.csv --frames 9 --band-nm 380:800",
        &["--opd-step-nm"],
    );
    lab.refused(
        "design a.csv --frames 99 --scheme si --rows 900000 --cols 900000",
        &["limits"],
    );
    assert!(files(&lab.path("")).is_empty());
}
