//! The state of a joint solve in the store, so that any number of workers can go on from it.
//!
//! Each worker writes its pieces into one file. An index, written last, says where each piece
//! stands and what its checksum is. Until then the checkpoint before stays whole.

use crate::ledger::{CHECKPOINTS, Ledger, checkpoint_mark};
use crate::team::Team;
use crate::{Error, Location, Result, document};
use fti_operators::internal::{Collective, JointSolve};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

const VERSION: u64 = 1;
/// Neighbouring pieces are fetched together up to this size.
const READ_BYTES: u64 = 16 << 20;

#[derive(Serialize, Deserialize)]
pub(crate) struct Index {
    pub(crate) iterations: u32,
    pub(crate) gap: f64,
    files: Vec<String>,
    pieces: BTreeMap<usize, Place>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Place {
    file: usize,
    start: u64,
    end: u64,
    checksum: String,
}

#[derive(PartialEq, Eq)]
pub(super) enum Restored {
    /// The solve holds the checkpoint, or is untouched because there is none.
    Sound,
    /// The checkpoint proved unusable, and part of it is in the solve.
    Spoilt,
}

impl Index {
    fn name(tag: &str) -> String {
        format!("index{}json", checkpoint_mark(tag))
    }

    /// Makes this the newest checkpoint, and removes all others.
    fn publish(&self, ledger: &Ledger) -> Result<()> {
        let (folder, name) = (ledger.output().join(CHECKPOINTS), Self::name(ledger.tag()));
        folder.join(&name).put(document::encode(VERSION, self))?;
        let written = self.files.iter().chain([&name]);
        let written = Vec::from_iter(written.map(|name| format!("{CHECKPOINTS}/{name}")));
        ledger.confirm_or_remove(written.iter().map(String::as_str))?;
        tracing::debug!("saved iteration {}", self.iterations);
        // By a listing, since a try that was cut short leaves files that no index names.
        let (entries, ending) = (folder.list()?, checkpoint_mark(ledger.tag()) + "bin");
        let names = entries.iter().map(|entry| &entry.name);
        let stale = names.filter(|name| name.ends_with(&ending) && !self.files.contains(name));
        folder.delete_all(stale.map(String::as_str))
    }

    /// The newest checkpoint of the run with this tag. One that cannot be read counts as none.
    pub(crate) fn read(output: &Location, tag: &str) -> Result<Option<Self>> {
        match document::read(&output.join(CHECKPOINTS).join(&Self::name(tag)), VERSION) {
            Err(Error::Input(text)) => {
                tracing::warn!("{text}; the solve starts over");
                Ok(None)
            }
            other => other,
        }
    }
}

pub(super) fn save(ledger: &Ledger, team: &mut Team, solve: &mut JointSolve) -> Result<()> {
    let (folder, (iterations, gap), peers) = (
        ledger.output().join(CHECKPOINTS),
        solve.progress(),
        team.peers(),
    );
    let ending = checkpoint_mark(ledger.tag()) + "bin";
    let files: Vec<String> = (0..peers)
        .map(|member| format!("{iterations}-{member}-of-{peers}{ending}"))
        .collect();
    let mut writer = folder.join(&files[team.index()]).writer();
    let (mut places, mut end) = (Vec::new(), 0);
    for piece in solve.pieces() {
        let bytes = solve.save(piece);
        writer.append(&bytes)?;
        let start = end;
        end += bytes.len() as u64;
        places.push((
            piece,
            Place {
                file: team.index(),
                start,
                end,
                checksum: document::checksum(&bytes),
            },
        ));
    }
    let own = [&files[team.index()], &Index::name(ledger.tag())];
    let own = own.map(|name| format!("{CHECKPOINTS}/{name}"));
    let pieces = writer.finish().and_then(|()| team.collect(&places));
    let saved = pieces.and_then(|pieces| {
        let index = Index {
            iterations,
            gap,
            files,
            pieces: pieces.into_iter().flatten().collect(),
        };
        team.lead(|| index.publish(ledger))
    });
    // This process may have been frozen while the others went on and finished.
    saved.inspect_err(|_| ledger.remove_if_finished(own.iter().map(String::as_str)))
}

pub(super) fn restore(
    ledger: &Ledger,
    team: &mut Team,
    solve: &mut JointSolve,
) -> Result<Restored> {
    if !ledger.has_checkpoint() {
        return Ok(Restored::Sound);
    }
    let Some(index) = team.lead(|| Index::read(ledger.output(), ledger.tag()))? else {
        return Ok(Restored::Sound);
    };
    let fault = match load(&ledger.output().join(CHECKPOINTS), &index, solve) {
        Err(Error::Input(text)) => Some(text),
        other => other.map(|()| None)?,
    };
    let fault = team.collect(&fault)?.into_iter().flatten().next();
    if team.is_leader() {
        match &fault {
            Some(text) => {
                tracing::warn!("the checkpoint cannot be used ({text}); the solve starts over")
            }
            None => tracing::info!(
                "resuming from the checkpoint of iteration {}",
                index.iterations
            ),
        }
    }
    Ok(if fault.is_some() {
        Restored::Spoilt
    } else {
        Restored::Sound
    })
}

fn load(folder: &Location, index: &Index, solve: &mut JointSolve) -> Result<()> {
    let damaged = |piece: usize| Error::Input(format!("piece {piece} is missing or damaged"));
    let place = |piece: usize| {
        index
            .pieces
            .get(&piece)
            .map(|place| (piece, place))
            .ok_or_else(|| damaged(piece))
    };
    let places = solve
        .pieces()
        .into_iter()
        .map(place)
        .collect::<Result<Vec<_>>>()?;
    let is_next = |(_, a): &(usize, &Place), (_, b): &(usize, &Place)| {
        a.file == b.file && a.end == b.start && a.start / READ_BYTES == b.start / READ_BYTES
    };
    for run in places.chunk_by(is_next) {
        let ((piece, first), (_, last)) = (run[0], run[run.len() - 1]);
        let file = folder.join(index.files.get(first.file).ok_or_else(|| damaged(piece))?);
        file.entry()?
            .filter(|entry| entry.size >= last.end)
            .ok_or_else(|| damaged(piece))?;
        let bytes = file.get_range(first.start..last.end)?;
        for &(piece, place) in run {
            let bytes = bytes.get(
                (place.start - first.start) as usize
                    ..place.end.saturating_sub(first.start) as usize,
            );
            let bytes = bytes.filter(|bytes| document::checksum(bytes) == place.checksum);
            solve.restore(piece, bytes.ok_or_else(|| damaged(piece))?)?;
        }
    }
    Ok(())
}
