//! The calibration as a whole, on simulated instruments whose faults are known.

use super::*;
use crate::acquisition::{Density, Detector, OpdGrid, Pattern, Scheme, Shape};
use crate::metrics::Score;
use crate::scene::Scene;
use rand::RngExt;
use rand_distr::StandardNormal;
use rustfft::{FftPlanner, num_complex::Complex64};
use std::f64::consts::{PI, TAU};

const N: usize = 512;
const SIDE: usize = 12;

/// An instrument that looks at the built-in cells.
struct Instrument {
    scene: Scene,
    sigma: f64,
    /// The origin of the first column, and how far it moves with each further one.
    origin: f64,
    tilt: f64,
    angle: f64,
    bend: f64,
    drift: f64,
}

impl Instrument {
    fn new(snr_db: f64, origin: f64, angle: f64) -> Self {
        let shape = Shape {
            rows: SIDE,
            cols: SIDE,
        };
        let scene = Scene::cells(OpdGrid::new(N).unwrap(), shape, 1).unwrap();
        Self {
            sigma: scene.noise_sigma(snr_db),
            scene,
            origin,
            tilt: 0.0,
            angle,
            bend: 0.0,
            drift: 0.0,
        }
    }

    fn phase(&self, col: u32, bin: usize) -> f64 {
        let frequency = TAU * bin as f64 / N as f64;
        let origin = self.origin + self.tilt * f64::from(col);
        self.angle + frequency * origin + self.bend * (frequency - 1.0).powi(2)
    }

    fn record(&self, pattern: &Pattern, seed: u64) -> Vec<Trace> {
        let fft = FftPlanner::new().plan_fft_forward(N);
        let mut random = crate::random::stream(seed, "test", 0);
        let trace = |pixel: usize| {
            let (row, col) = ((pixel / SIDE) as u32, (pixel % SIDE) as u32);
            let mut scan = vec![Complex64::ZERO; N];
            for (bin, &x) in self.scene.spectrum(row, col)[..N / 2].iter().enumerate() {
                scan[bin] =
                    Complex64::from_polar(2.0 * x / (N as f64).sqrt(), self.phase(col, bin));
            }
            fft.process(&mut scan);
            let indices = pattern.indices(pixel);
            let sample = |(frame, &k): (usize, &i32)| {
                let baseline = 1000.0
                    + f64::from(row)
                    + self.drift * (frame as f64 / indices.len() as f64 - 0.5);
                let noise = self.sigma * random.sample::<f64, _>(StandardNormal);
                (
                    frame as u32,
                    k,
                    (baseline + scan[k.rem_euclid(N as i32) as usize].re + noise) as f32,
                )
            };
            Trace::new(row, col, indices.iter().enumerate().map(sample))
        };
        (0..SIDE * SIDE).map(trace).collect()
    }

    /// The share of the spectra's energy that the error of the phases misplaces, in dB.
    fn phase_error_db(
        &self,
        calibrator: &Calibrator,
        traces: &[Trace],
        scans: Option<&[Trace]>,
    ) -> f64 {
        let (mut error, mut energy) = (0.0, 0.0);
        for (at, trace) in traces.iter().enumerate() {
            let pixel = calibrator
                .apply(trace, scans.map(|scans| &scans[at]))
                .interferogram;
            let centre = f64::from(trace.positions[1] - pixel.opd_index[1]);
            let found = resample_phase(&pixel.phase, self.scene.grid());
            for (bin, x) in self.scene.spectrum(trace.row, trace.col).iter().enumerate() {
                let found = f64::from(found[bin]) + centre * TAU * bin as f64 / N as f64;
                error += (x * phase::wrap(found - self.phase(trace.col, bin))).powi(2);
                energy += x * x;
            }
        }
        10.0 * (error / energy).log10()
    }
}

fn full_scan() -> Pattern {
    Pattern::coded((-255..=256).collect())
}

fn drawn(scheme: Scheme, seed: u64) -> Pattern {
    Pattern::draw(
        scheme,
        OpdGrid::new(N).unwrap(),
        Density::Power(1.0),
        0.2,
        SIDE * SIDE,
        seed,
    )
    .unwrap()
}

fn request() -> Request {
    Request::new(-255..=256)
}

fn assert_sigma(calibrator: &Calibrator, truth: f64) {
    let ratio = calibrator.findings().noise_sigma.unwrap() / truth;
    assert!((ratio - 1.0).abs() < 0.1, "σ is {ratio} of the truth");
}

#[test]
fn a_full_scan_gives_origin_phase_drift_and_noise() {
    for (snr_db, origin, angle) in [(20.0, 0.5, 0.3), (20.0, -40.25, PI), (0.0, 17.7, -1.5)] {
        let instrument = Instrument {
            drift: 60.0,
            ..Instrument::new(snr_db, origin, angle)
        };
        let traces = instrument.record(&full_scan(), 1);
        let calibrator = Calibrator::survey(&traces, &request()).unwrap();
        let findings = calibrator.findings();
        // Four standard deviations: over seeds, the estimate scatters by 0.05 samples at 0 dB.
        let allowed = 0.2 * 10f64.powf(-snr_db / 20.0);
        assert!(
            (calibrator.origin() - origin).abs() < allowed,
            "{}",
            calibrator.origin()
        );
        assert_eq!((findings.drift_degree, findings.is_per_pixel), (1, false));
        assert_sigma(&calibrator, instrument.sigma);
        let error_db = instrument.phase_error_db(&calibrator, &traces, None);
        assert!(error_db < -snr_db - 22.0, "{error_db} dB at {snr_db} dB");
        let pixel = calibrator.apply(&traces[2 * SIDE], None);
        assert!(
            (pixel.dc - 1002.0).abs() < instrument.sigma / 4.0,
            "{}",
            pixel.dc
        );
        assert!(
            (pixel.drift - 60.0).abs() < instrument.sigma,
            "{}",
            pixel.drift
        );
    }
}

#[test]
fn an_origin_that_varies_is_followed() {
    for (tilt, is_moving) in [(0.03, false), (7.3, true)] {
        let instrument = Instrument {
            tilt,
            bend: 0.4,
            ..Instrument::new(25.0, -30.0, 0.3)
        };
        let traces = instrument.record(&full_scan(), 1);
        let calibrator = Calibrator::survey(&traces, &request()).unwrap();
        assert!(calibrator.findings().is_per_pixel);
        assert_eq!(calibrator.findings().index_zero.is_none(), is_moving);
        let error_db = instrument.phase_error_db(&calibrator, &traces, None);
        assert!(error_db < -30.0, "{error_db} dB at a tilt of {tilt}");
    }
}

#[test]
fn scans_with_gaps_calibrate_themselves() {
    for seed in 0..8 {
        let scheme = if seed < 6 { Scheme::Ci } else { Scheme::Si };
        let (origin, angle) = [(0.5, 0.3), (-0.4, PI - 0.5)][seed as usize % 2];
        let instrument = Instrument::new(20.0, origin, angle);
        let traces = instrument.record(&drawn(scheme, seed), seed);
        let request = Request {
            is_centred: seed % 3 > 0,
            ..request()
        };
        let calibrator = Calibrator::survey(&traces, &request).unwrap();
        assert_sigma(&calibrator, instrument.sigma);
        assert_eq!(calibrator.findings().drift_degree, 0);
        let error_db = instrument.phase_error_db(&calibrator, &traces, None);
        assert!(
            error_db < -30.0,
            "{error_db} dB with seed {seed}: {calibrator:?}"
        );
    }
}

#[test]
fn a_reference_calibrates_a_one_sided_design() {
    let instrument = Instrument {
        tilt: 0.05,
        bend: 0.3,
        ..Instrument::new(25.0, 0.4, 2.0)
    };
    let traces = instrument.record(&Pattern::coded((0..40).map(|k| 3 * k).collect()), 1);
    let centred = Request {
        is_centred: true,
        ..request()
    };
    let alone = Calibrator::survey(&traces, &centred).unwrap();
    assert_eq!(alone.findings().origin_source, Source::Assumed);
    assert!(alone.findings().notes[0].contains("--reference"));

    let scans = instrument.record(&full_scan(), 2);
    let scans: Vec<Trace> = scans
        .into_iter()
        .map(|t| Trace::full_scan(t.row, t.col, t.values))
        .collect();
    let reference = Calibrator::survey(&scans, &Request::new(0..=511)).unwrap();
    let helped =
        Calibrator::survey_with_reference(&traces, &centred, &reference, &scans, 255).unwrap();
    let error_db = instrument.phase_error_db(&helped, &traces, Some(&scans));
    assert!(error_db < -30.0, "{error_db} dB");
}

#[test]
fn an_unclear_origin_is_asked_for() {
    let noise = Instrument::new(-60.0, 0.0, 0.0).record(&full_scan(), 1);
    let mut twice = Instrument::new(20.0, -100.0, 0.0).record(&full_scan(), 1);
    for trace in &mut twice {
        trace.values.copy_within(..256, 256);
    }
    for (traces, cause) in [
        (&noise[..], "no burst"),
        (&noise[..1], "no burst"),
        (&twice, "both"),
    ] {
        let error = Calibrator::survey(traces, &request())
            .unwrap_err()
            .to_string();
        assert!(
            error.contains(cause) && error.contains("--opd-origin"),
            "{error}"
        );
    }
}

#[test]
fn saturated_samples_and_dead_pixels_are_not_measured() {
    let mut traces = Instrument::new(20.0, 0.0, 0.0).record(&full_scan(), 1);
    traces
        .iter_mut()
        .flat_map(|trace| &mut trace.values)
        .for_each(|x| *x = x.min(1060.0));
    traces[0].values.fill(7.0);
    let request = Request {
        saturation: Some(1060.0),
        ..request()
    };
    let calibrator = Calibrator::survey(&traces, &request).unwrap();
    let dead = calibrator.apply(&traces[0], None);
    assert!(dead.is_dead && dead.interferogram.samples.is_empty());
    let bright = calibrator.apply(&traces[SIDE * SIDE - 1], None);
    assert!(bright.unmeasured > 0 && !bright.interferogram.opd_index.contains(&0));
    assert_eq!(bright.interferogram.samples.len(), N - bright.unmeasured);
    assert!(bright.origin.abs() < 0.1, "{}", bright.origin);
}

#[test]
fn lasting_fringes_do_not_pass_for_noise() {
    let grid = OpdGrid::new(N).unwrap();
    let mut laser = vec![0.0; grid.bins()];
    laser[150] = 500.0;
    let detector = Detector::new(grid, 0.5, 3);
    for pattern in [full_scan(), drawn(Scheme::Ci, 1)] {
        let measure = |col| {
            detector
                .measure(0, col, &laser, &pattern.indices(0))
                .unwrap()
        };
        let pixels: Vec<_> = (0..64).map(measure).collect();
        let sigma = noise_sigma(&pixels).unwrap();
        assert!((sigma / 0.5 - 1.0).abs() < 0.15, "{sigma}");
    }
    assert_eq!(noise_sigma(&[]), None);
}

#[test]
fn the_classical_transform_inverts_the_model() {
    let instrument = Instrument::new(300.0, 0.4, 0.5);
    let grid = instrument.scene.grid();
    let truth = instrument.scene.spectrum(SIDE as u32 - 1, SIDE as u32 - 1);
    for (first, phase, least_db) in [
        (-255, PhaseCorrection::Stored, 50.0),
        (-255, PhaseCorrection::Mertz, 50.0),
        (-60, PhaseCorrection::Mertz, 35.0),
    ] {
        let traces = instrument.record(&Pattern::coded((first..=256).collect()), 1);
        let request = Request {
            drift_degree: Some(0),
            ..Request::new(first..=256)
        };
        let calibrator = Calibrator::survey(&traces, &request).unwrap();
        let mut pixel = calibrator
            .apply(&traces[SIDE * SIDE - 1], None)
            .interferogram;
        pixel.phase = resample_phase(&pixel.phase, grid);
        let settings = NyquistSettings {
            phase,
            ..NyquistSettings::default()
        };
        let solution = Nyquist::new(grid, settings).unwrap().solve(&pixel).unwrap();
        let mut score = Score::default();
        score.add(&truth, &solution);
        assert!(
            score.rsnr_db() > least_db,
            "{} dB from {first} with {phase}",
            score.rsnr_db()
        );

        let filled = Nyquist::new(
            grid,
            NyquistSettings {
                zero_fill: 4,
                ..settings
            },
        )
        .unwrap();
        let fine = filled.solve(&pixel).unwrap().real;
        assert!((1..N / 2).all(|bin| (fine[4 * bin] - solution.real[bin]).abs() < 1e-3));
    }
}
