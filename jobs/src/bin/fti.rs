//! The `fti` program.

fn main() -> std::process::ExitCode {
    fti::run(std::env::args_os().collect()).into()
}
