//! What is refused, found or mended when files are not what they should be.

use super::{flip_a_bit, scan, sweep, write};
use crate::support::{Lab, files};

fn simulated() -> Lab {
    let lab = Lab::new();
    lab.ok("simulate data/frames --rows 70 --cols 70 --opd-samples 16 --ratio 0.5");
    lab
}

#[test]
fn a_data_set_is_checked_through_its_parent_folder() {
    let lab = simulated();
    lab.ok("inspect data");
    write(&lab, "data/frames/_unfinished", "");
    for input in ["data", "data/frames", "data/frames/part-000000.parquet"] {
        lab.refused(&format!("inspect {input}"), &["frames", "did not finish"]);
    }
    // The marker of the first release names no owner, so any command may finish the folder.
    lab.ok("simulate data/frames --rows 70 --cols 70 --opd-samples 16 --ratio 0.5 --seed 2");
    flip_a_bit(&lab, "data/frames/part-000000.parquet");
    lab.refused("inspect data", &["part-000000.parquet", "corrupted"]);
    std::fs::remove_file(lab.path("data/frames/part-000000.parquet")).unwrap();
    lab.refused("inspect data", &["part-000000.parquet", "missing"]);
}

#[test]
fn an_input_is_no_output_and_a_stray_table_no_result() {
    let lab = Lab::new();
    lab.ok("simulate frames --rows 3 --cols 3 --opd-samples 32");
    std::fs::remove_file(lab.path("frames/dataset.json")).unwrap();
    let line = "reconstruct frames --opd-samples 32 --method min-energy";
    lab.refused(&format!("{line} ./frames/"), &["is the input"]);
    lab.ok(&format!("{line} run"));
    let (_, bytes) = files(&lab.path("run/cube")).pop_first().unwrap();
    std::fs::write(lab.path("run/cube/part (1).parquet"), bytes).unwrap();
    lab.refused("inspect run", &["part (1).parquet"]);
    lab.refused(&format!("{line} run"), &["part (1).parquet"]);
}

#[test]
fn a_users_file_is_kept_and_a_stale_report_is_not() {
    let lab = Lab::new();
    write(&lab, "job.toml", &sweep(1, 20));
    write(&lab, "out/statistics.parquet", "mine");
    lab.refused("run job.toml", &["statistics.parquet", "--overwrite"]);
    assert_eq!(files(&lab.path("out")).len(), 1);
    lab.ok("run job.toml --overwrite");
    lab.ok("report out");
    write(&lab, "out/report-files/mine.csv", "mine");
    write(&lab, "job.toml", &sweep(1, 30));
    lab.ok("run job.toml --overwrite");
    assert!(!lab.path("out/report.html").exists());
    assert!(files(&lab.path("out/report-files")).keys().eq(["mine.csv"]));
}

#[test]
fn an_import_mends_its_data_set_and_knows_a_copy_of_its_input() {
    let lab = Lab::new();
    scan(&lab, "a", 1);
    let line = "import a.tif frames --opd-step-nm 81.21";
    lab.ok(line);
    let sound = files(&lab.path("frames"));
    for file in ["part-000000.parquet", "calibration.ome.tif"] {
        flip_a_bit(&lab, &format!("frames/{file}"));
        lab.refused("inspect frames", &[file]);
        lab.ok(line);
        assert!(files(&lab.path("frames")) == sound);
    }

    let time = lab.path("a.tif").metadata().unwrap().modified().unwrap();
    let replace_with = |name: &str| {
        std::fs::copy(lab.path(name), lab.path("copy")).unwrap();
        let copy = std::fs::File::options().write(true).open(lab.path("copy"));
        copy.unwrap().set_modified(time).unwrap();
        std::fs::rename(lab.path("copy"), lab.path("a.tif")).unwrap();
    };
    replace_with("a.tif");
    assert!(lab.run(line).stderr.contains("imported already"));
    scan(&lab, "b", 2);
    replace_with("b.tif");
    lab.refused(line, &["another import"]);
}

#[test]
fn an_input_that_changes_under_a_job_ends_it() {
    let lab = simulated();
    let at = |name: &str| fti_pipeline::Location::parse(lab.path(name).to_str().unwrap()).unwrap();
    let mut job = fti_pipeline::reconstruct::Reconstruction::new(at("data/frames"), at("run"));
    job.options.method = Some(fti_pipeline::reconstruct::Method::MinEnergy);
    let (mut execution, part) = (
        fti_pipeline::team::Execution::default(),
        lab.path("data/frames/part-000001.parquet"),
    );
    execution.workers = 1;
    execution.on_progress = std::sync::Arc::new(move |_| {
        let file = std::fs::File::options().write(true).open(&part).unwrap();
        file.set_modified(std::time::UNIX_EPOCH).unwrap();
    });
    let error = job.run(&execution).unwrap_err().to_string();
    assert!(error.contains("part-000001.parquet: it changed"), "{error}");
}

#[test]
fn an_export_with_several_seals_is_mended_whichever_file_is_lost() {
    let lab = Lab::new();
    lab.ok("simulate frames --rows 3 --cols 3 --opd-samples 16");
    lab.ok("reconstruct frames run --method min-energy");
    let line = "export run a.zarr --band-nm 400:900 --overwrite";
    lab.ok(line);
    let whole = files(&lab.path("a.zarr"));
    for name in whole.keys() {
        std::fs::remove_file(lab.path("a.zarr").join(name)).unwrap();
        lab.ok(line);
        assert!(files(&lab.path("a.zarr")) == whole, "without {name}");
    }
}
