//! The course of a batch that is the exposure experiment.

use super::exposure::Truth;
use super::run::Run;
use super::{Experiment, Exposure, NoiseFit, Outcome, Trade, run_name};
use crate::team::Team;
use crate::{Error, Result};

impl Run<'_> {
    /// Reconstructs the scan with the highest current that can be read, and returns its place.
    pub(super) fn reconstruct_brightest(&self, team: &mut Team, threads: usize) -> Result<usize> {
        let currents = self
            .acquisitions()
            .iter()
            .enumerate()
            .filter_map(|(index, one)| Some((index, one.current_ma()?)));
        let mut order: Vec<(usize, f64)> = currents.collect();
        order.sort_by(|a, b| b.1.total_cmp(&a.1));
        let mut first_error = None;
        for (index, _) in order {
            let step = self.step(index);
            let reconstruct = |_, _: &_| {
                Ok(step
                    .attempt(|outcome| step.complete(threads, outcome))?
                    .error)
            };
            match team
                .share_out("the brightest scan", 1, 1, reconstruct)?
                .swap_remove(0)
            {
                Some(error) => first_error = first_error.or(Some(error)),
                None => return Ok(index),
            }
        }
        Err(first_error
            .unwrap_or(Error::Interrupted)
            .at("no scan could be reconstructed"))
    }

    /// The trials of one scan, and whether they are those of an earlier try.
    pub(super) fn trials(
        &self,
        index: usize,
        exposure: &Exposure,
        brightest: usize,
    ) -> Result<(Outcome, bool)> {
        let (step, best) = (self.step(index), self.step(brightest));
        let own = (step.one.current_ma(), exposure, self.batch.seed);
        let stamp = [
            &step.one.stamp,
            &best.one.stamp,
            &crate::document::digest(&own),
        ];
        let stamp = stamp.map(String::as_str).join("-");
        let is_current = |kept: &&Outcome| kept.stamp == stamp && kept.error.is_none();
        let kept = step.earlier.iter().rfind(is_current);
        let outcome = match kept {
            Some(kept) if kept.damaged(&self.output, false)?.is_empty() => {
                step.labelled(kept.clone())
            }
            _ => {
                let truth = self.truth.get_or_init(|| Truth::read(&best.run()));
                let truth = truth.as_ref().map_err(Error::clone)?;
                step.attempt(|outcome| step.experiment(exposure, truth, outcome))?
            }
        };
        let was_kept = kept.is_some();
        let run = (index == brightest).then(|| run_name(&best.one.name));
        Ok((
            Outcome {
                stamp,
                run,
                ..outcome
            },
            was_kept,
        ))
    }

    pub(super) fn experiment(&self, outcomes: &[Outcome], brightest: usize) -> Option<Experiment> {
        let exposure = self.batch.exposure.as_ref()?;
        let sigmas = (self.acquisitions().iter().zip(outcomes))
            .filter_map(|(one, outcome)| one.current_ma().zip(outcome.noise_sigma));
        let trials = || outcomes.iter().flat_map(|outcome| &outcome.trials);
        Some(Experiment {
            exposure: exposure.clone(),
            truth: outcomes[brightest].name.clone(),
            noise: NoiseFit::through(&sigmas.collect::<Vec<_>>()),
            trades: (exposure.reference_ma.iter())
                .filter_map(|&budget| Trade::best(budget, trials()))
                .collect(),
        })
    }
}
