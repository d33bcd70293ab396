//! A batch that runs night after night, while files arrive, leave, move and rot.

use super::{batch, column, flip_a_bit, read, scan, write};
use crate::support::{Lab, copy_tree, repository};
use std::fs;

fn names(lab: &Lab) -> Vec<(String, String)> {
    column(lab, "input").into_iter().collect()
}

fn pairs<const N: usize>(all: [(&str, &str); N]) -> Vec<(String, String)> {
    all.map(|(name, text)| (name.into(), text.into())).into()
}

#[test]
fn a_name_stays_with_its_file_and_an_archived_file_keeps_its_row() {
    let lab = Lab::new();
    batch(&lab, "inputs = 'raw/*/scan.tif'", "");
    scan(&lab, "raw/mon/scan", 1);
    lab.ok("run job.toml");
    let monday = lab.cube("out/runs/mon_scan");
    scan(&lab, "raw/tue/scan", 2);
    fs::rename(lab.path("raw/mon"), lab.path("archive")).unwrap();
    lab.ok("run job.toml --overwrite");
    let rows = [("mon_scan", "true"), ("tue_scan", "false")];
    assert!(column(&lab, "archived").into_iter().eq(pairs(rows)));
    assert!(lab.cube("out/runs/mon_scan") == monday && lab.cube("out/runs/tue_scan") != monday);

    // The same files under another root are the same acquisitions.
    fs::rename(lab.path("archive"), lab.path("raw/mon")).unwrap();
    fs::rename(lab.path("raw"), lab.path("mnt")).unwrap();
    batch(&lab, "inputs = 'mnt/*/scan.tif'", "");
    assert!(!lab.run("run job.toml").stderr.contains("_scan is"));
    let rows = [
        ("mon_scan", "mnt/mon/scan.tif"),
        ("tue_scan", "mnt/tue/scan.tif"),
    ];
    assert_eq!(names(&lab), pairs(rows));

    // A name is not given twice, even when the job no longer lists its first input.
    for day in ["mon", "tue"] {
        scan(
            &lab,
            &format!("{day}/a"),
            day.len() as u64 + u64::from(day == "mon"),
        );
        batch(&lab, &format!("inputs = '{day}/*.tif'"), "");
        lab.ok("run job.toml --overwrite");
    }
    assert!(matches!(&names(&lab)[..], [(name, _)] if name.starts_with("a-")));
}

#[test]
fn a_released_batch_keeps_its_names() {
    let lab = Lab::new();
    copy_tree(&repository("tests/fixtures/v1/batch"), &lab.path(""));
    fs::rename(lab.path("night"), lab.path("out")).unwrap();
    let cube = lab.cube("out/runs/scan");
    fs::remove_file(lab.path("scan.npy")).unwrap();
    lab.ok("run batch.toml --output out");
    assert!(
        column(&lab, "archived")
            .into_iter()
            .eq(pairs([("scan", "true")]))
    );
    assert!(lab.cube("out/runs/scan") == cube);
    // The first format of the list of names.
    let stored = repository("tests/fixtures/v2/names.json");
    fs::copy(stored, lab.path("out/names.json")).unwrap();
    scan(&lab, "new/scan", 1);
    batch(&lab, "inputs = 'new/scan.tif'", "");
    lab.ok("run job.toml --overwrite");
    assert_eq!(
        names(&lab),
        pairs([("new_scan", "new/scan.tif"), ("scan", "scan.npy")])
    );
}

#[test]
fn an_edited_file_of_dyes_is_another_batch() {
    let lab = Lab::new();
    scan(&lab, "raw/a", 1);
    batch(&lab, "inputs = 'raw/*.tif'", "dyes = 'dyes.csv'");
    write(
        &lab,
        "dyes.csv",
        "nm,blue,red\n400,1,0\n550,1,0\n560,0,1\n800,0,1\n",
    );
    lab.ok("run job.toml");
    let before = lab.cube("out/runs/a");
    write(
        &lab,
        "dyes.csv",
        "nm,blue,red\n400,1,0\n480,1,0\n490,0,1\n800,0,1\n",
    );
    lab.refused("run job.toml", &["dyes", "--overwrite"]);
    assert_eq!(column(&lab, "status")["a"], "done");
    lab.ok("run job.toml --overwrite");
    assert_ne!(lab.cube("out/runs/a")[0].abundances, before[0].abundances);
}

#[test]
fn all_that_a_batch_consists_of_is_verified_and_mended() {
    let lab = Lab::new();
    scan(&lab, "raw/a", 1);
    let exports = "export = [{format = 'npy', band_nm = '400:800'}, {format = 'ome-zarr'}]";
    batch(&lab, &format!("inputs = 'raw/*.tif'\n{exports}"), "");
    lab.ok("run job.toml");
    lab.ok("export out/runs/a own.npy --band-nm 400:800");
    let bytes = |file| fs::read(lab.path(file)).unwrap();
    assert!(bytes("own.npy") == bytes("out/exports/a.npy"));
    let (cube, _) = crate::support::files(&lab.path("out/runs/a/cube"))
        .pop_first()
        .unwrap();
    for (file, named) in [
        (&*format!("runs/a/cube/{cube}"), &*cube),
        ("datasets/a/part-000000.parquet", "datasets/a"),
        ("exports/a.ome.zarr/0/3/0/0", "a.ome.zarr"),
        ("summary.csv", "summary.csv"),
    ] {
        flip_a_bit(&lab, &format!("out/{file}"));
        lab.refused("inspect out", &[named]);
        lab.ok("run job.toml --overwrite");
        lab.ok("inspect out");
    }
    write(&lab, "out/datasets/a/dataset.json", "{");
    fs::remove_dir_all(lab.path("out/runs")).unwrap();
    lab.refused("inspect out", &["runs/a/run.json"]);
    lab.ok("run job.toml");
    lab.ok("inspect out");
}

#[test]
fn only_what_can_be_made_again_is_freed() {
    let lab = Lab::new();
    scan(&lab, "raw/a", 1);
    scan(&lab, "raw/b", 2);
    batch(&lab, "inputs = 'raw/*.tif'", "");
    lab.ok("run job.toml");
    fs::remove_file(lab.path("raw/b.tif")).unwrap();
    let planned = lab.json("clean out --dry-run");
    assert!(lab.path("out/datasets/a/dataset.json").exists() && planned["bytes"] != 0);
    assert_eq!(lab.json("clean out")["items"], planned["items"]);
    scan(&lab, "raw/c", 3);
    lab.ok("run job.toml");
    let is_there = |name| lab.path(&format!("out/datasets/{name}")).exists();
    assert_eq!(["a", "b", "c"].map(is_there), [false, true, true]);
    lab.ok("inspect out");
    lab.refused("clean raw", &["no finished job"]);
}

#[test]
fn odd_neighbours_an_empty_night_and_a_slow_file_stop_nothing() {
    let lab = Lab::new();
    write(&lab, "raw/docs/Icon\r", "");
    std::os::unix::fs::symlink("..", lab.path("raw/docs/up")).unwrap();
    batch(&lab, "inputs = 'raw/**/*.tif'", "");
    lab.refused("run job.toml", &["allow_empty"]);
    batch(
        &lab,
        "inputs = 'raw/**/*.tif'\nallow_empty = true\nreport = true",
        "",
    );
    lab.ok("run job.toml");
    assert!(read(&lab, "out/report.html").contains("found no acquisition"));

    lab.ok("simulate raw/slow --scheme si --rows 32 --cols 32 --opd-samples 64");
    lab.ok("simulate raw/quick --rows 1 --cols 1 --opd-samples 16");
    // An exact fit to this tolerance never ends.
    let slow =
        "{input = 'raw/slow', solver = {epsilon = 0, tolerance = 1e-12, max_iterations = 1e9}}";
    // The whole image, tiles of it, and its pixels one by one.
    for keys in ["", "independent_tiles = 16,", "prior = 'spectral',"] {
        let slow = slow.replace("epsilon", &format!("{keys} epsilon"));
        let job = format!(
            "kind = 'batch'\noutput = 'late'\ntime_limit_seconds = 3\ninputs = 'raw/q*'\nacquisition = [{slow}]"
        );
        write(&lab, "late.toml", &job);
        lab.refused(
            "run late.toml --workers 1 --overwrite",
            &["1 of 2", "time_limit_seconds"],
        );
    }
    assert_eq!(lab.cube("late/runs/quick").len(), 1);
}
