//! Flags whose value is one of a few names.

use clap::builder::{PossibleValuesParser, TypedValueParser};

/// A parser of an enum's names, which `--help` and shell completions then list.
pub fn choice<T>(names: &'static [&'static str]) -> impl TypedValueParser<Value = T>
where
    T: std::str::FromStr<Err = fti_operators::Error> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| name.parse())
}
