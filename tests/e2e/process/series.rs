//! Time-lapses and other series from one file. Other programs read them in tests/python.

use super::{EVEN, SCAN, pages, simulate};
use crate::support::{Lab, codes, files};
use fti_formats::stack;
use ndarray::{Array3, Axis, s};

const LAPSE: &str = "lapse.npy --axes time,opd,row,col";

/// Saves scans as the time points of `lapse.npy`.
fn save(lab: &Lab, scans: &[Array3<f32>]) {
    let shape = [&[scans.len()], scans[0].shape()].concat();
    let mut file = fti_formats::npy::Writer::new(Vec::new(), &shape).unwrap();
    for scan in scans {
        file.write(&Vec::from_iter(scan.iter().copied())).unwrap();
    }
    std::fs::write(lab.path("lapse.npy"), file.finish().unwrap()).unwrap();
}

/// The planes of one time point of an OME-TIFF.
fn at_time(lab: &Lab, name: &str, time: usize) -> Array3<f32> {
    let array = stack::open(std::fs::File::open(lab.path(name)).unwrap(), None).unwrap();
    let (axes, place) = ("time,opd,row,col".parse(), format!("time={time}").parse());
    let mut stack = array
        .into_stack_at(&axes.unwrap(), &place.unwrap())
        .unwrap();
    let shape = (stack.frames(), stack.rows(), stack.cols());
    Array3::from_shape_vec(shape, stack.cut(0..shape.1, 0..shape.2).unwrap().by_frame()).unwrap()
}

#[test]
fn each_time_point_is_what_it_gives_alone_for_any_number_of_workers() {
    let lab = simulate(9, 12, EVEN);
    let scan = pages(&lab, "scan.ome.tif");
    let mirrored = scan.slice(s![.., .., ..;-1]).to_owned();
    save(&lab, &[&scan * 0.5, mirrored, scan * 0.25]);
    let flags = format!("{SCAN} --method nyquist --band-nm 400:700 --pixel-size-um 0.5");
    let series = lab.json(&format!("process {LAPSE} one {flags} --workers 1"));
    assert_eq!(series["acquisitions"][2]["run"], "runs/time-2");
    lab.ok(&format!("process {LAPSE} three {flags} --workers 3"));
    let [one, three] = ["one", "three"].map(|name| files(&lab.path(name)));
    assert!(one["cube.ome.tif"] == three["cube.ome.tif"] && one.contains_key("report.html"));
    for time in 0..3 {
        lab.ok(&format!(
            "process {LAPSE} alone-{time} {flags} --at time={time}"
        ));
        let alone = pages(&lab, &format!("alone-{time}/cube.ome.tif"));
        assert_eq!(at_time(&lab, "one/cube.ome.tif", time), alone);
    }

    let again = format!("process {LAPSE} one {flags}");
    assert!(lab.run(&again).stderr.contains("finished already"));
    std::fs::remove_dir_all(lab.path("one/runs/time-1")).unwrap();
    assert!(
        lab.run("inspect one")
            .stdout
            .contains("runs/time-1/run.json")
    );
    lab.ok(&again);
    assert!(lab.ok("inspect one").contains("a series, finished"));
    assert!(files(&lab.path("one"))["cube.ome.tif"] == one["cube.ome.tif"]);
    lab.refused(&format!("{again} --window triangle"), &["--overwrite"]);

    lab.ok("export one a.ome.tif --unit nm --band-nm 400:700");
    assert!(std::fs::read(lab.path("a.ome.tif")).unwrap() == one["cube.ome.tif"]);
    lab.refused("export one a.png", &["series", "one/runs/time-0"]);
    for format in ["ome-zarr", "ome-zarr-0.5"] {
        lab.ok(&format!(
            "export one a.zarr --format {format} --unit nm --band-nm 400:700 --overwrite"
        ));
        let back = lab.json("import a.zarr back --axes time,opd,y,x --at time=1 --opd-step-nm 9 --opd-origin 5 --overwrite");
        assert_eq!(back["pixel_size_um"], 0.5);
    }
    assert!(!lab.path("a.zarr/.zattrs").exists());
}

#[test]
fn a_failed_time_point_stops_no_other_and_wrong_options_write_nothing() {
    let lab = simulate(9, 12, EVEN);
    let scan = pages(&lab, "scan.ome.tif");
    save(&lab, &[&scan * 0.5, scan]);
    lab.refused(&format!("process {LAPSE} out"), &["--opd-step-nm"]);
    assert!(!lab.path("out").exists());
    let line = format!("process {LAPSE} out {SCAN} --method nyquist --band-nm 400:700");
    std::fs::create_dir_all(lab.path("out/runs")).unwrap();
    std::fs::write(lab.path("out/runs/time-0"), "in the way").unwrap();
    lab.refused(&line, &["1 of 2 acquisitions failed", "time=0"]);
    assert!(
        at_time(&lab, "out/cube.ome.tif", 0)
            .iter()
            .all(|value| value.is_nan())
    );
    assert_eq!(
        at_time(&lab, "out/cube.ome.tif", 1),
        pages(&lab, "out/runs/time-1/cube.ome.tif")
    );
    let summary = std::fs::read_to_string(lab.path("out/summary.csv")).unwrap();
    assert!(summary.contains(",,0,,,,bad,failed"), "{summary}");
    std::fs::remove_file(lab.path("out/runs/time-0")).unwrap();
    assert!(lab.json(&line)["acquisitions"][0]["error"].is_null());
}

#[test]
fn the_brightest_time_point_lends_its_spectra_to_the_others() {
    let lab = simulate(32, 32, "--ratio 0.1 --photons 200000");
    let bright = pages(&lab, "scan.ome.tif");
    lab.ok(
        "simulate scan.ome.tif --raw --rows 32 --cols 32 --ratio 0.1 --photons 20000 --overwrite",
    );
    save(&lab, &[pages(&lab, "scan.ome.tif"), bright]);
    let series = lab.json(&format!("process {LAPSE} out {SCAN}"));
    assert_eq!(series["acquisitions"][0]["model_from"], "time=1");
    let [dim, bright] = [0, 1].map(|time| at_time(&lab, "out/components.ome.tif", time));
    for (dim, bright) in dim.axis_iter(Axis(0)).zip(bright.axis_iter(Axis(0))) {
        let cosine =
            (&dim * &bright).sum() / ((&dim * &dim).sum() * (&bright * &bright).sum()).sqrt();
        assert!(cosine > 0.95, "{cosine}");
    }
    lab.ok("export out/runs/time-1 maps.tif --components");
    assert_eq!(pages(&lab, "maps.tif"), bright);
    assert_eq!(
        lab.json("export out/runs/time-1 maps.png")["first_plane"],
        "component_1"
    );
}

#[test]
fn short_scans_pool_their_spectra_with_the_same_bits_for_any_number_of_workers() {
    let lab = Lab::new();
    let few = "opd_index -15 8 0 25 -62 -27 13 -36 3 -9 43 -16 44 -2 -21 34";
    std::fs::write(lab.path("few.csv"), few.replace(' ', "\n")).unwrap();
    let scan = |seed: u64| {
        lab.ok(&format!(
            "simulate scan.ome.tif --raw --rows 24 --cols 24 --pattern few.csv --opd-samples 512 --photons 20000 --seed {seed} --overwrite"
        ));
        pages(&lab, "scan.ome.tif")
    };
    save(&lab, &[1, 2, 3].map(scan));
    let [one, two] = [1, 2].map(|workers| {
        let series = lab.json(&format!(
            "process {LAPSE} {workers} {SCAN} --workers {workers}"
        ));
        let all = series["acquisitions"].as_array().unwrap().iter();
        let pooled = Vec::from_iter(all.filter(|one| codes(one).contains(&"pooled")));
        assert!(
            pooled.len() == 1 && pooled[0]["model_from"].is_null(),
            "{series}"
        );
        files(&lab.path(&workers.to_string()))
    });
    for name in ["cube.ome.tif", "components.ome.tif", "components.csv"] {
        assert!(one[name] == two[name], "{name}");
    }
    let apart = lab.json(&format!(
        "process {LAPSE} 1 {SCAN} --separate-models --overwrite"
    ));
    assert!(!apart.to_string().contains("pooled"));
}
