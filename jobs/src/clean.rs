//! `fti clean`.

use crate::console::{Console, table};
use fti_pipeline::clean::{Item, clean};
use fti_pipeline::{Location, Result};

/// Free the room that a finished job takes for what can be computed again
///
/// It removes a batch's data sets whose raw files are still there, and leftover checkpoints. Cubes,
/// exports and reports stay. Run it in the folder that the job ran in, so that it finds the raw files.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fti clean out/night --dry-run")]
pub(crate) struct Clean {
    /// The output of a finished job
    output: String,
    /// Only list what would be removed
    #[arg(long)]
    dry_run: bool,
}

impl Clean {
    pub(crate) fn run(self, console: &Console) -> Result<()> {
        let items = clean(&Location::parse(&self.output)?, self.dry_run)?;
        let free = items.iter().filter(|item| item.kept_because.is_none());
        let bytes: u64 = free.map(|item| item.bytes).sum();
        let size = |bytes: u64| format!("{:.1} MB", bytes as f64 / 1e6);
        let (verb, total) = match self.dry_run {
            true => ("Would remove", "Would free"),
            false => ("Removed", "Freed"),
        };
        let row = |item: &Item| match &item.kept_because {
            Some(reason) => ("Kept", format!("{}, since {reason}", item.path)),
            None => (verb, format!("{} ({})", item.path, size(item.bytes))),
        };
        let rows = Vec::from_iter(items.iter().map(row).chain([(total, size(bytes))]));
        let json = serde_json::json!({"dry_run": self.dry_run, "bytes": bytes, "items": items});
        console.summary(&json, &table(&rows))
    }
}
