//! Findings and verdicts, wherever a run is shown.

use crate::support::{Lab, codes, copy_tree, repository};
use serde_json::{Value, json};

fn read(lab: &Lab, file: &str) -> String {
    std::fs::read_to_string(lab.path(file)).unwrap()
}

#[test]
fn a_poor_result_says_so_everywhere_and_a_good_one_does_not() {
    let lab = Lab::new();
    lab.ok("simulate frames --rows 12 --cols 12");
    let good = lab.json("reconstruct frames good --method adaptive");
    assert_eq!(
        (&good["verdict"], &good["warnings"]),
        (&json!("good"), &json!([]))
    );

    let line = "reconstruct frames short --max-iterations 4";
    let bad = lab.json(line);
    assert_eq!(
        (&bad["verdict"], codes(&bad)[0]),
        (&json!("bad"), "unconverged")
    );
    assert_eq!(bad["warnings"][0], bad["findings"][0]["message"]);
    assert_eq!(
        lab.json("inspect short")["manifest"]["findings"],
        bad["findings"]
    );
    for text in [lab.ok(line), lab.ok("inspect short")] {
        let verdict = text.lines().find(|line| line.starts_with("Verdict"));
        assert!(
            verdict.unwrap().ends_with("bad") && text.contains("[unconverged]"),
            "{text}"
        );
    }
    lab.ok("report short");
    let page = read(&lab, "short/report.html");
    assert!(page.contains("Verdict: bad") && page.contains("<code>unconverged</code>"));
}

#[test]
fn a_run_that_stored_only_warnings_gets_codes_and_a_verdict() {
    let lab = Lab::new();
    copy_tree(&repository("tests/fixtures/v1"), &lab.path(""));
    let mut stored: Value = serde_json::from_str(&read(&lab, "run/run.json")).unwrap();
    assert!(stored.get("verdict").is_none());
    let shot = "The noise grows with the light, as shot noise does. Each pixel is weighed and judged by its own noise.";
    let cut = "The band cuts off real signal: about 2.10 % of the energy lies outside it and was removed. Widen --band-nm.";
    stored["error_estimate"] = Value::Null;
    for (warnings, expected, verdict) in [
        (vec![shot], vec!["shot_noise"], "good"),
        (vec![shot, cut], vec!["shot_noise", "band_cut"], "doubtful"),
    ] {
        stored["warnings"] = json!(warnings);
        std::fs::write(lab.path("run/run.json"), stored.to_string()).unwrap();
        let run = &lab.json("inspect run")["manifest"];
        assert_eq!((codes(run), &run["verdict"]), (expected, &json!(verdict)));
        assert_eq!(run["warnings"], json!(warnings[1..]));
        lab.ok("report run");
        assert!(read(&lab, "run/report.html").contains(&format!("Verdict: {verdict}")));
    }
    let night = &lab.json("inspect batch/night")["manifest"];
    assert!(night["verdict"].is_string());
    assert_eq!(night["verdict"], night["acquisitions"][0]["verdict"]);
}

#[test]
fn the_imports_findings_reach_the_run() {
    let lab = Lab::new();
    // A camera that sees a steady light, with no burst to find.
    let steady = (0..32 * 4).map(|i: u32| (100 + i * i * 7 % 11) as f32);
    let mut writer = fti_formats::npy::Writer::new(Vec::new(), &[32, 2, 2]).unwrap();
    writer.write(&Vec::from_iter(steady)).unwrap();
    std::fs::write(lab.path("steady.npy"), writer.finish().unwrap()).unwrap();
    let positions: String = (-15..=16).map(|k| format!("{}\n", k * 3)).collect();
    std::fs::write(lab.path("at.csv"), format!("opd_index\n{positions}")).unwrap();
    lab.ok("import steady.npy frames --positions at.csv --opd-step-nm 80");
    let run = lab.json("reconstruct frames run --method min-energy");
    assert!(
        codes(&run).contains(&"origin_assumed") && run["verdict"] != "good",
        "{run}"
    );
}

#[test]
fn a_batch_gives_each_acquisition_a_verdict() {
    let lab = Lab::new();
    lab.ok("simulate frames --rows 12 --cols 12");
    let table = "input,name,method,max_iterations\nframes,a,adaptive,\nframes,b,l1,4\n";
    std::fs::write(lab.path("list.csv"), table).unwrap();
    let job = "kind = \"batch\"\noutput = \"out\"\ntable = \"list.csv\"\n";
    std::fs::write(lab.path("job.toml"), job).unwrap();
    let batch = lab.json("run job.toml");
    assert!(batch["verdict"] == "bad" && codes(&batch).contains(&"unconverged"));
    assert_eq!(codes(&batch["acquisitions"][1])[0], "unconverged");
    let summary = read(&lab, "out/summary.csv");
    let table = fti_formats::table::Table::parse(summary.as_bytes(), &["name"]).unwrap();
    let verdict = |row| table.text(row, table.column("verdict").unwrap());
    assert_eq!([0, 1].map(verdict), ["good", "bad"], "{summary}");
}
