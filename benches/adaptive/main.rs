//! Quality, error estimates and time of `adaptive` beside default `l1`, on one thread.
//!
//!     FTI_TEST_DATA=... cargo bench --bench adaptive -- [TRIALS] [NAME...]
//!
//! It prints a Markdown table of the cases whose name holds one of the given words, and fails if a
//! case misses its floor, trails `l1` by more than 0.5 dB, or has an error estimate that misleads.

mod scenes;

use fti_operators::acquisition::{Band, Density, Detector, Interferogram, Pattern, Scheme};
use fti_operators::adaptive::{self, Designer, ErrorEstimate};
use fti_operators::internal::{Probe, Solo};
use fti_operators::metrics::Score;
use fti_operators::scene::Scene;
use fti_operators::solver::{Noise, Settings, Solution, Solver, SpatialBasis};
use scenes::{Kind, RARE, STEP_NM, grid};
use std::process::ExitCode;
use std::time::Instant;

#[derive(Clone, Copy)]
enum Light {
    /// `power:1` at this ratio.
    Random(f64),
    /// This many frames, designed for 380 to 800 nm.
    Designed(usize),
}

#[derive(Clone, Copy)]
struct Case {
    name: &'static str,
    kind: Kind,
    scheme: Scheme,
    light: Light,
    snr_db: f64,
    has_shot_noise: bool,
    floor_db: f64,
}

fn cases() -> Vec<Case> {
    use Light::{Designed, Random};
    use Scheme::{Ci, Si};
    let case = |name, kind, scheme, light, floor_db| Case {
        name,
        kind,
        scheme,
        light,
        snr_db: 20.0,
        has_shot_noise: false,
        floor_db,
    };
    let mut cases = vec![
        case("cells", Kind::Cells, Ci, Random(0.2), 35.0),
        case("cells", Kind::Cells, Ci, Random(0.1), 28.0),
        case("cells", Kind::Cells, Si, Random(0.2), 40.0),
        case("cells", Kind::Cells, Si, Random(0.05), 34.0),
        case("cells", Kind::Cells, Si, Random(0.02), 28.0),
        case("cells", Kind::Cells, Ci, Designed(16), 25.0),
        case("cells", Kind::Cells, Ci, Designed(26), 30.0),
        case("cells", Kind::Cells, Si, Designed(10), 0.0),
        case("3 other dyes", Kind::Library(3), Ci, Designed(16), 0.0),
        case("3 other dyes", Kind::Library(3), Ci, Designed(26), 0.0),
        case("3 other dyes", Kind::Library(3), Ci, Random(0.1), 0.0),
        case("8 other dyes", Kind::Library(8), Ci, Random(0.1), 0.0),
        case("8 other dyes", Kind::Library(8), Si, Random(0.05), 0.0),
        case("jasper", Kind::Jasper, Ci, Random(0.1), 0.0),
    ];
    for scheme in [Ci, Si] {
        let case = |name, kind| case(name, kind, scheme, Random(0.2), 0.0);
        cases.extend([
            Case {
                floor_db: 15.0,
                ..case("rare dye, its 9 pixels", Kind::Rare)
            },
            case("jasper", Kind::Jasper),
            case("other crops", Kind::Crop),
            case("2 other dyes", Kind::Library(2)),
            case("5 other dyes", Kind::Library(5)),
            case("8 other dyes", Kind::Library(8)),
            case("shifting peaks", Kind::Shifting),
            case("laser line", Kind::Laser),
            Case {
                has_shot_noise: true,
                ..case("shot noise", Kind::Crop)
            },
            Case {
                snr_db: 10.0,
                ..case("10 dB of noise", Kind::Cells)
            },
            Case {
                snr_db: 30.0,
                ..case("30 dB of noise", Kind::Cells)
            },
            case("unrelated boxes", Kind::Boxes),
        ]);
    }
    cases
}

/// One method's record over the trials of a case.
#[derive(Default)]
struct Record {
    errors: Vec<f64>,
    seconds: f64,
    estimates: usize,
    /// How far below the truth the bounds were, in all.
    slack_db: f64,
    misled: usize,
}

impl Record {
    fn add(&mut self, case: &Case, scene: &Scene, solutions: &[Solution], estimate: ErrorEstimate) {
        let (mut all, mut rare) = (Score::default(), Score::default());
        for solution in solutions {
            let truth = scene.spectrum(solution.row, solution.col);
            all.add(&truth, solution);
            if RARE[0].contains(&(solution.row as usize))
                && RARE[1].contains(&(solution.col as usize))
            {
                rare.add(&truth, solution);
            }
        }
        self.errors
            .push(if case.kind == Kind::Rare { rare } else { all }.relative_error());
        let slack = all.rsnr_db() - estimate.rsnr_db;
        self.estimates += usize::from(!estimate.is_bound);
        self.slack_db += f64::from(estimate.is_bound) * slack;
        self.misled += usize::from(if estimate.is_bound {
            slack < 0.0
        } else {
            slack.abs() > 3.0
        });
    }

    fn rsnr_db(&self) -> f64 {
        -10.0 * (self.errors.iter().sum::<f64>() / self.errors.len() as f64).log10()
    }

    fn honesty(&self) -> String {
        let bounds = self.errors.len() - self.estimates;
        format!(
            "{} / {bounds} ({:.0}) / {}",
            self.estimates,
            self.slack_db / bounds.max(1) as f64,
            self.misled
        )
    }
}

fn measure(case: &Case, scene: &Scene, seed: u64) -> (Settings, Vec<Interferogram>) {
    let (shape, sigma) = (scene.shape(), scene.noise_sigma(case.snr_db));
    let mut settings = Settings::new(grid(), Noise::Sigma(sigma));
    let pattern = match case.light {
        Light::Random(ratio) => Pattern::draw(
            case.scheme,
            grid(),
            Density::Power(1.0),
            ratio,
            shape.pixels(),
            seed,
        ),
        Light::Designed(frames) => {
            let band = Band::new(380.0, 800.0).unwrap();
            settings.band = band.bins(grid(), STEP_NM).ok();
            Designer::for_band(grid(), STEP_NM, band, case.snr_db)
                .unwrap()
                .pattern(case.scheme, shape, frames, seed)
        }
    };
    let pattern = pattern.unwrap();
    let at = |pixel: usize| ((pixel / shape.cols) as u32, (pixel % shape.cols) as u32);
    let spectra: Vec<_> = (0..shape.pixels())
        .map(|pixel| scene.spectrum(at(pixel).0, at(pixel).1))
        .collect();
    let mean_light = spectra.iter().flatten().sum::<f64>() / shape.pixels() as f64;
    let even = Detector::new(grid(), sigma, seed);
    let pixel = |(pixel, spectrum): (usize, &Vec<f64>)| {
        let own = || {
            Detector::new(
                grid(),
                sigma * (spectrum.iter().sum::<f64>() / mean_light).sqrt(),
                seed,
            )
        };
        let detector = if case.has_shot_noise {
            own()
        } else {
            even.clone()
        };
        detector
            .measure(at(pixel).0, at(pixel).1, spectrum, &pattern.indices(pixel))
            .unwrap()
    };
    (settings, spectra.iter().enumerate().map(pixel).collect())
}

fn l1(case: &Case, settings: &Settings, pixels: &[Interferogram]) -> Vec<Solution> {
    let solver = Solver::new(settings.clone()).unwrap();
    match case.scheme {
        Scheme::Ci => solver.spectral(pixels).unwrap(),
        _ => solver.joint(SpatialBasis::Isotropic, pixels).unwrap(),
    }
}

/// Prints the row of one case, and tells whether it passed.
fn run(case: &Case, name: &str, trials: u64) -> bool {
    let (mut ours, mut theirs) = (Record::default(), Record::default());
    let (mut ranks, mut warned) = (Vec::new(), 0);
    for seed in 1..=trials {
        let scene = scenes::scene(case.kind, seed);
        let (settings, pixels) = measure(case, &scene, seed);
        let start = Instant::now();
        let (solutions, findings) = adaptive::reconstruct(&settings, &pixels, &[]).unwrap();
        ours.seconds += start.elapsed().as_secs_f64();
        ours.add(case, &scene, &solutions, findings.error_estimate.unwrap());
        ranks.push(findings.rank);
        warned += usize::from(!findings.warnings.is_empty());

        let start = Instant::now();
        let solutions = l1(case, &settings, &pixels);
        let probe = Probe::new(&scene.shape().window(), case.scheme == Scheme::Si);
        let estimate = probe.estimate_l1(&mut Solo, &settings, SpatialBasis::Isotropic, &pixels);
        theirs.seconds += start.elapsed().as_secs_f64();
        theirs.add(case, &scene, &solutions, estimate.unwrap().unwrap());
    }
    ranks.sort_unstable();
    let passed = ours.rsnr_db() >= case.floor_db.max(theirs.rsnr_db() - 0.5)
        && 5 * (ours.misled + theirs.misled) <= trials as usize;
    println!(
        "| {name} | {:.1} | {:.1} | {:.1} | {}-{} | {warned} | {} | {} | {:.2} |{}",
        ours.rsnr_db(),
        -10.0 * ours.errors.iter().copied().fold(0.0, f64::max).log10(),
        theirs.rsnr_db(),
        ranks[0],
        ranks[ranks.len() - 1],
        ours.honesty(),
        theirs.honesty(),
        ours.seconds / theirs.seconds,
        if passed { "" } else { " FAILED" }
    );
    passed
}

fn main() -> ExitCode {
    let mut words: Vec<String> = std::env::args()
        .skip(1)
        .filter(|word| !word.starts_with("--"))
        .collect();
    let trials = words
        .first()
        .and_then(|word| word.parse().ok())
        .inspect(|_| drop(words.remove(0)));
    println!("Error estimates: within 3 dB / only bounds (their mean slack in dB) / misleading.\n");
    println!(
        "| Case | adaptive, dB | Worst trial | l1, dB | Rank | Warned | Its estimates | l1's estimates | Time over l1's |"
    );
    println!("|---|---|---|---|---|---|---|---|---|");
    let mut passed = true;
    for case in cases() {
        let light = match case.light {
            Light::Random(ratio) => format!("ratio {ratio}"),
            Light::Designed(frames) => format!("{frames} designed"),
        };
        let name = format!(
            "{}, {}, {light}",
            case.name,
            case.scheme.name().to_uppercase()
        );
        if words.is_empty() || words.iter().any(|word| name.contains(word)) {
            passed &= run(&case, &name, trials.unwrap_or(10u64).max(1));
        }
    }
    if passed {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
