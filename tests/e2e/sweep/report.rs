//! What `fti report` writes and refuses. `tests/python/report_test.py` opens the pages.

use super::{SMALL, run};
use crate::support::{Lab, files};

#[test]
fn the_papers_values_appear_only_for_its_settings() {
    let lab = Lab::new();
    let has_paper = |job: &str| {
        run(&lab, job, "--overwrite");
        lab.ok("report out");
        std::fs::read_to_string(lab.path("out/report.html"))
            .unwrap()
            .contains("Dashed")
    };
    let job = "kind = 'sweep'\noutput = 'out'\ntrials = 2\n[scene]\nrows = 2\ncols = 2\n[grid]\nratio = [0.1, 0.2]\nsnr_db = 20\n";
    assert!(!has_paper(job));
    assert!(has_paper(&format!("{job}preset = 'paper'")));
    assert!(!has_paper(&format!(
        "{job}preset = 'paper'\ndensity = 'uniform'"
    )));
}

#[test]
fn only_an_earlier_report_is_replaced() {
    let lab = Lab::new();
    lab.refused("report out", &["no finished run"]);
    run(&lab, SMALL, "");
    std::fs::write(lab.path("notes.html"), "mine").unwrap();
    lab.refused("report out --output notes.html", &["exists"]);
    assert_eq!(std::fs::read(lab.path("notes.html")).unwrap(), b"mine");

    lab.ok("report out");
    run(&lab, &SMALL.replace("0.6]", "0.6, 0.9]"), "");
    lab.ok("report out");
    let saved = files(&lab.path("out/report-files"));
    assert_eq!(
        Vec::from_iter(saved.keys()),
        ["rsnr-1.svg", "statistics.csv"]
    );
    assert_eq!(
        String::from_utf8_lossy(&saved["statistics.csv"])
            .lines()
            .count(),
        7
    );
}
