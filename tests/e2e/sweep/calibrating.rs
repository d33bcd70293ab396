//! `fti design --self-calibrating`.

use super::design::columns;
use crate::support::Lab;

const BAND: &str = "--opd-step-nm 81.21 --band-nm 380:800";

#[test]
fn a_design_says_whether_it_needs_a_reference() {
    let lab = Lab::new();
    let text = lab.ok(&format!("design one-sided.csv --frames 12 {BAND} --opd-samples 128"));
    assert!(text.contains("--reference"), "{text}");
    assert_eq!(lab.json("design drawn.csv --frames 102")["needs_reference"], false);
    assert_eq!(lab.json("design few.csv --frames 6")["needs_reference"], true);
}

#[test]
fn the_order_of_play_visits_both_sides_and_the_burst_early_and_late() {
    let lab = Lab::new();
    let budget = lab.json(&format!("design a.csv --frames 26 {BAND} --self-calibrating --travel-steps -20:90 --rows 24 --cols 24"));
    assert_eq!(budget["needs_reference"], false);
    let [indices] = columns(&lab, "a.csv", ["opd_index"]);
    assert!(indices.iter().all(|k| (-20..=90).contains(k)) && indices.iter().any(|&k| k < -2));
    for half in indices.chunks(13) {
        assert!(half.iter().any(|k| k.abs() < 10) && half.iter().any(|&k| k > 25), "{indices:?}");
    }
    lab.ok("simulate a.ome.tif --raw --pattern a.csv --rows 4 --cols 4");
    assert_eq!(columns(&lab, "a.positions.csv", ["opd_index"]), [indices]);
}

#[test]
fn impossible_conditions_are_refused() {
    let lab = Lab::new();
    for (flags, cause) in [
        ("--frames 5", "8 to 1024"),
        ("--frames 20 --travel-steps 0:200", "both sides"),
        ("--frames 20 --travel-steps 200", "-64:256"),
        ("--frames 20 --photons 0", "one photon"),
        ("--frames 20 --no-repeats", "--no-repeats"),
    ] {
        lab.refused(&format!("design a.csv --self-calibrating {BAND} {flags}"), &[cause]);
    }
    lab.refused("design a.csv --frames 20 --photons 100", &["--self-calibrating"]);
}
