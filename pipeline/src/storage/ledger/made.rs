//! The key `made` of every `run.json`: when, where and with what command the result was finished.

use crate::store::redact;
use serde_json::{Value, json};
use std::sync::OnceLock;
use std::time::SystemTime;

static COMMAND: OnceLock<Vec<String>> = OnceLock::new();

/// Puts this process's arguments on record. Only `fti` does, since it takes no secret as one.
pub fn record_command() {
    let words = std::env::args_os().map(|word| word.to_string_lossy().into_owned());
    // Redacting also joins blanks and cuts long texts, which a plain path must be spared.
    let safe = |word: String| match redact(&word) {
        short if word.contains("://") || short.contains('…') => short,
        _ => word,
    };
    COMMAND.get_or_init(|| words.map(safe).collect());
}

pub(super) fn now() -> Value {
    let kernel = std::fs::read_to_string("/proc/sys/kernel/hostname").ok();
    let host = kernel.or_else(|| std::env::var("HOSTNAME").ok());
    json!({
        "time": humantime::format_rfc3339_seconds(SystemTime::now()).to_string(),
        "host": host.as_deref().map(str::trim),
        "directory": std::env::current_dir().ok().map(|path| path.display().to_string()),
        "command": COMMAND.get(),
    })
}
