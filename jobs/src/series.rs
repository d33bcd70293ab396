//! The flag of `fti simulate` that makes a series of full scans at several lamp currents.

use crate::console::{Console, short, table};
use fti_pipeline::batch::Series;
use fti_pipeline::simulate::Simulation;
use fti_pipeline::team::Execution;
use fti_pipeline::{Location, Result};

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
#[group(skip)]
pub(crate) struct Flags {
    /// Make a full scan at each of these lamp currents, for a batch; the noise is set at the highest
    #[arg(long, value_name = "FIRST:LAST:STEP|I,I,...", value_parser = currents, conflicts_with_all = ["scheme", "ratio", "density"])]
    currents_ma: Option<Currents>,
}

#[derive(Clone)]
struct Currents(Vec<f64>);

fn currents(text: &str) -> Result<Currents, String> {
    let numbers: Result<Vec<f64>, _> = text
        .split([':', ','])
        .map(|number| number.trim().parse())
        .collect();
    match numbers.as_deref() {
        Ok(list) if !text.contains(':') => Ok(Currents(list.to_vec())),
        Ok(&[first, last, step]) if step > 0.0 && !text.contains(',') => {
            // One too many is enough for the series to refuse. Rounding keeps the names short.
            let all = (0..=Series::MAX_CURRENTS)
                .map(|at| ((first + at as f64 * step) * 1e6).round() / 1e6);
            Ok(Currents(
                all.take_while(|&current| current <= last).collect(),
            ))
        }
        _ => Err("write a range such as 100:700:25, or a list such as 100,200,700".into()),
    }
}

impl Flags {
    pub(crate) fn is_given(&self) -> bool {
        self.currents_ma.is_some()
    }

    /// Scans the specimen of `brightest` at each current.
    pub(crate) fn run(
        &self,
        brightest: &Simulation,
        output: &Location,
        execution: &Execution,
        console: &Console,
    ) -> Result<()> {
        let currents = self
            .currents_ma
            .clone()
            .map(|currents| currents.0)
            .unwrap_or_default();
        let scans = Series::new(brightest.clone(), currents).run(output, execution)?;
        let (shape, grid) = (brightest.scene.shape(), brightest.scene.grid());
        let [first, last] = [&scans[0], &scans[scans.len() - 1]]
            .map(|scan| format!("{} at {} mA", short(scan.noise_sigma), scan.current_ma));
        let list = output.join(Series::TABLE).to_string();
        console.summary(
            &serde_json::json!({"table": list, "scans": scans}),
            &table(&[
                (
                    "Series",
                    format!(
                        "{} full scans of {} × {} pixels, N = {}",
                        scans.len(),
                        shape.rows,
                        shape.cols,
                        grid.samples()
                    ),
                ),
                ("Noise", format!("sigma {first}, {last}")),
                ("Table", format!("{list}; give it to a batch as `table`")),
            ]),
        )
    }
}
