//! SIGTERM and Ctrl-C, and the exit of a process whose threads cannot be interrupted.
//!
//! Every write is atomic, so an exit is safe at any moment. Jobs still get a moment to tell their
//! peers and to drop their unfinished files. A container's first process ignores these signals
//! unless it handles them.

use crate::console::Console;
use fti_pipeline::Error;
use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};
use std::sync::OnceLock;
use std::time::Duration;

const GRACE: Duration = Duration::from_secs(2);

static CONSOLE: OnceLock<Console> = OnceLock::new();

/// Handles the signals from now on.
pub(crate) fn watch(console: &Console) {
    CONSOLE.get_or_init(|| console.clone());
    // A write past the limit on file sizes then fails like one to a full disk.
    let _ = signal_hook::flag::register(
        SIGXFSZ,
        std::sync::Arc::new(std::sync::atomic::AtomicBool::new(false)),
    );
    let mut signals = signal_hook::iterator::Signals::new([SIGTERM, SIGINT])
        .unwrap_or_else(|error| exit(&Error::Other(format!("signals cannot be handled: {error}"))));
    std::thread::spawn(move || {
        for signal in signals.forever() {
            let error = fti_pipeline::cluster::stop(if signal == SIGINT {
                "Ctrl-C"
            } else {
                "SIGTERM"
            });
            std::thread::spawn(move || {
                std::thread::sleep(GRACE);
                exit(&error);
            });
        }
    });
}

/// Ends the process without waiting for its other threads.
pub(crate) fn exit(error: &Error) -> ! {
    CONSOLE.get().inspect(|console| console.fail(error));
    std::process::exit(error.exit_code().into())
}
