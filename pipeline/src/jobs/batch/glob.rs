//! Patterns in the names of inputs.

use super::names::Naming;
use super::walk::Wanted;
use crate::{Error, Location, Result};
use std::collections::BTreeSet;

/// What lies among acquisitions without being one.
const NOTES: [&str; 7] = [".csv", ".json", ".toml", ".txt", ".md", ".log", ".xml"];

/// A pattern's fixed folder and the rest, unless it names one file or folder.
fn split(pattern: &str) -> Option<(&str, &str)> {
    let first = pattern.find(['*', '?', '['])?;
    // The folders above the first star may have brackets in their names.
    let is_literal = |end: usize| std::path::Path::new(&pattern[..end]).exists();
    let slashes = pattern.match_indices('/').map(|(at, _)| at + 1);
    let fixed = slashes.take_while(|&end| end <= first || is_literal(end));
    let (base, rest) = pattern.split_at(fixed.last().unwrap_or(0));
    (!is_literal(pattern.len())).then_some((base, rest.trim_end_matches('/')))
}

/// The files and folders that one of `patterns` matches, in natural order. Nothing below `output` does.
pub(super) fn expand(
    pattern: &str,
    patterns: &[String],
    output: &Location,
) -> Result<Vec<(String, Naming)>> {
    let Some((base, rest)) = split(pattern) else {
        return Ok(vec![(pattern.to_owned(), Naming::Literal)]);
    };
    let glob = globset::GlobBuilder::new(rest)
        .literal_separator(true)
        .build();
    let glob = glob
        .map_err(|error| Error::Input(format!("{pattern}: {error}")))?
        .compile_matcher();
    let wanted = Wanted {
        depth: match rest.contains("**") {
            true => usize::MAX,
            false => rest.split('/').count(),
        },
        is_match: &|path| glob.is_match(path),
        is_data: &|name| {
            !NOTES
                .iter()
                .any(|ending| name.to_lowercase().ends_with(ending))
        },
        skipped: output,
    };
    let folder = Location::parse(if base.is_empty() { "." } else { base })?;
    let found = BTreeSet::from_iter(wanted.below(&folder)?);
    // An ENVI image is two files, and its header stands for both.
    let has_header = |name: &str| {
        let stem = name.rsplit_once('.').map_or(name, |(stem, _)| stem);
        let is_raw = stem == name
            || [".img", ".dat", ".raw", ".bsq", ".bil", ".bip"].contains(&&name[stem.len()..]);
        is_raw
            && [name, stem]
                .iter()
                .any(|name| found.contains(&format!("{name}.hdr")))
    };
    let mut names = Vec::from_iter(found.iter().filter(|name| !has_header(name)));
    names.sort_by(|a, b| fti_formats::stack::natural_order(a, b));
    // With `monday/*.tif` beside `tuesday/*.tif`, the day belongs to the name.
    let mut others = patterns.iter().filter_map(|other| split(other));
    let has_twin = others.any(|other| other.1 == rest && other.0 != base);
    let matched = |name: &String| {
        let depth = name.split('/').count() + usize::from(has_twin);
        (format!("{base}{name}"), Naming::Matched(depth))
    };
    Ok(names.into_iter().map(matched).collect())
}

/// The keys of a pattern such as `scan_{current_ma}mA`, each with its text in `name`.
/// `None` if the name does not fit.
pub(super) fn capture<'a>(pattern: &'a str, name: &'a str) -> Option<Vec<(&'a str, &'a str)>> {
    let mut pieces = pattern.split('{');
    let mut rest = name.strip_prefix(pieces.next()?)?;
    let (mut pieces, mut found) = (pieces.peekable(), Vec::new());
    while let Some(piece) = pieces.next() {
        let (key, literal) = piece.split_once('}')?;
        let (value, after) = match pieces.peek() {
            Some(_) => rest.split_once(literal)?,
            None => (rest.strip_suffix(literal)?, ""),
        };
        found.push((key, value));
        rest = after;
    }
    rest.is_empty().then_some(found)
}

#[cfg(test)]
mod tests {
    #[test]
    fn names_give_their_metadata() {
        let found = super::capture("{well}_{current_ma}mA", "B7_125mA");
        assert_eq!(found.unwrap(), [("well", "B7"), ("current_ma", "125")]);
        assert_eq!(super::capture("{current_ma}mA", "dark"), None);
    }
}
