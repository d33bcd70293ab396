//! The `fti` command.

fn main() {}
