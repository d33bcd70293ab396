//! The quality of the physical fit on seeded acquisitions, and whether it knows that quality.
//!
//! `cargo bench --bench physical -- [CASES [FIRST_SEED]]`

mod cases;
mod score;

use fti_operators::finding::Verdict;
use fti_operators::internal::physical::{Learning, reconstruct};

/// Below this a cube must not be called good.
const POOR_DB: f64 = 15.0;

struct Outcome {
    rsnr_db: f64,
    estimate_db: f64,
    verdict: Verdict,
    dyes: Vec<score::DyeScore>,
}

fn run(seed: u64) -> fti_operators::Result<Option<Outcome>> {
    let case = cases::case(seed)?;
    let (Learning::Model(model), Some(maps)) =
        reconstruct(&case.known, &case.schedule, &case.recording)?
    else {
        println!("{seed:4}  {}  no model", case.name);
        return Ok(None);
    };
    let outcome = Outcome {
        rsnr_db: score::cube_db(&model, &maps, &case.scene),
        estimate_db: model.error_estimate().rsnr_db,
        verdict: Verdict::of(model.findings()),
        dyes: score::dyes(&model, &maps, &case.scene),
    };
    println!(
        "{seed:4}  {}  {:5.1} dB, estimated {:5.1}, {} dyes found, {}",
        case.name,
        outcome.rsnr_db,
        outcome.estimate_db,
        model.dyes().spectra.len(),
        outcome.verdict
    );
    Ok(Some(outcome))
}

/// The median and the worst twentieth.
fn spread(values: impl Iterator<Item = f64>, digits: usize) -> String {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    let at = |share: usize| {
        values
            .get(values.len() / share)
            .copied()
            .unwrap_or(f64::NAN)
    };
    format!(
        "median {:.digits$}, worst twentieth below {:.digits$}",
        at(2),
        at(20)
    )
}

fn main() -> fti_operators::Result<()> {
    let mut numbers = std::env::args().filter_map(|argument| argument.parse::<u64>().ok());
    let (count, first) = (
        numbers.next().unwrap_or(200),
        numbers.next().unwrap_or(2000),
    );
    let all = (first..first + count)
        .map(run)
        .collect::<Result<Vec<_>, _>>()?;
    let fitted = || all.iter().flatten();
    let how_many =
        |is_counted: &dyn Fn(&Outcome) -> bool| fitted().filter(|case| is_counted(case)).count();
    let rsnrs = all
        .iter()
        .map(|case| case.as_ref().map_or(0.0, |case| case.rsnr_db));
    println!("\nCube, dB: {}; no model counts as 0", spread(rsnrs, 1));
    println!("With a model: {} of {count}", fitted().count());
    println!("Good: {}", how_many(&|case| case.verdict == Verdict::Good));
    println!(
        "Under {POOR_DB} dB: {}",
        how_many(&|case| case.rsnr_db < POOR_DB)
    );
    println!(
        "Under {POOR_DB} dB and good: {}",
        how_many(&|case| case.rsnr_db < POOR_DB && case.verdict == Verdict::Good)
    );
    println!(
        "Estimate within 5 dB: {}",
        how_many(&|case| (case.estimate_db - case.rsnr_db).abs() <= 5.0)
    );
    println!(
        "Estimate over 1 dB too high: {}",
        how_many(&|case| case.estimate_db > case.rsnr_db + 1.0)
    );
    let dyes = || fitted().flat_map(|case| &case.dyes);
    println!(
        "Dye spectra, cosine: {}",
        spread(dyes().map(|dye| dye.cosine), 3)
    );
    println!("Dye maps, dB: {}", spread(dyes().map(|dye| dye.map_db), 1));
    println!(
        "Share within the 95 % intervals: {}",
        spread(dyes().map(|dye| dye.covered), 2)
    );
    Ok(())
}
