//! Files and folders, on disk or in an object store, behind blocking calls.
//!
//! Every write is atomic: a file appears whole or not at all.

mod client;
#[cfg(feature = "cloud")]
mod cloud;
mod failure;
mod local;
mod overlap;
mod stream;
mod unchanged;

use crate::error::ensure;
use crate::{Error, Result};
use bytes::Bytes;
pub(crate) use failure::redact;
use futures::{StreamExt, TryStreamExt};
pub(crate) use local::draft;
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt, PutMode};
pub(crate) use overlap::{behind, both, concurrently};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, LazyLock};
use std::time::Duration;
pub use stream::Writer;

/// Carries the clients' connections. Callers block on their own threads.
static RUNTIME: LazyLock<tokio::runtime::Runtime> = LazyLock::new(|| {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder
        .worker_threads(2)
        .enable_all()
        .build()
        .expect("threads can be started")
});

/// Waits for a request, but not beyond a signal to stop.
fn drive<T>(request: impl Future<Output = T>) -> Result<T> {
    RUNTIME.block_on(async {
        let mut request = std::pin::pin!(request);
        loop {
            crate::cluster::stopped()?;
            if let Ok(answer) = tokio::time::timeout(Duration::from_millis(100), &mut request).await
            {
                return Ok(answer);
            }
        }
    })
}

/// How the names of locations in memory begin.
const MEMORY: &str = "memory";
/// How many small requests are in flight at once.
const CONCURRENCY: usize = 16;

/// A local path, or an `s3://`, `gs://` or `az://` URL. It may name a file, a folder or nothing.
#[derive(Clone)]
pub struct Location {
    store: Arc<dyn ObjectStore>,
    path: Path,
    /// As the user wrote it.
    name: String,
    local: Option<PathBuf>,
}

/// A file that a listing found.
#[derive(Debug, Clone)]
pub(crate) struct Entry {
    /// Its path below the folder that was listed.
    pub(crate) name: String,
    pub(crate) size: u64,
    /// Changes whenever the file is written.
    pub(crate) stamp: String,
    pub(crate) modified_ms: i64,
}

impl Entry {
    fn new(name: String, meta: &ObjectMeta) -> Self {
        let modified_ms = meta.last_modified.timestamp_millis();
        let stamp = format!(
            "{} {modified_ms}",
            meta.e_tag.as_deref().unwrap_or_default()
        );
        Self {
            name,
            size: meta.size,
            stamp,
            modified_ms,
        }
    }
}

impl Location {
    /// Opens a location. Credentials and endpoints come from the provider's usual variables.
    pub fn parse(text: &str) -> Result<Self> {
        ensure!(!text.is_empty(), "a location cannot be empty");
        let (store, path, local) = client::open(text)?;
        Ok(Self {
            store,
            path,
            local,
            name: text.to_owned(),
        })
    }

    /// A new and empty folder, which lives as long as any location in it.
    pub(crate) fn in_memory() -> Self {
        Self {
            store: Arc::new(object_store::memory::InMemory::new()),
            path: Path::default(),
            name: MEMORY.into(),
            local: None,
        }
    }

    pub(crate) fn is_in_memory(&self) -> bool {
        self.local.is_none() && self.name.starts_with(MEMORY)
    }

    /// A file or folder below this one. `relative` is separated by `/`.
    pub fn join(&self, relative: &str) -> Self {
        let mut child = self.clone();
        for part in relative.split('/').filter(|part| !part.is_empty()) {
            // A name from a listing is taken as it is; anything else, such as `..`, is escaped.
            let part = object_store::path::PathPart::parse(part).unwrap_or_else(|_| part.into());
            child.name = format!("{}/{}", child.name.trim_end_matches('/'), part.as_ref());
            child.local = child.local.map(|local| local.join(part.as_ref()));
            child.path = child.path.join(part);
        }
        child
    }

    /// The folder that holds this.
    pub(crate) fn parent(&self) -> Self {
        let name = self.name.trim_end_matches('/');
        Self {
            store: Arc::clone(&self.store),
            path: self.path.parent().unwrap_or_default(),
            name: name
                .rsplit_once('/')
                .map_or(".", |(parent, _)| parent)
                .to_owned(),
            local: self
                .local
                .as_ref()
                .map(|local| local.parent().unwrap_or(local).to_owned()),
        }
    }

    /// The last part of the path.
    pub fn file_name(&self) -> &str {
        self.path.filename().unwrap_or_default()
    }

    /// The absolute path, if this is on a local disk.
    pub(crate) fn local_path(&self) -> Option<&std::path::Path> {
        self.local.as_deref()
    }

    /// How many units a worker should have under way to hide this store's latency.
    pub(crate) fn depth(&self) -> usize {
        if self.local.is_some() || self.is_in_memory() {
            2
        } else {
            6
        }
    }

    /// The same for units that only decode, which is light.
    pub(crate) fn reading_depth(&self) -> usize {
        if self.local.is_some() { 2 } else { 18 }
    }

    fn wait<T>(&self, request: impl Future<Output = object_store::Result<T>>) -> Result<T> {
        drive(request)?.map_err(|error| self.explain(&error))
    }

    fn wait_optional<T>(
        &self,
        request: impl Future<Output = object_store::Result<T>>,
    ) -> Result<Option<T>> {
        match drive(request)? {
            Err(error) if failure::is_absent(&error) => Ok(None),
            other => other.map(Some).map_err(|error| self.explain(&error)),
        }
    }

    fn explain(&self, error: &object_store::Error) -> Error {
        failure::classify(error, self.local.is_some()).at(self)
    }

    /// The result of work that was done on a local file directly.
    fn on_disk<T>(&self, result: std::io::Result<T>) -> Result<T> {
        result.map_err(|error| {
            self.explain(&object_store::Error::Generic {
                store: "disk",
                source: error.into(),
            })
        })
    }

    /// This file, or `None` if it is a folder or nothing.
    pub(crate) fn entry(&self) -> Result<Option<Entry>> {
        if self.path.is_root() {
            return Ok(None);
        }
        let meta = self.wait_optional(self.store.head(&self.path))?;
        Ok(meta.map(|meta| Entry::new(self.file_name().to_owned(), &meta)))
    }

    /// Whether a file is there.
    pub fn exists(&self) -> Result<bool> {
        Ok(self.entry()?.is_some())
    }

    /// All files below this folder, at any depth, by name.
    pub(crate) fn list(&self) -> Result<Vec<Entry>> {
        let listing = self.store.list(Some(&self.path)).try_collect::<Vec<_>>();
        let mut entries: Vec<Entry> = (self.wait_optional(listing)?.iter().flatten())
            .filter_map(|meta| {
                let parts = meta.location.prefix_match(&self.path)?;
                let name = parts
                    .map(|part| part.as_ref().to_owned())
                    .collect::<Vec<_>>()
                    .join("/");
                (!name.is_empty()).then(|| Entry::new(name, meta))
            })
            .collect();
        entries.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(entries)
    }

    /// The whole file, or `None` if there is none. A file past `limit` bytes is refused unread.
    pub(crate) fn get(&self, limit: u64) -> Result<Option<Bytes>> {
        let Some(answer) = self.wait_optional(self.store.get(&self.path))? else {
            return Ok(None);
        };
        let size = answer.meta.size;
        ensure!(
            size <= limit,
            "{self}: its {size} bytes are past the limit of {limit}"
        );
        self.wait(answer.bytes()).map(Some)
    }

    /// The whole file. One past `limit` bytes is refused unread.
    pub fn read(&self, limit: u64) -> Result<Vec<u8>> {
        let bytes = self
            .get(limit)?
            .ok_or_else(|| Error::Input(format!("{self}: no such file")))?;
        Ok(bytes.into())
    }

    pub(crate) fn get_range(&self, range: Range<u64>) -> Result<Bytes> {
        if range.is_empty() {
            return Ok(Bytes::new());
        }
        self.wait(self.store.get_range(&self.path, range))
    }

    /// Writes the file, in place of any that is there.
    pub fn put(&self, bytes: Vec<u8>) -> Result<()> {
        self.wait(self.store.put(&self.path, bytes.into()))
            .map(drop)
    }

    /// Writes the file unless one is there, and says whether it now holds these bytes.
    pub fn create(&self, bytes: Vec<u8>) -> Result<bool> {
        let bytes = Bytes::from(bytes);
        let is_new = match &self.local {
            Some(file) => !self.exists()? && self.on_disk(local::create(file, &bytes))?,
            None => {
                let (payload, mode) = (bytes.clone().into(), PutMode::Create.into());
                match drive(self.store.put_opts(&self.path, payload, mode))? {
                    Ok(_) => true,
                    Err(object_store::Error::AlreadyExists { .. }) => false,
                    Err(error) => return Err(self.explain(&error)),
                }
            }
        };
        if is_new {
            return Ok(true);
        }
        // A retry may collide with its own first try, so compare.
        let same_size = self
            .entry()?
            .is_some_and(|entry| entry.size == bytes.len() as u64);
        Ok(same_size && self.get(u64::MAX)?.is_some_and(|found| found == bytes))
    }

    /// Starts a file of any size. It appears when the writer is finished.
    pub fn writer(&self) -> Writer {
        Writer::new(self.clone())
    }

    /// Removes the file, if there is one.
    pub(crate) fn delete(&self) -> Result<()> {
        self.wait_optional(self.store.delete(&self.path)).map(drop)
    }

    /// Removes these files below this folder.
    pub(crate) fn delete_all<'a>(&self, names: impl IntoIterator<Item = &'a str>) -> Result<()> {
        let delete = async |name: &str| match self.store.delete(&self.join(name).path).await {
            Err(error) if failure::is_absent(&error) => Ok(()),
            other => other,
        };
        let requests = futures::stream::iter(names).map(delete);
        self.wait(requests.buffer_unordered(CONCURRENCY).try_collect())
    }
}

impl std::fmt::Display for Location {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(&self.name)
    }
}

// Not derived: a client's own `Debug` may hold its keys.
impl std::fmt::Debug for Location {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.name.fmt(f)
    }
}
