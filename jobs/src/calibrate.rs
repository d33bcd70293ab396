//! `fti calibrate`.

use crate::common::Threads;
use crate::console::{Console, table};
use fti_pipeline::instrument::{self, ImportOptions};
use fti_pipeline::{Location, Result};

/// Make an instrument's wavelength table or spectral response from the scan of a lamp
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "\
Examples:
  fti calibrate mercury.h5 table.csv --lines-nm 436,546,578
  fti calibrate halogen.h5 response.csv --lamp-spectrum halogen.csv --wavelength-table table.csv"
)]
pub(crate) struct Calibrate {
    /// A full scan of the lamp, in any format that imports
    input: String,
    /// The CSV file to write, for --wavelength-table or --response
    output: String,
    /// The wavelengths of the lamp's lines; gives a wavelength table
    #[arg(long, value_name = "NM,NM,…", value_delimiter = ',')]
    lines_nm: Vec<f64>,
    /// A broad lamp's power per nm at each wavelength; gives the spectral response
    #[arg(long, value_name = "FILE.csv")]
    lamp_spectrum: Option<String>,
    /// Replace a file that is there
    #[arg(long)]
    overwrite: bool,
    #[command(flatten)]
    options: ImportOptions,
    #[command(flatten)]
    threads: Threads,
}

impl Calibrate {
    pub(crate) fn run(self, console: &Console) -> Result<()> {
        let (input, output) = (
            Location::parse(&self.input)?,
            Location::parse(&self.output)?,
        );
        let mut job = instrument::Calibrate::new(input, output);
        job.lamp_spectrum = (self.lamp_spectrum.as_deref().map(Location::parse)).transpose()?;
        (job.options, job.lines_nm, job.overwrite) = (self.options, self.lines_nm, self.overwrite);
        let done = job.run(&self.threads.execution(console))?;

        let line = |[nm, fringes, placed]: &[f64; 3]| {
            let text = format!(
                "{nm} nm makes {fringes:.4} fringes per mm, which the table places at {placed:.2} nm"
            );
            ("Line", text)
        };
        let mut rows: Vec<_> = done.lines.iter().map(line).collect();
        let [low, high] = done.range_nm;
        let reach = match &done.lines[..] {
            [] => String::new(),
            [_] => "; one line shows no dispersion, so it holds only near that line".into(),
            [first, .., last] => format!(
                "; below {} and above {} nm it is extrapolated",
                first[0], last[0]
            ),
        };
        rows.push((
            "Table",
            format!("{}: {low:.0} to {high:.0} nm{reach}", job.output),
        ));
        rows.extend((done.findings.iter()).map(|finding| ("Note", finding.message.clone())));
        console.summary(&done, &table(&rows))
    }
}
