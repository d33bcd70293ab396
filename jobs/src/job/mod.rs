//! `fti run`.

/// Not built yet
#[derive(clap::Args)]
#[command(hide = true, after_help = "Example: none yet")]
pub(crate) struct Run {}

impl Run {
    pub(crate) fn run(self, _: &crate::console::Console) -> fti_pipeline::Result<()> {
        Err(fti_pipeline::Error::Other(
            "this command is not built yet".into(),
        ))
    }
}
