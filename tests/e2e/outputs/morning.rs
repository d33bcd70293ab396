//! What a batch leaves for the people and the monitors that look at it in the morning.

use super::{batch, column, read, scan, write};
use crate::support::{Lab, files};
use serde_json::Value;

#[test]
fn files_named_by_time_share_a_model_and_come_out_as_one_image() {
    let lab = Lab::new();
    for (time, photons) in [(2, 2e5), (10, 2e4)] {
        lab.ok(&format!(
            "simulate raw/t{time}.tif --raw --rows 16 --cols 16 --photons {photons}"
        ));
    }
    let job = "kind = 'batch'\noutput = 'out'\ninputs = 'raw/*.tif'\nprocess = true\nreport = false\n\
               name_pattern = 't{time}'\nmodel_from = 't2'\n\
               [import]\nopd_step_nm = 81.21\npositions = '{input}.positions.csv'\nband_nm = '400:800'";
    write(&lab, "job.toml", &job.replace("'t2'", "'t3'"));
    lab.refused("run job.toml", &["model_from", "t3"]);
    write(&lab, "job.toml", job);
    lab.ok("run job.toml");
    assert_eq!(
        read(&lab, "out/runs/t2/components.csv"),
        read(&lab, "out/runs/t10/components.csv")
    );
    lab.ok("export out all.ome.zarr --components");
    lab.ok("export out/runs/t10 last.ome.zarr --components");
    let chunk = |name: &str| std::fs::read(lab.path(name)).unwrap();
    assert!(chunk("all.ome.zarr/0/1/0/0/0") == chunk("last.ome.zarr/0/0/0/0"));
}

#[test]
fn a_batch_does_what_process_does() {
    let lab = Lab::new();
    lab.ok("simulate raw/a.tif --raw --rows 6 --cols 6 --opd-samples 64 --even-steps 1 --ratio 1");
    let job = "kind = 'batch'\noutput = 'out'\ninputs = 'raw/*.tif'\nprocess = true\n\
               [import]\nopd_step_nm = 81.21\npositions = '{input}.positions.csv'";
    write(&lab, "job.toml", job);
    lab.ok("run job.toml");
    lab.ok("process raw/a.tif own --opd-step-nm 81.21 --positions raw/a.positions.csv");
    let cube = |run| std::fs::read(lab.path(run).join("cube.ome.tif")).unwrap();
    assert!(cube("own") == cube("out/runs/a") && !lab.path("out/datasets").exists());
    assert!(read(&lab, "out/report.html").contains("href=\"runs/a/report.html\""));
    lab.ok("inspect out");
}

#[test]
fn the_overview_the_log_and_the_metrics_agree() {
    let mut lab = Lab::new();
    lab.environment
        .push(("LAB_TOKEN".into(), "hush-hush-hush".into()));
    scan(&lab, "raw/a", 1);
    write(&lab, "raw/z<b>.tif", "no image");
    batch(&lab, "inputs = 'raw/*.tif'", "");
    std::fs::copy(lab.path("job.toml"), lab.path("hush-hush-hush.toml")).unwrap();
    let log = lab.run("run hush-hush-hush.toml --log-format json").stderr;
    let events = log
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap());
    let told = events.filter(|event| event["event"] == "acquisition");
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let mut told = Vec::from_iter(told.map(|own| (text(&own["name"]), text(&own["verdict"]))));
    told.sort();
    assert_eq!(told, Vec::from_iter(column(&lab, "verdict")));
    let reasons = column(&lab, "reason");
    assert!(
        reasons["a"].is_empty() && reasons["z_b_"].contains("z<b>.tif"),
        "{reasons:?}"
    );
    let metrics = read(&lab, "out/metrics.prom");
    assert!(metrics.contains("fti_batch_verdicts{batch=\"out\",verdict=\"bad\"} 1\n"));
    let made = &lab.json("inspect out")["manifest"]["made"];
    assert!(
        made["command"][2] == "….toml" && text(&made["time"]).ends_with('Z'),
        "{made}"
    );

    lab.ok("report out --output pages/night.html");
    let page = read(&lab, "pages/night.html");
    let place = |text: &str| {
        page.find(text)
            .unwrap_or_else(|| panic!("no {text} in {page}"))
    };
    assert!(place("z&lt;b&gt;.tif") < place("href=\"../out/runs/a/report.html\"><img"));
    assert!(!page.contains("<b>") && lab.path("out/runs/a/report.html").exists());

    // As a batch stands while its second acquisition is under way.
    let (unit, _) = files(&lab.path("out/acquisitions")).pop_last().unwrap();
    for file in [format!("acquisitions/{unit}"), "run.json".into()] {
        std::fs::remove_file(lab.path("out").join(file)).unwrap();
    }
    lab.ok("report out");
    assert!(read(&lab, "out/report.html").contains("Done so far: 1 of 2"));
    lab.run("run job.toml");
    assert!(read(&lab, "out/report.html").contains("has finished"));
}

#[test]
fn a_batch_that_l1_cannot_solve_says_which_method_can() {
    let lab = Lab::new();
    lab.ok("simulate raw/a.tif --raw --rows 16 --cols 16 --faults ordinary");
    let job = "kind = 'batch'\noutput = 'out'\ninputs = 'raw/*.tif'\n\
               [import]\nopd_step_nm = 81.21\npositions = '{input}.positions.csv'\n";
    write(&lab, "job.toml", job);
    let advice = "method = \"auto\"";
    assert!(lab.ok("run job.toml").contains(advice));
    write(&lab, "job.toml", &format!("{job}[solver]\n{advice}"));
    lab.ok("run job.toml --overwrite");
    assert_eq!(column(&lab, "verdict")["a"], "good");
}
