//! Patterns in the names of inputs.

use crate::error::ensure;
use crate::{Error, Location, Result};
use std::collections::BTreeSet;

/// What lies among acquisitions without being one.
const NOTES: [&str; 7] = [".csv", ".json", ".toml", ".txt", ".md", ".log", ".xml"];

/// The files and folders that a pattern matches, in natural order. Nothing below `output` does.
pub(super) fn expand(pattern: &str, output: &Location) -> Result<Vec<String>> {
    let Some(first) = pattern.find(['*', '?', '[']) else {
        return Ok(vec![pattern.to_owned()]);
    };
    // The folders above the first star may have brackets in their names.
    let is_literal = |end: usize| std::path::Path::new(&pattern[..end]).exists();
    if is_literal(pattern.len()) {
        return Ok(vec![pattern.to_owned()]);
    }
    let slashes = pattern.match_indices('/').map(|(at, _)| at + 1);
    let split = slashes
        .take_while(|&end| end <= first || is_literal(end))
        .last()
        .unwrap_or(0);
    let (base, rest) = pattern.split_at(split);
    let glob = globset::GlobBuilder::new(rest.trim_end_matches('/'))
        .literal_separator(true)
        .build();
    let glob = glob
        .map_err(|error| Error::Input(format!("{pattern}: {error}")))?
        .compile_matcher();

    let folder = Location::parse(if base.is_empty() { "." } else { base })?;
    let is_result = |file: &Location| match (file.local_path(), output.local_path()) {
        (Some(file), Some(output)) => file.starts_with(output),
        _ => file
            .to_string()
            .starts_with(&format!("{}/", output.to_string().trim_end_matches('/'))),
    };
    let mut found = BTreeSet::new();
    for entry in folder.list()? {
        let name = entry.name.as_str();
        let is_note = NOTES
            .iter()
            .any(|ending| name.to_lowercase().ends_with(ending));
        if is_note
            || name.split('/').any(|part| part.starts_with('.'))
            || is_result(&folder.join(name))
        {
            continue;
        }
        let mut paths = name
            .match_indices('/')
            .map(|(at, _)| &name[..at])
            .chain([name]);
        found.extend(paths.find(|path| glob.is_match(path)).map(str::to_owned));
    }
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
    let mut names: Vec<String> = found
        .iter()
        .filter(|name| !has_header(name))
        .map(|name| format!("{base}{name}"))
        .collect();
    ensure!(!names.is_empty(), "{pattern}: matches no acquisition");
    names.sort_by(|a, b| fti_formats::stack::natural_order(a, b));
    Ok(names)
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
