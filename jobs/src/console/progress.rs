//! A bar with the time left on a terminal, and a line now and then in a log.

use fti_pipeline::team::Progress;
use indicatif::{HumanDuration, ProgressBar, ProgressStyle};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// The first line of a stage comes soon. Later ones come ever more rarely, down to this.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
const FIRST_PAUSE: Duration = Duration::from_secs(1);

pub(super) struct Meter {
    bar: Option<ProgressBar>,
    stage: Mutex<Stage>,
}

struct Stage {
    name: String,
    start: Instant,
    /// What was done at the start, by an earlier try.
    first: u64,
    next_line: Duration,
}

impl Stage {
    fn new(name: &str, first: u64) -> Self {
        Self {
            name: name.to_owned(),
            start: Instant::now(),
            first,
            next_line: FIRST_PAUSE,
        }
    }
}

impl Meter {
    pub(super) fn new(has_bar: bool) -> Self {
        let style = ProgressStyle::with_template("{prefix} {wide_bar} {percent:>3}% {msg:22}")
            .ok()
            .filter(|_| has_bar);
        Self {
            bar: style.map(|style| ProgressBar::new(1).with_style(style)),
            stage: Mutex::new(Stage::new("", 0)),
        }
    }

    fn stage(&self) -> MutexGuard<'_, Stage> {
        self.stage.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn update(&self, progress: Progress) {
        let Progress {
            stage: name,
            done,
            total,
            ..
        } = progress;
        let mut stage = self.stage();
        if stage.name != name || done < stage.first {
            *stage = Stage::new(name, done);
            self.bar.iter().for_each(ProgressBar::reset);
        }
        let elapsed = stage.start.elapsed();
        let pace =
            (done > stage.first).then(|| elapsed.as_secs_f64() / (done - stage.first) as f64);
        let seconds_left = pace.map(|pace| (pace * total.saturating_sub(done) as f64).min(1e9));
        let left = seconds_left.map(|seconds| {
            format!(
                "about {} left",
                HumanDuration(Duration::from_secs_f64(seconds))
            )
        });
        if let Some(bar) = &self.bar {
            bar.set_prefix(name.to_owned());
            bar.set_message(left.unwrap_or_default());
            bar.set_length(total);
            bar.set_position(done);
        } else if done == total && total > 0 {
            tracing::info!(
                stage = name,
                done,
                total,
                "{name}: done in {:.1} s",
                elapsed.as_secs_f64()
            );
        } else if elapsed >= stage.next_line {
            stage.next_line = elapsed + elapsed.min(LONGEST_PAUSE);
            let left = left.map(|left| format!(", {left}")).unwrap_or_default();
            tracing::info!(
                stage = name,
                done,
                total,
                seconds_left,
                "{name}: {done} of {total}{left}"
            );
        }
    }

    pub(super) fn suspend<T>(&self, write: impl FnOnce() -> T) -> T {
        match &self.bar {
            Some(bar) if !bar.prefix().is_empty() && !bar.is_finished() => bar.suspend(write),
            _ => write(),
        }
    }

    pub(super) fn clear(&self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}
