//! Job files as people write them, and as they mistype them.

use super::{SMALL, refused, run};
use crate::support::{Lab, files, repository};

#[test]
fn a_mistake_is_refused_with_its_line_and_the_nearest_name() {
    let lab = Lab::new();
    let cases: [(&str, &str, &[&str]); 20] = [
        ("trials", "trails", &["line 3", "did you mean `trials`"]),
        (
            "kind = \"sweep\"",
            "kind = \"swep\"",
            &["line 1", "did you mean `sweep`"],
        ),
        (
            "kind = \"sweep\"",
            "knid = \"sweep\"",
            &["line 1", "did you mean `kind`"],
        ),
        ("output = \"out\"", "", &["`output` is missing"]),
        ("\"out\"", "\"C:\\runs\\out\"", &["line 2", "single quotes"]),
        ("trials = 3", "trials = 2.5", &["line 3", "whole number"]),
        ("trials = 3", "trials = 0", &["line 3", "at least one"]),
        (
            "trials = 3",
            "format_version = 2",
            &["line 3", "upgrade fti"],
        ),
        ("\"cells\"", "\"cell\"", &["line 6", "did you mean `cells`"]),
        ("rows = 8", "rows = 9000000", &["line 8", "limits"]),
        ("[grid]", "[grids]", &["line 11", "did you mean `grid`"]),
        ("\"si\"]", "\n\"sii\"]", &["line 13", "did you mean `si`"]),
        ("ratio =", "ration =", &["line 13", "did you mean `ratio`"]),
        ("0.6]", "-1]", &["line 13", "ratio -1 is outside"]),
        ("0.6]", "nan]", &["line 13", "finite"]),
        ("[20.0]", "[]", &["line 14", "empty list"]),
        (
            "snr_db = [20.0]",
            "density = \"optimum\"",
            &["line 14", "did you mean `optimal`"],
        ),
        (
            "[20.0]",
            "20\n[solver]\ntolerance = 2",
            &["line 16", "tolerance 2 is outside"],
        ),
        (
            "[20.0]",
            "20\n[solver]\ndomain = [\"real\", \"even\"]",
            &["line 16", "belongs in [grid]"],
        ),
        ("0.6]", "0.0001]", &["ratio = 0.0001", "lights nothing"]),
    ];
    for (right, wrong, phrases) in cases {
        refused(&lab, &SMALL.replace(right, wrong), phrases);
    }
    assert!(!lab.path("out").exists());
}

#[test]
fn a_grid_past_the_limit_is_refused_before_it_is_built() {
    let lab = Lab::new();
    let list = format!("{:?}", Vec::from_iter(1..=2000));
    let keys = ["frames", "max_iterations", "epsilon", "opd_step_nm"]
        .map(|key| format!("{key} = {list}\n"));
    refused(
        &lab,
        &(SMALL.to_owned() + &keys.concat()),
        &["limit of 10000"],
    );
    refused(
        &lab,
        &SMALL.replace("trials = 3", "trials = 4000000000"),
        &["line 3", "limit of 1000000"],
    );
}

#[test]
fn a_file_as_an_editor_saves_it_gives_the_same_statistics() {
    let lab = Lab::new();
    run(&lab, SMALL, "--output clean");
    let loose = SMALL
        .replace("[20.0]", "20")
        .replace("trials = 3", "trials = 3.0")
        .replace('\n', "\r\n");
    run(&lab, &format!("\u{feff}{loose}"), "");
    assert_eq!(
        files(&lab.path("out/trials")),
        files(&lab.path("clean/trials"))
    );
    assert_eq!(
        files(&lab.path("out"))["statistics.parquet"],
        files(&lab.path("clean"))["statistics.parquet"]
    );
}

#[test]
fn a_reconstruction_job_equals_the_command() {
    let lab = Lab::new();
    lab.ok("simulate frames --rows 8 --cols 8");
    lab.ok("reconstruct frames flags --preset paper --tolerance 0.01");
    let job = "kind = 'reconstruct'\ninput = 'frames'\noutput = 'out'\n[solver]\npreset = 'paper'\ntolerance = 0.01\n";
    assert!(run(&lab, job, "--dry-run")["memory_bytes"].as_u64() > Some(1 << 20));
    assert!(!lab.path("out").exists());
    run(&lab, job, "");
    assert_eq!(lab.cube("out"), lab.cube("flags"));
    refused(
        &lab,
        &job.replace("preset", "presets"),
        &["line 5", "did you mean `preset`"],
    );
}

#[test]
fn a_job_takes_the_settings_of_the_nyquist_method() {
    let lab = Lab::new();
    lab.ok("simulate frames --rows 2 --cols 2 --opd-samples 64 --currents-ma 100");
    let flags = "--method nyquist --window triangle --phase none --phase-samples 8 --zero-fill 2";
    lab.ok(&format!("reconstruct frames/100mA flags {flags}"));
    let job = "kind = 'reconstruct'\ninput = 'frames/100mA'\noutput = 'out'\n[solver]\nwindow = 'triangle'\nphase = 'none'\nphase_samples = 8\nzero_fill = 2\n";
    refused(&lab, job, &["need method nyquist"]);
    run(&lab, &format!("{job}method = 'nyquist'"), "");
    assert_eq!(lab.cube("out"), lab.cube("flags"));
}

#[test]
fn a_mistake_deep_in_a_batch_has_its_line() {
    let lab = Lab::new();
    let job = "kind = 'batch'\noutput = 'out'\n[[acquisition]]\ninput = 'a'\n[[acquisition]]\n\ninptu = 'b'\n";
    refused(&lab, job, &["line 7", "did you mean `input`"]);
}

#[test]
fn the_examples_have_the_papers_sizes_and_a_dry_run_writes_nothing() {
    let lab = Lab::new();
    for (name, points, trials) in [("phase-transition", 132, 6600), ("quality", 110, 1100)] {
        let job =
            std::fs::read_to_string(repository(&format!("jobs/examples/{name}.toml"))).unwrap();
        let forecast = run(&lab, &job, "--dry-run");
        assert_eq!(
            [&forecast["points"], &forecast["missing_trials"]],
            [points, trials]
        );
        assert!(
            ["units", "seconds", "memory_bytes"]
                .iter()
                .all(|key| forecast[key].as_f64() > Some(0.0))
        );
    }
    assert!(!lab.path("out").exists());
}
