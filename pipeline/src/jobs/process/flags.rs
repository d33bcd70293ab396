//! The flags of `fti import` and `fti reconstruct` as one set. Those that both have stand once.

use crate::instrument::ImportOptions;
use crate::reconstruct::Options;
use clap::{ArgMatches, Args, Command, FromArgMatches};

/// The settings of `fti process`.
#[derive(Debug, Clone)]
pub struct Flags(pub ImportOptions, pub Options);

impl Args for Flags {
    fn augment_args(command: Command) -> Command {
        let command = ImportOptions::augment_args(command);
        let solver = Options::augment_args(Command::new("solver"));
        let is_new = |new: &&clap::Arg| {
            command
                .get_arguments()
                .all(|old| old.get_id() != new.get_id())
        };
        let further = solver.get_arguments().filter(is_new);
        let further = Vec::from_iter(further.map(|flag| flag.clone().display_order(None)));
        command
            .args(further)
            .mut_arg("method", |flag| flag.help("How spectra are recovered (default: auto)"))
            .mut_arg("band_nm", |flag| {
                flag.help("The wavelengths of the cube (default: those of the design, or else where there is signal)")
            })
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for Flags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let import = ImportOptions::from_arg_matches(matches)?;
        Ok(Self(import, Options::from_arg_matches(matches)?))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.0.update_from_arg_matches(matches)?;
        self.1.update_from_arg_matches(matches)
    }
}
