//! `fti report`.

/// Not built yet
#[derive(clap::Args)]
#[command(hide = true, after_help = "Example: none yet")]
pub(crate) struct Report {}

impl Report {
    pub(crate) fn run(self, _: &crate::console::Console) -> fti_pipeline::Result<()> {
        Err(fti_pipeline::Error::Other(
            "this command is not built yet".into(),
        ))
    }
}
