//! What goes into an import comes out of its record, bit for bit.

use super::packing::{Packed, PixelRecord, Scaling};
use crate::Location;
use crate::dataset::Dataset;
use crate::instrument::{Import, Origin, Scan};
use crate::storage::frames::FrameSource;
use crate::team::Execution;
use fti_operators::acquisition::{Exposure, Window};
use rand::RngExt;
use std::path::Path;

fn bits(values: &[f32]) -> Vec<u32> {
    values.iter().map(|value| value.to_bits()).collect()
}

fn locate(path: &Path) -> Location {
    Location::parse(path.to_str().unwrap()).unwrap()
}

#[test]
fn packing_is_exact_for_any_baseline_and_small_for_a_polynomial() {
    let mut random = fti_operators::internal::random_stream(1, "packing", 0);
    for case in 0..204 {
        let (degree, is_whole, is_polynomial) = (case % 17, case % 2 == 0, case % 3 > 0);
        let total = random.random_range(80..200);
        let mut counts: Vec<f32> = (0..total)
            .map(|_| random.random_range(600.0..1400.0))
            .collect();
        counts
            .iter_mut()
            .filter(|_| is_whole)
            .for_each(|count| *count = count.round());
        (counts[3], counts[9]) = (0.0, f32::NAN);
        let sampled: Vec<u32> = (0..total as u32).filter(|&at| at != 9).collect();
        let gains: Vec<f64> = (0..total).map(|at| 1.0 + at as f64 / 99.0).collect();
        let gains = Some(&gains[..]).filter(|_| case % 4 == 0);
        let scaling = Scaling {
            gains,
            dark: 0.0,
            is_whole,
        };
        let samples = sampled.iter().map(|&at| {
            let gain = gains.map_or(1.0, |all| all[at as usize]);
            let x = f64::from(at) / total as f64;
            let wiggle = if is_polynomial { 0.0 } else { (40.0 * x).sin() };
            gain * f64::from(counts[at as usize]) - 1000.1 + 99.0 * x.powi(degree as i32) + wiggle
        });
        let samples: Vec<f64> = samples.collect();
        let record = PixelRecord::packed(&counts, &sampled, &samples, degree, scaling);
        assert!(!is_polynomial || record.counts.len() <= 2, "case {case}");

        let widen = |numbers: &[u32]| numbers.iter().map(|&at| f64::from(at)).collect::<Vec<_>>();
        let stored: Vec<f64> = samples.iter().map(|&y| f64::from(y as f32)).collect();
        let packed = Packed {
            samples: &stored,
            baseline: &record.baseline,
            skipped: &widen(&record.skipped),
            verbatim: &widen(&record.verbatim),
            counts: &record
                .counts
                .iter()
                .map(|&c| f64::from(c))
                .collect::<Vec<_>>(),
        };
        let mut restored = vec![0.0; total];
        packed.unpack(scaling, &mut restored).unwrap();
        assert_eq!(bits(&restored), bits(&counts), "case {case}");
        let short = Packed {
            samples: &stored[1..],
            ..packed
        };
        assert_eq!(
            short.unpack(scaling, &mut restored).is_err(),
            !record.baseline.is_empty()
        );
    }
}

/// Two parts, with a dead pixel, saturated counts and a NaN.
const SHAPE: [usize; 3] = [12, 90, 100];

fn count(exposure: usize, row: usize, col: usize) -> f32 {
    match (exposure * 7919 + row * 104_729 + col * 31).pow(2) % 1009 {
        _ if (row, col) == (4, 5) => 7.0,
        _ if (exposure, row, col) == (2, 85, 3) => f32::NAN,
        value => value as f32 * 1.37,
    }
}

/// Imports [`count`] with this file of positions, and checks both sources against it.
fn check_sources(
    positions: &str,
    axes: &str,
    expected: &[Exposure],
    is_lit: Option<fn([usize; 3]) -> bool>,
) {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let mut stack = ndarray::Array3::from_shape_fn(SHAPE, |(t, row, col)| count(t, row, col));
    if axes == "xyz" {
        stack = stack.reversed_axes();
    }
    let mut file = fti_formats::npy::Writer::new(Vec::new(), stack.shape()).unwrap();
    file.write(&stack.iter().copied().collect::<Vec<_>>())
        .unwrap();
    std::fs::write(path("scan.npy"), file.finish().unwrap()).unwrap();
    std::fs::write(path("positions.csv"), positions).unwrap();

    let mut import = Import::new(locate(&path("scan.npy")), locate(&path("frames")));
    let options = &mut import.options;
    options.positions = Some(path("positions.csv").to_str().unwrap().into());
    (options.opd_step_nm, options.axes) = (Some(100.0), axes.parse().ok());
    (options.opd_origin, options.no_phase) = (Some(Origin::At(2.0)), true);
    (options.saturation, options.drift_degree) = (Some(1300.0), Some(2));
    assert!(import.run(&Execution::single()).unwrap().saturated_samples > 0);

    let dataset = Dataset::open(&import.output).unwrap();
    assert_eq!(dataset.files(), 2);
    let scan = Scan::open(&import.input, &mut import.options).unwrap();
    let windows = [
        (78..90, 0..100),
        (3..6, 4..9),
        (4..84, 5..6),
        (89..90, 88..100),
    ];
    let windows = windows.map(|(rows, cols)| Window { rows, cols });
    for source in [
        &dataset.record().unwrap().unwrap() as &dyn FrameSource,
        &scan,
    ] {
        assert_eq!(
            source.window(),
            Window {
                rows: 0..90,
                cols: 0..100
            }
        );
        assert_eq!(source.schedule().exposures(), expected);
        let known = source.known();
        assert_eq!((known.given_origin, known.found_origin), (Some(2.0), None));
        assert_eq!(
            (known.saturation, known.opd_step_nm),
            (Some(1300.0), Some(100.0))
        );
        for (window, recording) in windows.iter().zip(source.read_each(&windows).unwrap()) {
            let all = ndarray::indices((SHAPE[0], window.rows.len(), window.cols.len()));
            let places = || {
                let each = all.into_iter();
                each.map(|(t, down, right)| {
                    [t, window.rows.start + down, window.cols.start + right]
                })
            };
            let counts: Vec<f32> = places().map(|[t, row, col]| count(t, row, col)).collect();
            assert!(bits(recording.counts()) == bits(&counts), "{window:?}");
            let masks: Option<Vec<u8>> =
                is_lit.map(|lit| places().map(lit).map(u8::from).collect());
            assert!(recording.masks() == masks.as_deref(), "{window:?}");
        }
        assert!(
            source
                .read(&Window {
                    rows: 0..91,
                    cols: 0..1
                })
                .is_err()
        );
    }
}

#[test]
fn a_coded_scan_keeps_its_counts_times_and_positions() {
    let exposure = |t: u8| Exposure::new(f64::from(t * t) / 8.0, f64::from(t * 5 % 12) * 1.25);
    let exposures: Vec<Exposure> = (0..12).map(exposure).collect();
    let line = |own: &Exposure| format!("{},{}\n", own.time_s, own.position * 100.0);
    let lines: String = exposures.iter().map(line).collect();
    check_sources(&format!("time_s,opd_nm\n{lines}"), "xyz", &exposures, None);
}

#[test]
fn a_structured_scan_keeps_its_unlit_counts() {
    let is_lit = |[t, row, col]: [usize; 3]| (t + 3 * row + col) % 23 == 0;
    let lit = ndarray::indices(SHAPE)
        .into_iter()
        .filter(|&at| is_lit(at.into()));
    let lines: String = lit
        .map(|(t, row, col)| format!("{t},{},{row},{col}\n", t / 2))
        .collect();
    let exposure = |t: u8| Exposure::new(f64::from(t), f64::from(t / 2));
    let exposures: Vec<Exposure> = (0..12).map(exposure).collect();
    check_sources(
        &format!("frame,opd_index,row,col\n{lines}"),
        "zyx",
        &exposures,
        Some(is_lit),
    );
}

#[test]
fn the_notes_of_version_1_become_findings() {
    use fti_operators::finding::Code;
    let notes = serde_json::json!({ "notes": [
        "the burst is unclear, so the origin is taken as 0 with a positive burst and no phase",
        "12 samples lie beyond the grid, and were dropped",
        "N = 512 is the least that holds the positions; give --opd-samples if a full scan is longer",
    ]});
    let metadata = crate::dataset::Metadata {
        calibration: Some(notes),
        ..Default::default()
    };
    let codes: Vec<Code> = metadata.findings().iter().map(|own| own.code).collect();
    assert_eq!(
        codes,
        [Code::OriginAssumed, Code::BeyondGrid, Code::GridAssumed]
    );
}

/// The fixtures are never regenerated. That of pandas is shuffled, and lacks the pixel (2, 3).
#[test]
fn records_of_version_2_hold_their_scan() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/fixtures/v2");
    let scan =
        fti_formats::npy::read_cube(&std::fs::read(folder.join("scan.npy")).unwrap()).unwrap();
    for (name, last, lit) in [
        ("coded", Exposure::new(15.125, 13.75), None),
        ("structured", Exposure::new(11.0, 6.0), Some(90)),
        ("pandas", Exposure::new(11.0, 11.0), None),
    ] {
        let dataset = Dataset::open(&locate(&folder.join(name))).unwrap();
        crate::team::run(&Execution::single(), "test", |team| {
            dataset.survey(team, false)
        })
        .unwrap();
        let record = dataset.record().unwrap().unwrap();
        assert_eq!(record.schedule().exposures()[11], last);
        assert_eq!(record.schedule().lit().map(<[_]>::len), lit);
        let mut expected = scan.slice(ndarray::s![.., 1.., 2..]).to_owned();
        if name == "pandas" {
            expected.slice_mut(ndarray::s![.., 1, 1]).fill(f32::NAN);
        }
        let expected: Vec<f32> = expected.iter().copied().collect();
        let read = record
            .read(&Window {
                rows: 1..5,
                cols: 2..6,
            })
            .unwrap();
        assert_eq!(bits(read.counts()), bits(&expected), "{name}");
    }
}

/// This scan faded by a third, so its samples were scaled. It has a table, and a response of 0.5.
#[test]
fn a_wedges_record_of_version_2_holds_its_scan_and_its_optics() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/fixtures/v2");
    let scan = fti_formats::npy::read_cube(&std::fs::read(folder.join("wedge.npy")).unwrap());
    let dataset = Dataset::open(&locate(&folder.join("wedge"))).unwrap();
    let survey = crate::team::run(&Execution::single(), "test", |team| {
        dataset.survey(team, false).map(|survey| survey.window)
    });
    let record = dataset.record().unwrap().unwrap();
    let read = record.read(&survey.unwrap()).unwrap();
    assert_eq!(read.counts(), scan.unwrap().as_slice().unwrap());

    let stored = &dataset.metadata;
    let gains = stored.record.as_ref().unwrap().gain.as_ref().unwrap();
    assert!((gains[63] - 1.5).abs() < 0.05);
    let step = stored.opd_step_nm.unwrap();
    assert!((stored.optics.fringes_per_step(500.0, step) - 43.2 * 0.006).abs() < 1e-9);
    assert_eq!(
        stored.optics.response,
        Some(vec![[350.0, 0.5], [900.0, 0.5]])
    );
}
