//! Optimal objectives from an interior-point solver (CVXPY with Clarabel).

use crate::support::{Lab, repository};
use fti_operators::solver::Simd;
use serde_json::Value;

/// Checks the cases whose input is, or is not, real data. Returns how many there were.
fn check(is_real: bool) -> usize {
    let folder = repository("tests/fixtures/reference");
    let cases: Vec<Value> =
        serde_json::from_slice(&std::fs::read(folder.join("optima.json")).unwrap()).unwrap();
    let (lab, mut count) = (Lab::new(), 0);
    for case in cases {
        let input = case["input"].as_str().unwrap();
        match input.strip_prefix("data/") {
            Some(name) if is_real => lab.borrow(name, "input.parquet"),
            None if !is_real => std::fs::write(
                lab.path("input.parquet"),
                std::fs::read(folder.join(input)).unwrap(),
            )
            .unwrap(),
            _ => continue,
        }
        let settings = case
            .as_object()
            .unwrap()
            .iter()
            .filter(|(key, _)| !["input", "objective"].contains(&key.as_str()));
        let flags: String = settings
            .map(|(key, value)| {
                format!(
                    " --{} {}",
                    key.replace('_', "-"),
                    value.to_string().trim_matches('"')
                )
            })
            .collect();
        for simd in Simd::available() {
            let output = format!("out-{count}-{simd}");
            lab.ok(&format!(
                "reconstruct input.parquet {output} --density power:1 --simd {simd}{flags}"
            ));
            for (pixel, optimum) in lab
                .cube(&output)
                .iter()
                .zip(case["objective"].as_array().unwrap())
            {
                let (found, optimum) = (pixel.certificate, optimum.as_f64().unwrap());
                let context = format!("{flags} {simd}: {found:?}, not {optimum}");
                assert!(
                    found.status.name() == "solved"
                        && found.residual <= case["epsilon"].as_f64().unwrap(),
                    "{context}"
                );
                assert!(
                    (-1e-5..=1e-3).contains(&(found.objective / optimum - 1.0)),
                    "{context}"
                );
                assert!(
                    found.objective * (1.0 - found.gap) <= optimum * (1.0 + 1e-5),
                    "{context}"
                );
            }
        }
        count += 1;
    }
    count
}

#[test]
fn synthetic_optima_are_reached_on_every_instruction_set() {
    assert_eq!(check(false), 14);
}

#[test]
#[ignore = "needs FTI_TEST_DATA"]
fn the_optima_of_real_measurements_are_reached() {
    assert_eq!(check(true), 1);
}
