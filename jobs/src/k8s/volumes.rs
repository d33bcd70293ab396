//! The claims that hold a job's local paths. A pod has no other place to keep a file.

use super::names;
use fti_pipeline::{Error, Result};
use std::path::{Component, Path};

/// Where relative paths start if no `--volume` says so.
const DEFAULT_FOLDER: &str = "/data";
/// The image's own, which a mount would hide, and the kernel's.
const TAKEN: [&str; 5] = ["etc", "fti", "dev", "proc", "sys"];

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Volume {
    pub(super) claim: String,
    pub(super) folder: String,
}

impl std::str::FromStr for Volume {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (claim, folder) = text.split_once(':').ok_or("write it like lab-data:/data")?;
        let is_plain = !folder.contains(|c: char| c == ':' || c.is_control()) && !climbs(folder);
        match first_folder(folder) {
            Some(first) if is_plain && !TAKEN.contains(&first) => Ok(Self {
                claim: names::object(claim)?,
                folder: folder.trim_end_matches('/').to_owned(),
            }),
            _ => Err(format!(
                "the folder must be a plain absolute path outside /{}",
                TAKEN.join(", /")
            )),
        }
    }
}

fn climbs(path: &str) -> bool {
    Path::new(path)
        .components()
        .any(|part| part == Component::ParentDir)
}

/// Of an absolute path.
fn first_folder(path: &str) -> Option<&str> {
    path.strip_prefix('/')?
        .split('/')
        .find(|part| !part.is_empty() && *part != ".")
}

/// The path of a location that is no store's URL.
pub(super) fn local_path(location: &str) -> Option<&str> {
    match location
        .split_once("://")
        .filter(|(scheme, _)| !scheme.contains('/'))
    {
        Some((scheme, path)) => (scheme == "file").then_some(path),
        None => Some(location),
    }
}

/// Volumes that hold all these paths: the given ones, or else a claim `fti-FOLDER` for each first
/// folder. The first is the working directory.
pub(super) fn covering(paths: &[&str], given: &[Volume]) -> Result<Vec<Volume>> {
    let uncovered = |path: &str| {
        Error::Input(format!(
            "no volume of the pods holds {path}; give --volume CLAIM:/FOLDER, or use a URL"
        ))
    };
    let mut volumes = given.to_vec();
    if given.is_empty() {
        let (relative, absolute): (Vec<&str>, _) =
            paths.iter().partition(|path| !path.starts_with('/'));
        for path in relative
            .first()
            .map(|_| DEFAULT_FOLDER)
            .into_iter()
            .chain(absolute)
        {
            let first = first_folder(path).unwrap_or_default();
            let volume = format!("{}:/{first}", names::from_file(first))
                .parse()
                .map_err(|_| uncovered(path))?;
            if !volumes.contains(&volume) {
                volumes.push(volume);
            }
        }
    }
    let is_held = |path: &str| {
        !climbs(path)
            && (!path.starts_with('/')
                || volumes
                    .iter()
                    .any(|volume| Path::new(path).starts_with(&volume.folder)))
    };
    if let Some(path) = paths.iter().find(|path| !is_held(path)) {
        return Err(uncovered(path));
    }
    for (place, Volume { claim, folder }) in volumes.iter().enumerate() {
        if volumes[..place]
            .iter()
            .any(|other| other.folder == *folder || other.claim == *claim)
        {
            return Err(Error::Input(format!(
                "--volume {claim}:{folder} repeats a claim or a folder"
            )));
        }
        if given.is_empty() {
            tracing::warn!(
                "the job has local paths, so the pods mount the claim {claim} at {folder}; choose another with --volume"
            );
        }
    }
    Ok(volumes)
}

#[test]
fn every_local_path_lies_on_a_volume() {
    let volume = |text: &str| text.parse::<Volume>().unwrap();
    assert_eq!(
        covering(&["/mnt/a", "out", "/mnt/b"], &[]).unwrap(),
        ["fti-data:/data", "fti-mnt:/mnt"].map(volume)
    );
    let given = [volume("lab:/mnt/lab/")];
    assert_eq!(covering(&["/mnt/lab/a", "out"], &given).unwrap(), given);
    for path in ["/mnt/laboratory", "../out", "/mnt/lab/../out"] {
        assert!(covering(&[path], &given).is_err(), "{path}");
    }
    assert!(covering(&["/etc/out"], &[]).is_err());
}
