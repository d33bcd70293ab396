//! What each acquisition's results are called.
//!
//! A name comes from the input's own path. Once given it is in the [`Roster`], stays with that
//! input, and never goes to another: else Tuesday's cube could stand under Monday's name.

use super::acquisition::Acquisition;
use super::roster::{Member, Roster};
use super::{dataset_name, run_name};
use crate::{Error, Location, Result, document};
use std::collections::{BTreeMap, BTreeSet};

/// The most characters of a name, which leaves room for endings on any file system.
const MAX_CHARACTERS: usize = 60;

/// How an acquisition came into the list.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum Naming {
    Given(String),
    /// The job spells its path out.
    Literal,
    /// A pattern matched it, and so many parts of its path tell it from other possible matches.
    Matched(usize),
}

/// The last `depth` parts of a path, without the file's ending.
pub(super) fn stem(input: &str, depth: usize) -> String {
    let parts: Vec<&str> = input.split('/').filter(|part| !part.is_empty()).collect();
    let name = parts[parts.len().saturating_sub(depth)..].join("_");
    // In `12.5mA` the point starts no ending.
    let is_ending =
        |ending: &str| ending.starts_with(|c: char| c.is_ascii_alphabetic()) && ending.len() <= 7;
    let name = name
        .rsplit_once('.')
        .filter(|(_, ending)| is_ending(ending))
        .map_or(name.as_str(), |(stem, _)| stem);
    name.strip_suffix(".ome").unwrap_or(name).to_owned()
}

pub(super) fn folder_name(name: &str) -> String {
    let safe = name.replace(|c: char| !c.is_alphanumeric() && !"-_.+".contains(c), "_");
    let safe = safe.trim_start_matches(['.', '_', '-']);
    match safe.is_empty() {
        true => "unnamed".into(),
        false => safe.chars().take(MAX_CHARACTERS).collect(),
    }
}

/// A name that ends in a digest of `path`.
fn with_digest(name: &str, path: &str) -> String {
    let digest = &document::checksum(path.as_bytes())[..8];
    let start = name.chars().take(MAX_CHARACTERS - 1 - digest.len());
    format!("{}-{digest}", String::from_iter(start))
}

fn own_name(one: &Acquisition) -> String {
    let whole = match one.naming {
        Naming::Matched(depth) => stem(&one.input, depth),
        _ => stem(&one.input, 1),
    };
    match whole.chars().count() > MAX_CHARACTERS {
        true => with_digest(&folder_name(&whole), &whole),
        false => folder_name(&whole),
    }
}

/// The names in use, whatever their case, with their inputs.
#[derive(Default)]
struct Taken(BTreeMap<String, String>);

impl Taken {
    fn holder(&self, name: &str) -> Option<&String> {
        self.0.get(&name.to_lowercase())
    }

    fn give(&mut self, name: String, one: &mut Acquisition) -> Result<()> {
        if let Some(other) = self.0.insert(name.to_lowercase(), one.input.clone()) {
            return Err(Error::Input(format!(
                "{other} and {} are both called {name:?}; give each a `name`",
                one.input
            )));
        }
        one.name = name;
        Ok(())
    }
}

/// Names all acquisitions, whose `sources` must be known.
pub(super) fn assign(all: &mut [Acquisition], roster: &Roster, output: &Location) -> Result<()> {
    let mut taken = Taken::default();
    for one in all.iter_mut() {
        if let Naming::Given(name) = &one.naming {
            taken.give(folder_name(name), one)?;
        }
    }
    // An input that has only been moved, or is mounted elsewhere, keeps its name too.
    let keys: [fn(&Member) -> Option<String>; 3] = [
        |member| Some(member.input.clone()),
        |member| member.sources.get(&member.input).cloned(),
        |member| Some(stem(&member.input, 2)).filter(|_| member.sources.is_empty()),
    ];
    for (rank, key) in keys.into_iter().enumerate() {
        let mut members = BTreeMap::<_, Vec<&Member>>::new();
        for member in &roster.acquisitions {
            members.entry(key(member)).or_default().push(member);
        }
        for one in all.iter_mut().filter(|one| one.name.is_empty()) {
            let own = [
                Some(one.input.clone()),
                one.sources.get(&one.input).cloned(),
                Some(stem(&one.input, 2)),
            ];
            let known = own[rank].as_ref().and_then(|_| members.get(&own[rank]));
            let is_free = |member: &&&Member| {
                taken.holder(&member.name).is_none()
                    && stem(&member.input, 1) == stem(&one.input, 1)
            };
            if let Some(member) = known.into_iter().flatten().find(is_free) {
                taken.give(member.name.clone(), one)?;
            }
        }
    }
    for member in &roster.acquisitions {
        let holder = taken.0.entry(member.name.to_lowercase());
        holder.or_insert_with(|| member.input.clone());
    }
    if roster.is_recovered {
        adopt_released(all, &mut taken, output)?;
    }

    let fresh = all.iter().filter(|one| one.name.is_empty());
    let shared = repeated(fresh.map(own_name));
    for one in all.iter_mut().filter(|one| one.name.is_empty()) {
        let (own, longer) = (own_name(one), folder_name(&stem(&one.input, 2)));
        let name = match taken.holder(&own) {
            None if !shared.contains(&own.to_lowercase()) => own,
            _ if one.naming == Naming::Literal => match taken.holder(&longer) {
                Some(_) if !shared.contains(&own.to_lowercase()) => with_digest(&own, &one.input),
                _ => longer,
            },
            // Nobody is there to choose a name for a file that arrives at night.
            _ => with_digest(&own, &one.input),
        };
        taken.give(name, one)?;
    }
    Ok(())
}

fn repeated(names: impl Iterator<Item = String>) -> BTreeSet<String> {
    let mut seen = BTreeSet::new();
    let lower = names.map(|name| name.to_lowercase());
    lower.filter(|name| !seen.insert(name.clone())).collect()
}

/// The first release added the folder to a name only while two inputs shared it. What it had
/// begun under such a name is taken up there.
fn adopt_released(all: &mut [Acquisition], taken: &mut Taken, output: &Location) -> Result<()> {
    let shared = repeated(all.iter().map(|one| stem(&one.input, 1)));
    for one in all.iter_mut().filter(|one| one.name.is_empty()) {
        let is_shared = shared.contains(&stem(&one.input, 1).to_lowercase());
        let name = folder_name(&stem(&one.input, 1 + usize::from(is_shared)));
        let has_files = |folder: String| Ok::<_, Error>(!output.join(&folder).list()?.is_empty());
        if taken.holder(&name).is_none()
            && (has_files(dataset_name(&name))? || has_files(run_name(&name))?)
        {
            taken.give(name, one)?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_cannot_leave_the_output() {
        assert_eq!(stem("s3://lab/day 1/12.5mA.ome.tif", 2), "day 1_12.5mA");
        assert_eq!(stem("series/12.5mA/", 1), "12.5mA");
        assert_eq!(folder_name("../../etc/x y"), "etc_x_y");
        assert_eq!(folder_name(".."), "unnamed");
    }
}
