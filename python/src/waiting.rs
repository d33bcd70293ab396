//! A job runs on a thread of its own. Python's thread waits for it without the GIL, and wakes now and
//! then to pass on progress and log lines, and to see Ctrl-C. So no worker ever needs the GIL.

use fti::embedded::{self, Host};
use fti_pipeline::Result;
use pyo3::create_exception;
use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, Once, PoisonError};
use std::time::Duration;

create_exception!(fti, Error, PyException, "A job failed.");
create_exception!(
    fti,
    InputError,
    Error,
    "Bad input or usage. A retry is useless."
);
create_exception!(
    fti,
    LostError,
    Error,
    "A peer or the store was lost. A retry resumes."
);

/// Often enough for a progress bar, and for Ctrl-C to feel prompt.
const WAKING_PERIOD: Duration = Duration::from_millis(100);
/// That of a main thread on Linux, where the command runs its jobs.
const STACK_BYTES: usize = 8 << 20;

/// The log lines of all jobs that are yet to be passed on, each with whether it is a warning.
static LINES: Mutex<Vec<(bool, String)>> = Mutex::new(Vec::new());

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The exception with the command's message.
pub(crate) fn exception(error: fti_pipeline::Error) -> PyErr {
    match error {
        fti_pipeline::Error::Input(text) => InputError::new_err(text),
        fti_pipeline::Error::Lost(text) => LostError::new_err(text),
        other => Error::new_err(other.to_string()),
    }
}

/// Runs `job`, and calls the methods `progress` and `log` of `watcher` meanwhile.
///
/// After Ctrl-C, or an exception of the watcher, the job is cancelled and waited for, so that it has
/// let go of its output. A second Ctrl-C leaves it to end by itself.
pub(crate) fn wait<T: Send + 'static>(
    py: Python,
    watcher: &Bound<PyAny>,
    job: impl FnOnce(Host) -> Result<T> + Send + 'static,
) -> PyResult<T> {
    static START: Once = Once::new();
    START.call_once(|| embedded::start(|is_warning, line| lock(&LINES).push((is_warning, line))));

    // The latest report of each stage since the last waking.
    let reports = Arc::new(Mutex::new(Vec::<(String, u64, u64)>::new()));
    let own = Arc::clone(&reports);
    let host = Host {
        cancellation: Default::default(),
        on_progress: Arc::new(move |progress| {
            let mut reports = lock(&own);
            reports.pop_if(|last| last.0 == progress.stage);
            reports.push((progress.stage.to_owned(), progress.done, progress.total));
        }),
    };
    let (cancellation, (sender, mut receiver)) = (host.cancellation.clone(), mpsc::channel());
    let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
    thread.spawn(move || drop(sender.send(job(host))))?;

    let pass_on = || {
        let (reports, lines) = (lock(&reports).split_off(0), lock(&LINES).split_off(0));
        for report in reports {
            watcher.call_method1("progress", report)?;
        }
        for line in lines {
            watcher.call_method1("log", line)?;
        }
        py.check_signals()
    };
    let mut interruption = None;
    loop {
        let receiver = &mut receiver;
        let result = match py.detach(move || receiver.recv_timeout(WAKING_PERIOD)) {
            Ok(result) => Some(result),
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => Some(Err(embedded::last_panic())),
        };
        if interruption.is_some() {
            py.check_signals()?;
        } else if let Err(error) = pass_on() {
            cancellation.cancel("Ctrl-C");
            interruption = Some(error);
        }
        if let Some(result) = result {
            return interruption.map_or_else(|| result.map_err(exception), Err);
        }
    }
}
