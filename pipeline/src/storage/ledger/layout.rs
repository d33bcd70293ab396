//! Which files belong to a [`Draft`](super::Draft).

use super::place::sweep_staging;
use crate::{Location, Result};
use std::collections::BTreeMap;

/// How deep the files of a [`Tree`] may lie: a plate's row, well, field, level and five axes.
const TREE_DEPTH: usize = 10;

/// A kind of folder whose files one command writes.
#[derive(Clone, Copy)]
pub(crate) struct Tree {
    /// What it holds, with its article.
    pub(crate) noun: &'static str,
    /// The marker's name in it.
    pub(crate) marker: &'static str,
    pub(crate) is_own: fn(&str) -> bool,
    pub(crate) is_seal: fn(&str) -> bool,
}

pub(super) enum Layout {
    /// The last is the seal.
    Files(Vec<Location>),
    Tree(Location, Tree),
}

impl Layout {
    pub(super) fn name(&self) -> &Location {
        match self {
            Self::Files(files) => &files[0],
            Self::Tree(folder, _) => folder,
        }
    }

    pub(super) fn is_seal(&self, file: &Location) -> bool {
        match self {
            Self::Files(files) => files.last().map(Location::to_string) == Some(file.to_string()),
            Self::Tree(_, tree) => (tree.is_seal)(file.file_name()),
        }
    }

    /// The output's files that are there.
    pub(super) fn list(&self) -> Result<BTreeMap<String, Location>> {
        let mut found = Vec::new();
        match self {
            Self::Files(files) => {
                for file in files {
                    found.extend(file.exists()?.then(|| file.clone()));
                }
            }
            Self::Tree(folder, tree) => {
                let names = folder.list()?.into_iter().map(|entry| entry.name);
                let own = names.filter(|name| (tree.is_own)(name) && name != tree.marker);
                found.extend(own.map(|name| folder.join(&name)));
            }
        }
        let keyed = |file: Location| (file.to_string(), file);
        Ok(found.into_iter().map(keyed).collect())
    }

    pub(super) fn sweep(&self, marker: &str) {
        match self {
            Self::Files(files) => files.iter().for_each(|file| {
                let is_ours = |name: &str| name == file.file_name() || name == marker;
                sweep_staging(&file.parent(), 0, &is_ours);
            }),
            Self::Tree(folder, tree) => {
                let is_ours = |name: &str| (tree.is_own)(name) || name == marker;
                sweep_staging(folder, TREE_DEPTH, &is_ours);
            }
        }
    }
}
