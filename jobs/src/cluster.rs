//! The flags of jobs that can run over many processes.

use crate::common::Threads;
use crate::console::Console;
use fti_pipeline::Result;
use fti_pipeline::team::Execution;

#[derive(clap::Args)]
#[command(next_help_heading = "Execution", about = None, long_about = None)]
pub(crate) struct Placement {
    #[command(flatten)]
    threads: Threads,
}

impl Placement {
    pub(crate) fn execution(&self, console: &Console) -> Result<Execution> {
        Ok(self.threads.execution(console))
    }
}
