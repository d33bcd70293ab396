//! Sets, folders, series and rarer encodings: see tests/python/stack_files.py.

use super::camera::{save, write};
use crate::support::{Lab, codes, copy_tree, files, repository};
use fti_formats::stack::{self, Place};
use ndarray::{Array3, Array4};
use std::fs::File;

const FLAGS: &str = "--opd-step-nm 40 --opd-origin 5 --workers 1";

/// Each input, with the flags that it needs.
pub(super) fn lines() -> Vec<String> {
    let text = std::fs::read_to_string(repository("tests/fixtures/stacks/imports.txt")).unwrap();
    text.lines().map(String::from).collect()
}

fn fixtures() -> Lab {
    let lab = Lab::new();
    copy_tree(&repository("tests/fixtures/stacks"), &lab.path(""));
    lab
}

fn import(line: &str, output: &str) -> String {
    format!("import {line} {output} {FLAGS}")
}

fn ramp((frame, row, col): (usize, usize, usize)) -> f32 {
    ((frame * frame + 7 * row * (frame + 1) + 31 * col) % 251) as f32
}

fn replace(lab: &Lab, name: &str, old: &[u8], new: &[u8]) {
    let mut bytes = std::fs::read(lab.path(name)).unwrap();
    let at = bytes.windows(old.len()).position(|own| own == old).unwrap();
    bytes.splice(at..at + old.len(), new.iter().copied());
    write(lab, name, bytes);
}

#[test]
fn every_stack_gives_the_same_data_set_and_says_what_it_lacks() {
    let lab = fixtures();
    save(&lab, "own.npy", &Array3::from_shape_fn((12, 5, 6), ramp));
    lab.ok(&import("own.npy", "out/own"));
    let part = |output: &str| files(&lab.path(output)).remove("part-000000.parquet");
    // A wedge's layout has positions of its own, and is tested below.
    let is_plain = |line: &String| !line.contains("hyper") && !line.contains("foundry");
    for (number, line) in lines().into_iter().filter(is_plain).enumerate() {
        let output = format!("out/{number}");
        let report = lab.json(&import(&line, &output));
        assert!(part(&output) == part("out/own"), "{line}: {report}");
        let (pixel, codes) = (report["pixel_size_um"].as_f64(), codes(&report));
        assert_eq!(pixel, line.contains("pixel").then_some(0.325), "{line}");
        for (word, code) in [("stopped", "stopped_early"), ("left-out", "files_left_out")] {
            assert_eq!(codes.contains(&code), line.contains(word), "{line}");
        }
    }
}

#[test]
fn a_wedges_layouts_give_their_travel_and_calibration() {
    let folder = repository("tests/fixtures/stacks/single");
    for name in [
        "pixel-stopped-scope-foundry.h5",
        "hyper.mat",
        "hyper-v73.mat",
    ] {
        let array = stack::open(File::open(folder.join(name)).unwrap(), None).unwrap();
        let axes = array.axes().unwrap().clone();
        let place = array.places(&axes).unwrap().pop().unwrap();
        let mut stack = array.into_stack_at(&axes, &place).unwrap();
        let expected: Vec<f32> = (0..12).map(|frame| ramp((frame, 4, 2))).collect();
        assert_eq!(stack.read(4..5, 2..3).unwrap(), expected, "{name}");
        let metadata = stack.metadata();
        let travel = (0..12).map(|frame| (3200.0 + 8.0 * f64::from(frame)) / 1e3);
        assert_eq!(metadata.travel_mm, Some(travel.collect()), "{name}");
        if name.ends_with(".h5") {
            assert_eq!((stack.planned_frames(), place.time), (17, Some(1)));
            assert_eq!(metadata.pixel_size_um, "0.325".parse().ok());
            continue;
        }
        let table = stack::wavelength_table(std::fs::read(folder.join(name)).unwrap()).unwrap();
        let mut pairs = table.as_flattened().iter().zip([400.0, 48.0, 600.0, 30.0]);
        assert!(table.len() == 2 && pairs.all(|(a, b)| (a - b).abs() < 1e-9));
        assert_eq!(metadata.wavelength_table, Some(table));
    }
}

#[test]
fn any_axis_can_run_over_a_series_or_over_sweeps() {
    let values = Array4::from_shape_fn((2, 4, 3, 5), |(a, b, c, d)| ramp((a + 2 * b, c, d)));
    let mut file = fti_formats::npy::Writer::new(Vec::new(), values.shape()).unwrap();
    file.write(values.as_slice().unwrap()).unwrap();
    let array = stack::open(std::io::Cursor::new(file.finish().unwrap()), None).unwrap();
    let read = |axes: &str, place: &str| {
        let place: Place = place.parse().unwrap();
        let stack = array.clone().into_stack_at(&axes.parse().unwrap(), &place);
        stack.unwrap().read(2..3, 1..2).unwrap()
    };
    let frames = |all: &[usize]| Vec::from_iter(all.iter().map(|&frame| ramp((frame, 2, 1))));
    assert_eq!(read("z,opd,row,col", "z=1"), frames(&[1, 3, 5, 7]));
    assert_eq!(read("opd,time,row,col", "time=3"), frames(&[6, 7]));
    assert_eq!(
        read("opd,repeat,row,col", ""),
        frames(&[0, 1, 2, 3, 4, 5, 6, 7])
    );
    assert_eq!(
        read("repeat,opd,row,col", ""),
        frames(&[0, 2, 4, 6, 1, 3, 5, 7])
    );
}

#[test]
fn a_series_is_never_taken_for_one_scan() {
    let lab = fixtures();
    for (line, phrases) in [
        (
            "single/series.ome.tif",
            ["time and z", "--axes time,opd,row,col"],
        ),
        (
            "single/series.ome.tif --axes time,opd,row,col",
            ["series of 2", "--at time=0"],
        ),
        (
            "single/series.ome.tif --axes time,opd,y,x --at time=2",
            ["series of 2", "0 to 1"],
        ),
        ("wells", ["well=B2,position=0 (Pos1)", "--at well=B1"]),
        ("wells/0.ome.tif --at well=B2", ["no acquisition", "--at"]),
        ("single/micro-manager.ome.tif", ["2 channels", "--channel"]),
    ] {
        lab.refused(&import(line, "out"), &phrases);
    }
    // The positions tell the OPD from time.
    super::camera::save_column(&lab, "p.csv", "position", &Vec::from_iter(0..12));
    lab.ok(&import(
        "single/series.ome.tif --positions p.csv --at time=1",
        "out",
    ));
}

#[test]
fn a_file_that_another_names_is_read_only_beside_it_and_watched() {
    let lab = fixtures();
    std::fs::rename(lab.path("external/one.bin"), lab.path("a.in")).unwrap();
    replace(&lab, "external/one.h5", b"one.bin", b"../a.in");
    lab.refused(
        &import("external/one.h5", "out"),
        &["../a.in", "not beside it"],
    );
    std::fs::rename(lab.path("a.in"), lab.path("external/a.in")).unwrap();
    lab.ok(&import("external/one.h5", "out"));
    write(&lab, "external/a.in", [7; 800]);
    lab.refused(&import("external/one.h5", "out"), &["another import"]);

    std::fs::rename(lab.path("set/b.ome.tif"), lab.path("set/renamed.tif")).unwrap();
    lab.refused(
        &import("set/a.ome.tif", "b"),
        &["b.ome.tif", "not beside it"],
    );
    lab.ok(&import("set/renamed.tif", "b"));
}

#[test]
fn what_is_not_supported_is_named_and_not_called_damaged() {
    let lab = fixtures();
    // The tag Compression: its number, the type SHORT, one value.
    let compression = |code: u16| [259, 3, 1, 0, code].map(u16::to_le_bytes).concat();
    replace(
        &lab,
        "single/palette.tif",
        &compression(8),
        &compression(34925),
    );
    let filter = |id: u16| id.to_le_bytes();
    replace(&lab, "single/zstd.h5", &filter(32015), &filter(32008));
    replace(&lab, "group.zarr/entry/data/zarr.json", b"gzip", b"zfpy");
    write(&lab, "a.czi", "ZISRAWFILE");
    for (name, what) in [
        ("single/palette.tif", "LZMA"),
        ("single/zstd.h5", "32008"),
        ("group.zarr", "zfpy"),
        ("a.czi", "CZI"),
    ] {
        let text = lab.run(&import(name, "out")).stderr;
        assert!(
            text.contains(what) && text.contains("not supported"),
            "{text}"
        );
        assert!(!text.contains("damaged"), "{text}");
    }
    lab.refused(
        "reconstruct single/zstd.tif run",
        &["raw frames (TIFF)", "fti import"],
    );
    write(
        &lab,
        "t.csv",
        "input,opd_step_nm,noise_sigma\na.npy,100,n/a\n",
    );
    write(
        &lab,
        "job.toml",
        "kind = \"batch\"\noutput = \"out\"\ntable = \"t.csv\"\n",
    );
    lab.refused("run job.toml", &["t.csv", "line 2", "column noise_sigma"]);
}

#[test]
fn the_pixel_size_reaches_every_export() {
    let lab = fixtures();
    lab.ok(&import("single/pixel.ome.tif", "frames"));
    lab.ok("reconstruct frames run --method nyquist");
    lab.ok(&import("single/pixel.ome.tif --pixel-size-um 2:3", "given"));
    lab.ok("export run a.tif");
    lab.ok("export run a.hdr");
    lab.ok("export run b.tif --pixel-size-um 5");
    let open = |name| File::open(lab.path(name)).unwrap();
    let header = std::fs::read(lab.path("a.hdr")).unwrap();
    for (array, size) in [
        (stack::open(open("a.tif"), None), "0.325"),
        (stack::open_envi(&header, open("a.img")), "0.325"),
        (stack::open(open("b.tif"), None), "5"),
        (stack::open(open("given/calibration.ome.tif"), None), "2:3"),
    ] {
        assert_eq!(array.unwrap().metadata().pixel_size_um, size.parse().ok());
    }
    lab.refused("export run c.tif --pixel-size-um 0", &["not a pixel size"]);
}
