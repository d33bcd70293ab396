//! From a user's path or URL to a client.

#[cfg(feature = "cloud")]
use super::cloud::connect;
use crate::error::ensure;
use crate::{Error, Result};
use object_store::ObjectStore;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use std::collections::BTreeMap;
use std::path::{Component, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

pub(super) type Client = Arc<dyn ObjectStore>;

/// Whose protocol a bucket speaks.
pub(super) enum Provider {
    Amazon,
    Google,
    Azure,
}

/// By bucket URL. Making a client loads the CA roots, and its connections are worth sharing.
static CLIENTS: Mutex<BTreeMap<String, Client>> = Mutex::new(BTreeMap::new());

pub(super) fn open(text: &str) -> Result<(Client, Path, Option<PathBuf>)> {
    let Some((scheme, rest)) = text
        .split_once("://")
        .filter(|(scheme, _)| !scheme.contains('/'))
    else {
        return local(text);
    };
    if scheme == "file" {
        return local(rest);
    }
    let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
    // These messages leave the URL out, since it may hold a secret.
    ensure!(
        !bucket.contains([':', '@']) && !rest.contains('?'),
        "a {scheme}:// location must be {scheme}://BUCKET/PATH; give keys and endpoints in the environment"
    );
    let url = format!("{scheme}://{bucket}");
    ensure!(!bucket.is_empty(), "{text}: the bucket's name is missing");
    let path = Path::parse(key).map_err(|error| Error::Input(format!("{text}: {error}")))?;
    let mut clients = CLIENTS.lock().unwrap_or_else(PoisonError::into_inner);
    if !clients.contains_key(&url) {
        let client = match scheme {
            "s3" | "s3a" => connect(Provider::Amazon, &url),
            "gs" => connect(Provider::Google, &url),
            "az" | "azure" => connect(Provider::Azure, &url),
            _ => Err(Error::Input(
                "use a local path, or an s3://, gs:// or az:// URL".into(),
            )),
        };
        clients.insert(url.clone(), client.map_err(|error| error.at(text))?);
    }
    Ok((Arc::clone(&clients[&url]), path, None))
}

#[cfg(not(feature = "cloud"))]
fn connect(_: Provider, _: &str) -> Result<Client> {
    Err(Error::Input(
        "this fti was built without cloud stores; use a local path, or build it with the feature `cloud`, which is on by default".into(),
    ))
}

fn local(text: &str) -> Result<(Client, Path, Option<PathBuf>)> {
    let refuse = |error: &dyn std::fmt::Display| Error::Input(format!("{text}: {error}"));
    let mut resolved = PathBuf::new();
    for component in std::path::absolute(text)
        .map_err(|error| refuse(&error))?
        .components()
    {
        if component == Component::ParentDir {
            // `..` leaves the folder that a link points to, not the link's own.
            resolved = resolved.canonicalize().unwrap_or(resolved);
            resolved.pop();
        } else {
            resolved.push(component);
        }
    }
    let path = Path::from_absolute_path(&resolved).map_err(|error| refuse(&error))?;
    Ok((
        Arc::new(LocalFileSystem::new().with_fsync(true)),
        path,
        Some(resolved),
    ))
}
