//! Sweeps over a camera's raw frames.

use super::{refused, rows, run};
use crate::support::{Lab, repository};
use fti_formats::npy::read_cube;
use fti_operators::scene::Scene;
use fti_pipeline::sweep::Scores;
use serde_json::Value;

const START: &str = "kind = 'sweep'\noutput = 'out'\ntrials = 1\n[scene]\nrows = 16\ncols = 16\n";

fn levels(summary: &Value, key: &str) -> Vec<f64> {
    let rows = summary["rows"].as_array().unwrap().iter();
    rows.map(|row| row["statistics"][key].as_f64().unwrap())
        .collect()
}

#[test]
fn a_trial_scores_what_the_commands_give() {
    let lab = Lab::new();
    let grid = "[grid]\nframes = 64\nphotons = 5e4\nbleached = [[0.3, 0.5]]\nflicker = 0.01\nband_nm = '350:750'\n";
    lab.ok("simulate a.ome.tif --raw --rows 16 --cols 16 --save-truth");
    let start = START.replace(
        "rows = 16\ncols = 16",
        "path = 'a.truth.npy'\nopd_step_nm = 81.21",
    );
    let summary = run(&lab, &format!("{start}{grid}"), "");
    assert_eq!(summary["rows"][0]["settings"]["bleached"], "0.3,0.5");
    let trial = &rows(&lab.path("out/trials"))[0];
    lab.ok(&format!(
        "simulate b.ome.tif --raw --truth a.truth.npy --opd-step-nm 81.21 --ratio 0.125 --photons 5e4 --bleached 0.3,0.5 --flicker 0.01 --seed {}",
        trial["seed"]
    ));
    let manifest = lab.json("process b.ome.tif b --positions b.positions.csv --band-nm 350:750");
    let scene =
        Scene::from_cube(read_cube(&std::fs::read(lab.path("a.truth.npy")).unwrap()).unwrap());
    let mut spectra = Vec::from_iter(lab.cube("b").into_iter().flat_map(|pixel| pixel.spectrum));
    let error = Scores::after_scaling(&scene.unwrap(), &mut spectra).cube;
    assert_eq!(trial["relative_error"], error);
    assert_eq!(trial["verdict"], manifest["verdict"]);
    assert!(error < 0.01, "{error}");
}

#[test]
fn at_equal_dose_more_frames_are_dimmer_ones() {
    let lab = Lab::new();
    std::fs::copy(
        repository("jobs/examples/adaptive-dyes.csv"),
        lab.path("dyes.csv"),
    )
    .unwrap();
    let job = format!(
        "{START}dyes = 'dyes.csv'\n[grid]\npattern = 'plain-scan'\nframes = [120, 240]\nphotons = [2e4, 2e5]\nread_noise_e = 0\n\
         [solver]\nmethod = 'nyquist'\nphase_samples = 16\nband_nm = '350:800'\n"
    );
    let summary = run(&lab, &job, "");
    assert_eq!(
        [0, 2].map(|row| &summary["rows"][row]["settings"]["scan_step"]),
        [2, 2]
    );
    let (cubes, maps) = (
        levels(&summary, "rsnr_db"),
        levels(&summary, "maps_rsnr_db"),
    );
    // Ten times the light is ten decibels. A scan twice as long puts half of it past the fringes, which
    // costs the maps three, and the cube also resolves twice the noise.
    assert!(
        (maps[1] - maps[0] - 10.0).abs() < 1.5 && (maps[0] - maps[2] - 3.0).abs() < 1.5,
        "{maps:?}"
    );
    assert!((cubes[0] - cubes[2] - 6.0).abs() < 1.5, "{cubes:?}");

    lab.ok("report out");
    let page = std::fs::read_to_string(lab.path("out/report.html")).unwrap();
    assert!(
        page.contains("<th>frames</th>")
            && !page.contains("<th>ratio</th>")
            && page.contains("maps-1")
    );
    let grown = run(&lab, &job.replace("2e5]", "2e5, 1e4]"), "--workers 2");
    assert_eq!(grown["computed_trials"], 2);
    assert_eq!(grown["rows"][0], summary["rows"][0]);
}

#[test]
fn keys_that_contradict_a_camera_are_refused_at_their_line() {
    let lab = Lab::new();
    for (grid, phrases) in [
        (
            "photons = 1e4\nsnr_db = 20",
            ["photons sets the noise", "snr_db"],
        ),
        ("flicker = [0.01, -1]", ["line 8", "flicker"]),
        ("bleached = 'much'", ["line 8", "bleached"]),
        ("jiter_nm = 5", ["line 8", "jitter_nm"]),
        (
            "pattern = 'plain-scan'\nframes = 200\nscan_step = 3",
            ["200 frames", "do not fit"],
        ),
        (
            "pattern = 'self-calibrating'\nframes = 4\nband_nm = '380:800'",
            ["8 to 1024", "frames = 4"],
        ),
    ] {
        refused(&lab, &format!("{START}[grid]\n{grid}"), &phrases);
    }
    refused(
        &lab,
        &format!("{START}kind = 'sparse'\n[grid]\nphotons = 1e4"),
        &["negative light"],
    );
}

#[test]
fn the_example_is_a_sound_job() {
    let lab = Lab::new();
    let mut command = lab.command("run jobs/examples/dose.toml --dry-run --json --output");
    let outcome = command
        .arg(lab.path("out"))
        .current_dir(repository(""))
        .output()
        .unwrap();
    let forecast: Value = serde_json::from_slice(&outcome.stdout).unwrap();
    assert_eq!(forecast["points"], 16);
}
