//! Writing a local file only if there is none, on any file system.
//!
//! The bytes go to a draft, which then takes the name in one step: by a rename that refuses to
//! replace, or by a hard link. Where there is neither, as on exFAT through FUSE, gcsfuse and some
//! SMB shares, a lock file guards a plain rename.

use std::fs::File;
use std::io::{ErrorKind, Result, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use tempfile::TempPath;

/// A lock is held for one rename, so one that stands this long has lost its owner.
const ABANDONED: Duration = Duration::from_secs(10);
const POLL: Duration = Duration::from_millis(10);

/// `FILE#NUMBER`, which no listing shows. object_store numbers its own drafts from 1.
fn hidden(file: &Path, number: u64) -> PathBuf {
    let mut name = file.as_os_str().to_owned();
    name.push(format!("#{number}"));
    name.into()
}

/// An empty file beside `file`, which is removed unless it is given a name.
pub(crate) fn draft(file: &Path) -> Result<(File, TempPath)> {
    file.parent().map_or(Ok(()), std::fs::create_dir_all)?;
    let number = getrandom::u64().map_err(|error| std::io::Error::other(error.to_string()))?;
    let path = hidden(file, number);
    Ok((File::create_new(&path)?, TempPath::try_from_path(path)?))
}

/// Writes `file` unless it is there, and says whether it did.
pub(super) fn create(file: &Path, bytes: &[u8]) -> Result<bool> {
    let (mut handle, draft) = draft(file)?;
    handle.write_all(bytes)?;
    // A network file system may report a full disk only now.
    handle.sync_all()?;
    drop(handle);
    match draft.persist_noclobber(file) {
        Ok(()) => Ok(true),
        Err(failed) if failed.error.kind() == ErrorKind::AlreadyExists => Ok(false),
        Err(failed) => rename_under_lock(failed.path, file, ABANDONED),
    }
}

fn rename_under_lock(draft: TempPath, file: &Path, abandoned: Duration) -> Result<bool> {
    let lock = hidden(file, 0);
    let stamp = || lock.metadata().and_then(|lock| lock.modified()).ok();
    // The wait is timed here, since the file server's clock may differ.
    let (mut seen, mut since) = (None, Instant::now());
    loop {
        match File::create_new(&lock) {
            Ok(_) => break,
            Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error),
            Err(_) if file.try_exists()? => return Ok(false),
            Err(_) if stamp() != seen => (seen, since) = (stamp(), Instant::now()),
            Err(_) if since.elapsed() < abandoned => std::thread::sleep(POLL),
            Err(_) => match std::fs::remove_file(&lock) {
                Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
                _ => since = Instant::now(),
            },
        }
    }
    let _held = TempPath::try_from_path(&lock)?;
    if file.try_exists()? {
        return Ok(false);
    }
    draft.persist(file)?;
    Ok(true)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn draft(file: &Path, number: u8) -> TempPath {
        let path = hidden(file, number.into());
        std::fs::write(&path, [number]).unwrap();
        TempPath::try_from_path(path).unwrap()
    }

    #[test]
    fn of_many_writers_one_wins_and_nothing_else_stays() {
        let ways: [fn(&Path, u8) -> Result<bool>; 2] = [
            |file, number| create(file, &[number]),
            |file, number| rename_under_lock(draft(file, number), file, ABANDONED),
        ];
        for write in ways.into_iter().cycle().take(20) {
            let folder = tempfile::tempdir().unwrap();
            let (file, start) = (&folder.path().join("a"), &std::sync::Barrier::new(4));
            let winners: Vec<u8> = std::thread::scope(|scope| {
                let writers = [1, 2, 3, 4].map(|number| {
                    scope.spawn(move || {
                        start.wait();
                        write(file, number).unwrap().then_some(number)
                    })
                });
                let results = writers.into_iter().map(|writer| writer.join().unwrap());
                results.flatten().collect()
            });
            assert_eq!(std::fs::read(file).unwrap(), winners);
            assert_eq!(folder.path().read_dir().unwrap().count(), 1);
        }
    }

    #[test]
    fn the_lock_of_a_killed_writer_is_taken_over() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("a");
        File::create(hidden(&file, 0)).unwrap();
        assert!(rename_under_lock(draft(&file, 7), &file, 3 * POLL).unwrap());
        assert_eq!(std::fs::read(&file).unwrap(), [7]);
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }
}
