//! The files below a folder that a pattern might match.
//!
//! A facility's share holds much else: names that are not text, links that lead in a circle, and
//! other people's folders. None of that may stop a night, so a local folder is not listed whole.

use crate::{Error, Location, Result};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

/// What a walk looks for, by paths below its folder.
pub(super) struct Wanted<'a> {
    /// How many parts a match has at most.
    pub(super) depth: usize,
    pub(super) is_match: &'a dyn Fn(&str) -> bool,
    /// Whether a file could belong to an acquisition.
    pub(super) is_data: &'a dyn Fn(&str) -> bool,
    /// The batch's own output.
    pub(super) skipped: &'a Location,
}

impl Wanted<'_> {
    /// The outermost matches that are or hold data.
    pub(super) fn below(&self, folder: &Location) -> Result<Vec<String>> {
        let mut found = Vec::new();
        if let Some(root) = folder.local_path() {
            let walked = self.walk(root, "", self.depth, &mut Vec::new(), &mut found);
            return match walked {
                Err(error) if error.kind() != ErrorKind::NotFound => {
                    Err(Error::Input(format!("{folder}: cannot be listed: {error}")))
                }
                _ => Ok(found),
            };
        }
        let results = format!("{}/", self.skipped.to_string().trim_end_matches('/'));
        for entry in folder.list()? {
            let name = entry.name.as_str();
            let is_hidden = name.split('/').any(|part| part.starts_with('.'));
            let is_result = folder.join(name).to_string().starts_with(&results);
            if (self.is_data)(name) && !is_hidden && !is_result {
                let folders = name.match_indices('/').map(|(at, _)| &name[..at]);
                let outermost = folders.chain([name]).find(|path| (self.is_match)(path));
                found.extend(outermost.map(str::to_owned));
            }
        }
        Ok(found)
    }

    /// `above` holds the real paths of the folders that lead here.
    fn walk(
        &self,
        folder: &Path,
        prefix: &str,
        depth: usize,
        above: &mut Vec<PathBuf>,
        found: &mut Vec<String>,
    ) -> std::io::Result<()> {
        let real = folder.canonicalize()?;
        let output = self.skipped.local_path().map(Path::canonicalize);
        if above.contains(&real) || output.is_some_and(|path| path.is_ok_and(|path| path == real)) {
            return Ok(());
        }
        let entries = std::fs::read_dir(folder)?.collect::<Result<Vec<_>, _>>()?;
        above.push(real);
        for entry in entries {
            let (file_name, path) = (entry.file_name(), entry.path());
            let name = format!("{prefix}{}", file_name.to_string_lossy());
            let is_match = (self.is_match)(&name);
            if file_name.as_encoded_bytes().starts_with(b".") || !is_match && depth == 1 {
                continue;
            }
            if file_name.to_str().is_none() || name.contains(char::is_control) {
                if is_match {
                    tracing::warn!(
                        "{path:?} is left out, since its name is no plain text; rename it"
                    );
                }
            } else if !path.is_dir() {
                found.extend((is_match && (self.is_data)(&name)).then_some(name));
            } else if is_match {
                let mut inside = Vec::new();
                let any_file = Wanted {
                    is_match: &|name| !path.join(name).is_dir(),
                    ..*self
                };
                // One that cannot be read is still listed, and then fails with its reason.
                let walked = any_file.walk(&path, "", usize::MAX, above, &mut inside);
                found.extend((walked.is_err() || !inside.is_empty()).then_some(name));
            } else if let Err(error) =
                self.walk(&path, &format!("{name}/"), depth - 1, above, found)
            {
                tracing::warn!("{} is left out: {error}", path.display());
            }
        }
        above.pop();
        Ok(())
    }
}
