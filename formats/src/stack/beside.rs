//! The other files of a stack. A name inside a file never leads out of that file's folder.

use super::Input;
use super::shared::Shared;
use crate::Result;
use crate::error::invalid;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

/// So many files stay open, since opening one in an object store copies it.
const KEPT_OPEN: usize = 32;

/// Where a stack's files lie.
pub trait Folder: Send + Sync + 'static {
    /// The file of this name, or `None`. A name may have `/` in it, but never leads upwards.
    fn open(&self, name: &str) -> Result<Option<Box<dyn Input>>>;
}

/// A folder with nothing in it.
impl Folder for () {
    fn open(&self, _: &str) -> Result<Option<Box<dyn Input>>> {
        Ok(None)
    }
}

#[derive(Clone)]
pub(super) struct Beside {
    folder: Arc<dyn Folder>,
    recent: Arc<Mutex<VecDeque<(String, Shared)>>>,
}

impl Beside {
    pub(super) fn new(folder: impl Folder) -> Self {
        Self {
            folder: Arc::new(folder),
            recent: Arc::default(),
        }
    }

    /// A file by the name that a listing gave it.
    pub(super) fn find(&self, name: &str) -> Result<Option<Shared>> {
        let mut recent = self.recent.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, input)) = recent.iter().find(|(own, _)| own == name) {
            return Ok(Some(input.clone()));
        }
        let Some(input) = self.folder.open(name)? else {
            return Ok(None);
        };
        let input = Shared::new(input)?;
        recent.push_front((name.to_owned(), input.clone()));
        recent.truncate(KEPT_OPEN);
        Ok(Some(input))
    }

    /// The same for one that must be there.
    pub(super) fn listed(&self, name: &str) -> Result<Shared> {
        (self.find(name)?).ok_or_else(|| invalid!("{name}: no such file"))
    }

    /// A file by the name that another file gives it.
    pub(super) fn named(&self, name: &str) -> Result<Shared> {
        self.find(&confined(name))?.ok_or_else(|| {
            invalid!(
                "part of its data lies in {name:?}, which is not beside it; files elsewhere are \
                 never read, so copy that one into its folder"
            )
        })
    }
}

/// Of a path from the root or upwards, as on the computer that recorded, only the last part counts.
pub(super) fn confined(name: &str) -> String {
    let parts = name.split(['/', '\\']).filter(|&part| part != ".");
    let parts: Vec<&str> = parts.collect();
    let leaves = |part: &&str| ["", ".."].contains(part) || part.ends_with(':');
    match parts.last() {
        Some(last) if leaves(last) => String::new(),
        Some(last) if parts.iter().any(leaves) => (*last).to_owned(),
        _ => parts.join("/"),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn no_name_leads_out_of_the_folder() {
        for (name, kept) in [
            ("./raw/a.bin", "raw/a.bin"),
            ("/data/a.bin", "a.bin"),
            ("raw/../../a.bin", "a.bin"),
            (r"D:\data\a.bin", "a.bin"),
            ("s3://bucket/a.bin", "a.bin"),
            ("a/..", ""),
        ] {
            assert_eq!(super::confined(name), kept);
        }
    }
}
