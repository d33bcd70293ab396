//! What a trial does, against the separate commands and against plain sums.

use super::{SMALL, number, refused, rows, run, select, write_cube};
use crate::support::{Lab, rsnr_db};
use fti_formats::npy::read_cube;
use serde_json::json;

#[test]
fn a_trial_is_what_simulate_and_reconstruct_give_with_its_seed() {
    let lab = Lab::new();
    lab.ok("simulate scene --opd-samples 64 --rows 8 --cols 12 --save-truth");
    let job = "kind = 'sweep'\noutput = 'out'\ntrials = 3\ncubes = true\n[scene]\nkind = 'cube'\npath = 'scene/truth.npy'\n\
               [grid]\nscheme = 'si'\nratio = 0.5\nsnr_db = 20\n";
    run(&lab, job, "");
    let (trials, statistics) = (
        rows(&lab.path("out/trials")),
        &rows(&lab.path("out/statistics.parquet"))[0],
    );
    let mut cubes = Vec::new();
    for trial in &trials {
        let seed = &trial["seed"];
        lab.ok(&format!(
            "simulate in{seed} --truth scene/truth.npy --scheme si --ratio 0.5 --seed {seed}"
        ));
        lab.ok(&format!("reconstruct in{seed} cube{seed}"));
        let cube = lab.cube(&format!("cube{seed}"));
        assert!(
            (rsnr_db(&cube, &lab.path("scene/truth.npy")) - trial["rsnr_db"].as_f64().unwrap())
                .abs()
                < 0.02
        );
        cubes.push(cube);
    }
    let error: f64 = trials
        .iter()
        .map(|trial| trial["relative_error"].as_f64().unwrap() / 3.0)
        .sum();
    assert!((statistics["rsnr_db"].as_f64().unwrap() + 10.0 * error.log10()).abs() < 1e-9);

    let file = |name| {
        lab.path(&format!(
            "out/cubes/{}-{name}.npy",
            statistics["point"].as_str().unwrap()
        ))
    };
    let [means, variances] =
        ["mean", "variance"].map(|name| read_cube(&std::fs::read(file(name)).unwrap()).unwrap());
    assert_eq!(means.dim(), (33, 8, 12));
    for ((bin, row, col), mean) in means.indexed_iter() {
        let values = || cubes.iter().map(|cube| cube[row * 12 + col].spectrum[bin]);
        assert!((values().sum::<f32>() / 3.0 - mean).abs() < 0.1);
        let variance = values().map(|value| (value - mean).powi(2)).sum::<f32>() / 2.0;
        assert!((variance.sqrt() - variances[[bin, row, col]].sqrt()).abs() < 0.1);
    }
}

#[test]
fn methods_share_their_measurements_and_the_gain_shrinks_the_noise() {
    let lab = Lab::new();
    let keys = "method = ['l1', 'min-energy']\nexposure = ['unconstrained', 'constrained']\ngain = ['mean', 'safe']\n";
    run(&lab, &(SMALL.replace("[0.3, 0.6]", "0.25") + keys), "");
    let trials = rows(&lab.path("out/trials"));
    let of = |scheme, method, gain: Option<&str>, column| {
        number(
            &trials,
            json!({"trial": 1, "scheme": scheme, "method": method, "gain": gain}),
            column,
        )
    };
    for column in ["mnr_db", "effective_ratio"] {
        assert_eq!(
            of("si", "l1", None, column),
            of("si", "min-energy", None, column)
        );
    }
    let gain = |scheme, rule| {
        of(scheme, "l1", None, "sample_sigma") / of(scheme, "l1", Some(rule), "sample_sigma")
    };
    assert_eq!(
        [gain("ci", "mean"), gain("ci", "safe"), gain("si", "mean")],
        [4.0; 3]
    );
    // Of 96 pixels that are lit 16 times on average, none is lit 36.46 times, but for a chance of 0.01.
    assert!(
        (gain("si", "safe") - 64.0 / 36.46).abs() < 1e-3,
        "{}",
        gain("si", "safe")
    );
}

#[test]
fn a_failed_trial_is_recorded_and_the_sweep_goes_on() {
    let lab = Lab::new();
    // At -120 dB the samples pass the largest value that a reconstruction takes.
    write_cube(&lab.path("bright.npy"), &[9, 2, 2], &[1e26; 36]);
    let job = "kind = 'sweep'\noutput = 'out'\ntrials = 2\n[scene]\npath = 'bright.npy'\n[grid]\nratio = 1\nsnr_db = [-120, 20]\n";
    assert!(
        run(&lab, job, "")["warnings"][0]
            .as_str()
            .unwrap()
            .starts_with("2 trials failed")
    );
    let statistics = rows(&lab.path("out/statistics.parquet"));
    assert_eq!(
        select(
            &statistics,
            &json!({"snr_db": -120.0, "trials": 0, "failed": 2, "rsnr_db": null})
        )
        .len(),
        1
    );
    assert!(
        number(
            &statistics,
            json!({"snr_db": 20.0, "trials": 2, "failed": 0}),
            "rsnr_db"
        )
        .is_finite()
    );
    let trials = rows(&lab.path("out/trials"));
    assert!(
        select(&trials, &json!({"outcome": "failed"}))[1]["message"]
            .as_str()
            .unwrap()
            .contains("past the limit")
    );

    write_cube(&lab.path("bright.npy"), &[9, 2, 2], &[0.0; 36]);
    refused(&lab, job, &["bright.npy", "zero everywhere"]);
}

#[test]
fn trials_at_the_iteration_limit_are_counted_apart() {
    let lab = Lab::new();
    let job = "kind = 'sweep'\noutput = 'out'\ntrials = 4\n[scene]\nkind = 'sparse'\n[grid]\nratio = [0.01, 0.8]\nmax_iterations = [4, 20000]\n";
    run(&lab, job, "");
    let statistics = rows(&lab.path("out/statistics.parquet"));
    let of = |ratio, limit, column| {
        number(
            &statistics,
            json!({"ratio": ratio, "max_iterations": limit}),
            column,
        )
    };
    assert_eq!(
        [of(0.8, 4, "undecided"), of(0.8, 4, "successes")],
        [4.0, 0.0]
    );
    assert_eq!(
        [of(0.8, 20000, "undecided"), of(0.8, 20000, "successes")],
        [0.0, 4.0]
    );
    assert_eq!(
        [of(0.01, 20000, "undecided"), of(0.01, 20000, "successes")],
        [0.0, 0.0]
    );
    assert!(of(0.01, 20000, "mean_iterations") < 200.0);
    refused(&lab, &format!("{job}domain = 'even'"), &["not even"]);

    // A solve that a loose tolerance stops has not failed.
    let loose = run(&lab, &format!("{job}tolerance = 0.1"), "--output loose");
    assert_eq!(loose["rows"][3]["statistics"]["successes"], 4);
}

#[test]
fn a_reconstructions_keys_mean_the_same_in_a_sweep() {
    let lab = Lab::new();
    lab.ok("simulate scene --opd-samples 64 --rows 8 --cols 12 --save-truth");
    let job = |keys: &str| {
        format!(
            "kind = 'sweep'\noutput = 'out'\ntrials = 1\n[scene]\nkind = 'cube'\npath = 'scene/truth.npy'\n\
             [grid]\nscheme = 'si'\nratio = 0.5\nsnr_db = 20\n{keys}"
        )
    };
    let trial = |keys: &str| {
        run(&lab, &job(keys), "--overwrite");
        rows(&lab.path("out/trials")).remove(0)
    };
    let idle = "opd_samples = 64\nzero_fill = 2\ntwo_sided = true\ncheckpoint_seconds = 5\nno_error_estimate = true";
    let plain = trial("method = 'nyquist'");
    assert_eq!(trial(&format!("method = 'nyquist'\n{idle}")), plain);

    let tiled = trial("independent_tiles = 4");
    assert_eq!(tiled["independent_tiles"], 4);
    let seed = &tiled["seed"];
    lab.ok(&format!(
        "simulate in --truth scene/truth.npy --scheme si --ratio 0.5 --seed {seed}"
    ));
    lab.ok("reconstruct in cube --independent-tiles 4");
    let expected = rsnr_db(&lab.cube("cube"), &lab.path("scene/truth.npy"));
    assert!((tiled["rsnr_db"].as_f64().unwrap() - expected).abs() < 0.02);

    refused(&lab, &job("opd_samples = 128"), &["[scene]"]);
    let cubes = format!("cubes = true\n{}", job("two_sided = true"));
    refused(&lab, &cubes, &["own bins"]);
}
