//! `fti simulate --raw`, and the way of its frames through `import` and `reconstruct`.

use crate::support::Lab;

const SMALL: &str = "--raw --rows 16 --cols 16";

fn read(lab: &Lab, name: &str) -> Vec<u8> {
    std::fs::read(lab.path(name)).unwrap()
}

fn header(lab: &Lab, name: &str) -> String {
    let text = String::from_utf8(read(lab, name)).unwrap();
    text.lines().next().unwrap().into()
}

/// Simulates, imports and reconstructs. Returns the RSNR.
fn score(lab: &Lab, name: &str, flags: &str, method: &str) -> f64 {
    lab.ok(&format!(
        "simulate {name}.ome.tif {SMALL} --save-truth {flags}"
    ));
    recover(lab, name, "", method)
}

/// Imports and reconstructs. Returns the RSNR from 350 to 900 nm after one fitted scale.
fn recover(lab: &Lab, name: &str, import: &str, method: &str) -> f64 {
    lab.ok(&format!(
        "import {name}.ome.tif {name} --positions {name}.positions.csv --opd-step-nm 81.21 --opd-samples 512 --overwrite {import}"
    ));
    lab.ok(&format!(
        "reconstruct {name} {name}-run --method {method} --overwrite"
    ));
    let truth = lab.path(&format!("{name}.truth.npy"));
    let rsnr_db = crate::process::rsnr_db(&lab.cube(&format!("{name}-run")), &truth);
    println!("{name}: {rsnr_db:.1} dB");
    rsnr_db
}

#[test]
fn coded_frames_come_back_as_their_cube_unless_faults_spoil_them() {
    let lab = Lab::new();
    assert!(score(&lab, "plain", "--dispersion-rad 0", "adaptive") > 25.0);
    // This draw has too few positions near the burst to show the dispersion. That must not pass
    // unnoticed, and a reference scan mends it.
    let alone = score(&lab, "drawn", "", "adaptive");
    assert!(alone > 25.0 || lab.json("inspect drawn-run")["manifest"]["verdict"] == "doubtful");
    lab.ok(&format!(
        "simulate reference.ome.tif {SMALL} --even-steps 1 --ratio 1 --photons 1e6"
    ));
    assert!(recover(&lab, "drawn", "--reference reference.ome.tif", "adaptive") > 25.0);
    // Shot noise alone would hold a tenth of this light to 28 dB.
    let full = "--even-steps 1 --ratio 1 --photons 2e7 --electrons-per-count 4.6";
    let aligned = score(&lab, "full", full, "nyquist");
    let shaken = score(&lab, "shaken", &format!("{full} --jitter-nm 40"), "nyquist");
    assert!(aligned > 30.0 && shaken < aligned - 10.0);
}

#[test]
#[ignore = "needs FTI_TEST_DATA"]
fn an_aligned_scan_from_another_simulator_reaches_34_db() {
    let lab = Lab::new();
    lab.borrow("raw/aligned.tif", "aligned.ome.tif");
    lab.borrow("raw/coded.csv", "aligned.positions.csv");
    lab.borrow("cells/truth.npy", "aligned.truth.npy");
    assert!(recover(&lab, "aligned", "", "adaptive") >= 34.0);
}

#[test]
fn structured_frames_come_back_as_their_cube() {
    let lab = Lab::new();
    assert!(score(&lab, "si", "--scheme si", "adaptive") > 25.0);
    assert!(header(&lab, "si.positions.csv").starts_with("frame,opd_index,row,col"));
}

#[test]
fn uneven_positions_are_recorded_and_can_be_played_again() {
    let lab = Lab::new();
    for (name, columns) in [("ci", ""), ("si", ",row,col")] {
        let flags = format!("--scheme {name} --uneven-steps 0.05");
        assert!(score(&lab, name, &flags, "adaptive") > 15.0);
        let positions = format!("{name}.positions.csv");
        assert_eq!(
            header(&lab, &positions),
            format!("frame,opd_nm,time_s{columns}")
        );
        lab.ok(&format!(
            "simulate again.tif {SMALL} --pattern {positions} --overwrite"
        ));
        assert!(read(&lab, "again.tif") == read(&lab, &format!("{name}.ome.tif")));
    }
}

#[test]
fn times_of_a_file_are_kept_and_drive_the_lamp() {
    let lab = Lab::new();
    std::fs::write(lab.path("scan.csv"), "opd_index,time_s\n0,0\n5,1\n-3,10\n").unwrap();
    let flags =
        "--photons 3e4 --contrast 0 --lamp-drift 1 --camera-offset 0 --electrons-per-count 4";
    lab.ok(&format!(
        "simulate a.ome.tif {SMALL} --pattern scan.csv {flags}"
    ));
    let listed = "frame,opd_index,time_s\n0,0,0.0\n1,5,1.0\n2,-3,10.0\n";
    assert_eq!(read(&lab, "a.positions.csv"), listed.as_bytes());
    let file = read(&lab, "a.ome.tif");
    for (frame, lamp) in file[file.len() - 3 * 512..]
        .chunks(512)
        .zip([0.5, 0.6, 1.5])
    {
        let counts = frame.as_chunks().0.iter().map(|&x| u16::from_ne_bytes(x));
        let mean = counts.map(f64::from).sum::<f64>() / 256.0;
        assert!((mean / 2500.0 - lamp).abs() < 0.005, "{mean}");
    }
}

#[test]
fn frames_depend_on_the_seed_and_not_on_the_workers() {
    let lab = Lab::new();
    let stack = |flags: &str| {
        let scan = "--rows 80 --cols 64 --scheme si --ratio 0.05 --dyes 2 --fault-factor 2";
        lab.ok(&format!(
            "simulate a.ome.tif --raw {scan} --overwrite {flags}"
        ));
        read(&lab, "a.ome.tif")
    };
    let first = stack("--workers 1");
    assert!(first == stack("--workers 3") && first != stack("--seed 2"));
}

#[test]
fn saturation_is_reported_and_nothing_is_replaced_unasked() {
    let lab = Lab::new();
    assert_eq!(
        lab.json(&format!("simulate a.ome.tif {SMALL}"))["saturated"],
        0
    );
    let before = read(&lab, "a.ome.tif");
    lab.refused("simulate a.ome.tif --raw", &["a.ome.tif", "--overwrite"]);
    lab.refused(
        "simulate a.tif --raw --seed 2",
        &["a.positions.csv", "--overwrite"],
    );
    assert!(before == read(&lab, "a.ome.tif") && !lab.path("a.tif").exists());
    let clipped = lab.json(&format!("simulate a.ome.tif {SMALL} --bits 7 --overwrite"));
    assert_eq!(clipped["saturated"], 102 * 256);
}

#[test]
fn senseless_settings_are_refused_before_anything_is_written() {
    let lab = Lab::new();
    for (flags, cause) in [
        ("--photons 1e5", "need --raw"),
        ("--raw --snr-db 20", "--snr-db"),
        ("--raw --photons nan", "photons"),
        ("--raw --bleached 0.3,1", "bleached = 1"),
        ("--raw --bleached 30%", "0.3,0.5"),
        ("--raw --tilt-steps -1,2,3", "DOWN,ACROSS"),
        ("--raw --faults none --fault-factor 2", "ordinary"),
        ("--raw --blank-frames 103", "scan of 102"),
        ("--raw --even-steps 6", "do not fit"),
        ("--raw --ratio 0.0001", "lights nothing"),
        ("--raw --dyes 9", "1 to 8"),
    ] {
        lab.refused(&format!("simulate a.ome.tif {flags}"), &[cause]);
    }
    lab.refused("simulate frames --raw", &[".ome.tif"]);
    assert_eq!(std::fs::read_dir(lab.path("")).unwrap().count(), 0);
}
