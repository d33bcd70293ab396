//! Abundance maps.

use super::simulate;
use crate::support::{Lab, codes, repository};
use fti_formats::npy::read_cube;
use fti_operators::acquisition::OpdGrid;
use fti_operators::adaptive::Unmixer;
use fti_operators::scene::Scene;

fn table() -> String {
    std::fs::read_to_string(repository("jobs/examples/adaptive-dyes.csv")).unwrap()
}

fn lab_with(dyes: &str) -> Lab {
    let lab = Lab::new();
    std::fs::write(lab.path("dyes.csv"), dyes).unwrap();
    lab
}

#[test]
fn sixteen_frames_give_the_maps_of_three_dyes() {
    let lab = lab_with(&table());
    lab.ok("design best.csv --frames 16 --rows 24 --cols 24 --opd-step-nm 81.21 --dyes dyes.csv");
    let truth = read_cube(&std::fs::read(simulate(&lab, "--pattern best.csv")).unwrap()).unwrap();
    let run = lab.json("reconstruct frames run --method adaptive --dyes dyes.csv");
    assert_eq!(run["dyes"][1], "acridine orange");
    assert!(
        !codes(&run).iter().any(|code| code.starts_with("dyes")),
        "{}",
        run["warnings"]
    );

    lab.ok("export run maps.npy --abundances");
    let maps = read_cube(&std::fs::read(lab.path("maps.npy")).unwrap()).unwrap();
    let spectra = Scene::dye_spectra(OpdGrid::new(512).unwrap());
    let unmixer = Unmixer::new(spectra.outer_iter().map(|dye| dye.to_vec()).collect());
    let mut sums = [(0.0, 0.0); 3];
    for (found, spectrum) in maps
        .lanes(ndarray::Axis(0))
        .into_iter()
        .zip(truth.lanes(ndarray::Axis(0)))
    {
        for ((error, energy), (&found, amount)) in sums
            .iter_mut()
            .zip(found.iter().zip(unmixer.unmix(&spectrum.to_vec()).0))
        {
            assert!(found >= 0.0);
            // The built-in spectra peak at 100, and abundances are peak heights.
            *error += (f64::from(found) - 100.0 * amount).powi(2);
            *energy += (100.0 * amount).powi(2);
        }
    }
    assert!(
        sums.iter().all(|(error, energy)| *error < 0.01 * energy),
        "{sums:?}"
    );
    lab.ok("report run");
    assert!(
        std::fs::read_to_string(lab.path("run/report.html"))
            .unwrap()
            .contains("acridine orange")
    );
}

#[test]
fn the_dyes_are_part_of_a_runs_identity_but_their_spelling_is_not() {
    let lab = lab_with(&table());
    simulate(&lab, "--ratio 1");
    let line = "reconstruct frames run --method min-energy --dyes dyes.csv";
    let first = lab.json(line);
    let text = table();
    let (header, rows) = text.split_once('\n').unwrap();
    let rows: Vec<String> = rows
        .lines()
        .rev()
        .map(|row| row.replace(',', ";").replace('.', ","))
        .collect();
    std::fs::write(
        lab.path("dyes.csv"),
        format!(
            "\u{feff}{}\r\n{}",
            header.replace(',', ";"),
            rows.join("\r\n")
        ),
    )
    .unwrap();
    assert_eq!(lab.json(line), first);

    let two: Vec<&str> = text
        .lines()
        .map(|row| row.rsplit_once(',').unwrap().0)
        .collect();
    std::fs::write(lab.path("dyes.csv"), two.join("\n")).unwrap();
    lab.refused(line, &["dyes"]);
    let run = lab.json(&format!("{line} --overwrite"));
    assert!(codes(&run).contains(&"dyes_unexplained"));
}

#[test]
fn bad_tables_are_refused_by_name_and_cause() {
    let lab = Lab::new();
    simulate(&lab, "--ratio 0.02");
    for (text, cause) in [
        ("nm,a\n500,1\n510,high\n", "line 3"),
        ("nm,a\n500,1\n500,2\n", "500 nm is given twice"),
        ("nm,a,a\n500,1,1\n510,2,1\n", "named \"a\""),
        ("nm,a,b\n500,1,0\n510,2,\n", "\"b\" emits nothing"),
        ("nm\n500\n510\n", "0 dyes"),
        ("wavenumber_index,a\n500,1\n510,2\n", "nanometres"),
        ("500,1\n510,2\n", "has no name"),
        ("nm,a\n0.5,1\n0.6,2\n", "emits at no spectral bin"),
    ] {
        std::fs::write(lab.path("bad.csv"), text).unwrap();
        lab.refused("reconstruct frames run --dyes bad.csv", &["bad.csv", cause]);
    }
    lab.refused("reconstruct frames run --dyes absent.csv", &["absent.csv"]);
    assert!(!lab.path("run").exists());
}
