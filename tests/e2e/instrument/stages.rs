//! Positions as stages give them: off the grid, in any unit and order, for mirrors and for wedges.

use super::camera::{column, load, save, write};
use super::emitter::{Emitter, GREEN, centred, list};
use crate::support::{Lab, test_data};
use fti_operators::internal::optics::interpolate;
use rand::RngExt;
use std::f64::consts::{PI, TAU};

const LISTED: &str = "--positions positions.csv";

/// Seen through a wedge with a dark burst, with positions in mm.
const WEDGE: Emitter = Emitter {
    nm: 480.0,
    phase: PI,
    fringes: |nm| (0.02 + 4e-4 * (1e3 / nm).powi(2)) * 1e6 / nm,
    ..GREEN
};

fn shaken(positions: impl IntoIterator<Item = f64>, reach: f64) -> Vec<f64> {
    let mut random = fti_operators::internal::random_stream(1, "stage", 0);
    let shake = |at: f64| at + random.random_range(-reach..reach);
    positions.into_iter().map(shake).collect()
}

/// Writes two rows, as a vendor does.
fn write_rows(lab: &Lab, name: &str, xs: &[f64], y: impl Fn(f64) -> f64) {
    let row = |of: &dyn Fn(f64) -> f64| Vec::from_iter(xs.iter().map(|&x| format!("{:.6}", of(x))));
    write(
        lab,
        name,
        [row(&|x| x), row(&y)]
            .map(|row| row.join("\t"))
            .join("\r\n"),
    );
}

fn write_table(lab: &Lab) {
    write_rows(
        lab,
        "table.txt",
        &Vec::from_iter((350..950).map(f64::from)),
        WEDGE.fringes,
    );
}

fn travel() -> Vec<f64> {
    centred(256).iter().map(|at| 0.008 * at).collect()
}

#[test]
fn measured_positions_give_the_spectrum_in_any_unit_and_order() {
    let (lab, there) = (Lab::new(), centred(128));
    let back = Vec::from_iter(there.iter().rev().copied());
    let dwelling = there.iter().flat_map(|&at| [at; 3]).collect();
    for (positions, reach, title, unit, flags) in [
        (there.clone(), 0.45, "opd_nm", 100.0, ""),
        (back.clone(), 0.3, "OPD (µm)", 0.1, "--opd-step-nm 130"),
        (
            [&there[..], &back].concat(),
            0.15,
            "position_um",
            0.05,
            "--opd-per-travel 2",
        ),
        (
            there.repeat(3),
            0.15,
            "position_mm",
            5e-5,
            "--opd-per-travel 2",
        ),
        (dwelling, 0.1, "opd_nm", 100.0, ""),
    ] {
        let positions = shaken(positions, reach);
        list(&lab, title, positions.iter().map(|at| (at + 777.7) * unit));
        let flags = format!("{LISTED} {flags}");
        GREEN.check(
            &lab,
            &GREEN.record(&positions),
            &flags,
            "nyquist",
            &["off_grid"],
        );
    }
}

#[test]
fn readings_beside_a_design_are_used_or_named() {
    let (lab, indices) = (Lab::new(), Vec::from_iter((-64..64).map(f64::from)));
    let write_list = |positions: &[f64]| {
        let row = |(k, at): (&f64, &f64)| format!("{k},{}\n", 2.0 + 5e-5 * at);
        let rows = String::from_iter(indices.iter().zip(positions).map(row));
        write(
            &lab,
            "positions.csv",
            format!("opd_index,position_mm\n{rows}"),
        );
    };
    let (measured, flags) = (
        shaken(indices.clone(), 0.4),
        format!("{LISTED} --opd-step-nm 100"),
    );
    let frames = GREEN.record(&measured);
    save(&lab, "scan.npy", &frames);
    for (positions, is_named) in [(&indices, false), (&measured, true)] {
        write_list(positions);
        let notes = lab.ok(&format!("import scan.npy plain {flags} --overwrite"));
        assert_eq!(notes.contains("--opd-per-travel"), is_named, "{notes}");
    }
    let advised = format!("{flags} --opd-per-travel 2");
    GREEN.check(&lab, &frames, &advised, "nyquist", &["off_grid"]);
}

#[test]
fn l1_warns_when_a_full_scan_leaves_it_half_of_the_grid() {
    let lab = Lab::new();
    for (shift, is_warned) in [(0.0, false), (3.0, true)] {
        let frames = GREEN.record(&Vec::from_iter(centred(256).iter().map(|at| at + shift)));
        GREEN.check(&lab, &frames, "--opd-step-nm 100", "nyquist", &[]);
        let run = lab.json("reconstruct frames default --overwrite");
        assert_eq!(run["warnings"].to_string().contains("nyquist"), is_warned);
    }
}

#[test]
fn a_wedge_places_its_wavelengths_with_every_method() {
    let (lab, positions) = (Lab::new(), shaken(travel(), 0.0015));
    write_table(&lab);
    list(&lab, "position_mm", positions.iter().map(|at| at + 4.0));
    let frames = WEDGE.record(&positions);
    save(&lab, "scan.npy", &frames);
    lab.refused(
        &format!("import scan.npy frames {LISTED}"),
        &["--wavelength-table"],
    );
    let flags = format!("{LISTED} --wavelength-table table.txt");
    for method in [
        "nyquist --window gaussian-weak --zero-fill 2",
        "min-energy",
        "l1 --band-nm 380:700",
        "adaptive",
    ] {
        WEDGE.check(&lab, &frames, &flags, method, &[]);
    }
    lab.refused(
        "reconstruct frames other --opd-step-nm 100",
        &["leave it out"],
    );
    let report = lab.json(&format!(
        "import scan.npy given {flags} --opd-origin 4.0 --no-phase"
    ));
    assert!((report["origin"]["mean"].as_f64().unwrap() - 4.0).abs() < 1e-9);
    list(&lab, "position_mm", positions.iter().map(|at| at * 1e3));
    lab.refused(
        &format!("import scan.npy other {flags}"),
        &["check the unit"],
    );
    let counted = "--travel-step-um 8 --wavelength-table table.txt";
    WEDGE.check(&lab, &WEDGE.record(&travel()), counted, "nyquist", &[]);
}

#[test]
fn a_laser_corrects_the_stage_and_an_instrument_file_names_it_once() {
    let lab = Lab::new();
    let truly = |x: f64| x + 1.2e-3 * (TAU * 2.5 * x).cos() + 6e-4 * (TAU * 12.5 * x).cos();
    write_table(&lab);
    let readings = Vec::from_iter((-1500..1500).map(|at| f64::from(at) * 1e-3));
    let laser = |x| 4.0 + 3.0 * (TAU * (WEDGE.fringes)(633.0) * truly(x)).cos();
    write_rows(&lab, "setup/laser.txt", &readings, laser);
    list(&lab, "position_mm", travel());
    let frames = WEDGE.record(&Vec::from_iter(travel().into_iter().map(truly)));
    let text = "\u{feff}wavelength-table = '../table.txt'\r\nlaser_scan = 'laser.txt'\r\n";
    write(&lab, "setup/wedge.toml", text);
    WEDGE.check(
        &lab,
        &frames,
        &format!("{LISTED} --instrument setup/wedge.toml"),
        "nyquist",
        &["stage_errors"],
    );
    let cube = lab.cube("run");
    assert!(
        WEDGE
            .score(
                &lab,
                &format!("{LISTED} --wavelength-table table.txt"),
                "nyquist"
            )
            .0
            < 20.0
    );

    let job = "kind = 'batch'\noutput = 'night'\ninputs = ['scan.npy']\n[import]\ninstrument = 'setup/wedge.toml'\n\
               positions = 'positions.csv'\n[solver]\nmethod = 'nyquist'\n";
    write(&lab, "job.toml", job);
    lab.ok("run job.toml");
    assert!(lab.cube("night/runs/scan") == cube);
    write(&lab, "setup/wedge.toml", "laser_scan = 3\n");
    lab.refused(
        "import scan.npy other --instrument setup/wedge.toml",
        &["wedge.toml", "laser_scan"],
    );

    lab.ok("import setup/laser.txt line --wavelength-table table.txt --laser-scan setup/laser.txt");
    assert!((peak_nm(&lab, "line", "--zero-fill 8") - 633.0).abs() < 1.0);
}

/// The highest bin of the first pixel of a data set.
fn peak_nm(lab: &Lab, frames: &str, flags: &str) -> f64 {
    let run = lab.json(&format!(
        "reconstruct {frames} peak --method nyquist {flags} --overwrite --no-error-estimate"
    ));
    let spectrum = lab.cube("peak").swap_remove(0).spectrum;
    let top = (0..spectrum.len()).max_by(|&a, &b| spectrum[a].total_cmp(&spectrum[b]));
    1e7 / run["spectral_axis"]["wavenumber_per_cm"][top.unwrap()]
        .as_f64()
        .unwrap()
}

#[test]
fn a_narrow_band_may_be_undersampled() {
    let (lab, narrow) = (
        Lab::new(),
        Emitter {
            width_nm: 8.0,
            ..GREEN
        },
    );
    for steps in [4.0, 7.0] {
        let positions = Vec::from_iter(centred(128).iter().map(|at| at * steps));
        let flags = format!("--opd-step-nm {} --band-nm 515:590", 100.0 * steps);
        for method in ["nyquist", "min-energy"] {
            narrow.check(
                &lab,
                &narrow.record(&positions),
                &flags,
                method,
                &["undersampled"],
            );
        }
    }
    lab.ok("import scan.npy plain --opd-step-nm 700");
    lab.refused(
        "reconstruct plain other --band-nm 515:590",
        &["to `fti import`"],
    );
    assert!(
        lab.ok("import scan.npy wide --opd-step-nm 700 --band-nm 420:590")
            .contains("same fringes")
    );
}

#[test]
fn lamps_give_the_table_and_the_response() {
    let lab = Lab::new();
    let positions = Vec::from_iter(centred(600).iter().map(|at| 0.006 * at));
    let line = |nm: f64| {
        Emitter {
            nm,
            width_nm: 0.5,
            ..WEDGE
        }
        .record(&positions)
    };
    save(
        &lab,
        "mercury.npy",
        &(line(436.0) + line(546.0) + line(578.0)),
    );
    list(&lab, "position_mm", positions.clone());
    lab.ok(&format!(
        "calibrate mercury.npy table.csv {LISTED} --lines-nm 436,546,578"
    ));
    let [nm, fringes] = ["nm", "fringes_per_mm"].map(|name| column(&lab.path("table.csv"), name));
    assert!(nm[0] < 380.0 && nm[nm.len() - 1] > 900.0);
    assert!(
        (nm.iter().zip(fringes)).all(|(&nm, own)| (own / (WEDGE.fringes)(nm) - 1.0).abs() < 1e-3)
    );
    lab.refused(
        &format!("calibrate mercury.npy other.csv {LISTED} --lines-nm 436,500,578"),
        &["do not match"],
    );

    let (lamp, response) = (
        Emitter {
            nm: 520.0,
            width_nm: 60.0,
            ..WEDGE
        },
        |nm: f64| (nm / 700.0).powi(4),
    );
    save(
        &lab,
        "halogen.npy",
        &lamp.record_through(&positions, response),
    );
    write_rows(&lab, "halogen.txt", &nm, |nm: f64| {
        1e6 * lamp.density(nm.recip()) / (nm * nm)
    });
    let flags = format!("{LISTED} --wavelength-table table.csv");
    lab.ok(&format!(
        "calibrate halogen.npy response.csv {flags} --lamp-spectrum halogen.txt"
    ));
    let dye = Emitter { nm: 530.0, ..WEDGE };
    let frames = dye.record_through(&positions, response);
    dye.check(
        &lab,
        &frames,
        &format!("{flags} --response response.csv"),
        "nyquist --window gaussian",
        &[],
    );
    assert!(dye.score(&lab, &flags, "nyquist --window gaussian").0 < 22.0);
}

#[test]
#[ignore = "needs FTI_TEST_DATA"]
fn a_real_lasers_scan_is_one_line_at_633_nm() {
    let lab = Lab::new();
    lab.borrow("twins/laser.txt", "laser.txt");
    lab.borrow("twins/wavelengths.txt", "table.txt");
    for flags in ["", "--laser-scan laser.txt"] {
        let notes = lab.ok(&format!(
            "import laser.txt line --wavelength-table table.txt --overwrite {flags}"
        ));
        assert!(!notes.contains("faded"), "{notes}");
        let nm = peak_nm(&lab, "line", "");
        println!("laser {flags}: {nm:.2} nm");
        assert!((nm - 633.0).abs() < 1.0);
    }
}

#[test]
fn sweeps_may_lie_along_an_axis_of_repeats() {
    let (lab, positions) = (Lab::new(), centred(64));
    let frames = GREEN.record(&positions.repeat(3));
    let mut file = fti_formats::npy::Writer::new(Vec::new(), &[3, 64, 6, 8]).unwrap();
    file.write(frames.as_slice().unwrap()).unwrap();
    write(&lab, "scan.npy", file.finish().unwrap());
    list(&lab, "opd_nm", positions.iter().map(|at| 100.0 * at));
    for flags in ["--opd-step-nm 100", LISTED] {
        let line = format!("import scan.npy frames --axes repeat,opd,row,col --overwrite {flags}");
        let report = lab.json(&line);
        assert!(
            report["grid"] == 64 && report["samples"] == 3 * 64 * 48,
            "{report}"
        );
        assert!((peak_nm(&lab, "frames", "--zero-fill 16") - 550.0).abs() < 3.0);
    }
}

/// Frames that were simulated apart from this project, with a real wedge's table and three real dyes.
#[test]
#[ignore = "needs FTI_TEST_DATA"]
fn a_wedges_scan_needs_only_its_table() {
    let lab = Lab::new();
    lab.borrow("twins/scan.h5", "scan.h5");
    lab.borrow("twins/wavelengths.txt", "table.txt");
    let run = lab.json("process scan.h5 run --wavelength-table table.txt");
    let axis = run["spectral_axis"]["wavenumber_per_cm"]
        .as_array()
        .unwrap()
        .iter();
    let axis = Vec::from_iter(axis.map(|per_cm| 1e7 / per_cm.as_f64().unwrap()));
    let (maps, dyes) = (
        load(&test_data("twins/maps.npy")),
        test_data("dyes/emission.csv"),
    );
    let table = fti_formats::table::Table::parse(&std::fs::read(dyes).unwrap(), &["nm"]).unwrap();
    let spectra = ["DAPI", "AF555", "AF647"].map(|name| {
        let value = |row, name| table.number(row, table.column(name).unwrap()).unwrap();
        let row = |row| ["nm", name].map(|name| value(row, name).unwrap_or(0.0));
        let rows = Vec::from_iter((0..table.len()).map(row));
        let height = |nm: &f64| f64::from((380.0..=850.0).contains(nm)) * interpolate(&rows, *nm);
        Vec::from_iter(axis.iter().map(height))
    });
    // Each dye's brightness is fitted, by Gauss and Seidel on the normal equations.
    let (mut normal, mut overlap, mut energy) = ([[0.0; 3]; 3], [0.0; 3], 0.0);
    for pixel in lab.cube("run") {
        for (bin, &value) in pixel.spectrum.iter().enumerate() {
            let amount = |dye| f64::from(maps[[dye, pixel.row as usize, pixel.col as usize]]);
            let terms = [0, 1, 2].map(|dye| amount(dye) * spectra[dye][bin]);
            for (dye, term) in terms.iter().enumerate() {
                overlap[dye] += term * f64::from(value);
                normal[dye] = [0, 1, 2].map(|other| normal[dye][other] + term * terms[other]);
            }
            energy += f64::from(value).powi(2);
        }
    }
    let dot = |a: [f64; 3], b: [f64; 3]| a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
    let mut scales = [0.0; 3];
    for dye in (0..3).cycle().take(300) {
        scales[dye] += (overlap[dye] - dot(normal[dye], scales)) / normal[dye][dye];
    }
    let rsnr_db = -10.0 * (1.0 - dot(scales, overlap) / energy).log10();
    println!("wedge: {rsnr_db:.1} dB");
    assert!(rsnr_db > 28.0);

    // DAPI's top is flat to 1 % over 12 nm, so a peak is the centroid of what exceeds 90 % of it.
    let peak_nm = |spectrum: &[f64]| {
        let level = 0.9 * spectrum.iter().copied().fold(0.0, f64::max);
        let top = || spectrum.iter().zip(&axis).filter(|bin| *bin.0 > level);
        top().map(|(x, nm)| (x - level) * nm).sum::<f64>()
            / top().map(|(x, _)| x - level).sum::<f64>()
    };
    let components = lab.path("run/components.csv");
    let nm = column(&components, "nm");
    let found = ["component_1", "component_2", "component_3"].map(|name| {
        let rows = nm.iter().zip(column(&components, name));
        let rows = Vec::from_iter(rows.map(|(&nm, x)| [nm, x]));
        peak_nm(&Vec::from_iter(
            axis.iter().map(|&nm| interpolate(&rows, nm)),
        ))
    });
    for truth in spectra.map(|spectrum| peak_nm(&spectrum)) {
        println!("peaks: {found:.1?} nm, for {truth:.1}");
        assert!(found.iter().any(|nm| (nm - truth).abs() < 3.0));
    }
}
