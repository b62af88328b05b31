//! fjall, and what it needs to start again after any kill or power cut.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use fjall::{AbstractTree, PersistMode};

use super::{CACHE_BYTES, Engine, Entries, OnDamage, Range, Writes, failed, fjall_log, journal};
use crate::{Error, Result, limits::MIB, storage::disk::folder::sync_parent};

const KEYSPACE: &str = "store";
const MEMTABLE_BYTES: u64 = 16 * MIB as u64;

pub struct Fjall {
    keyspace: fjall::Keyspace,
    database: fjall::Database,
    has_unsynced_batch: AtomicBool,
    /// Last, so that it is dropped once the database is closed.
    journals: Journals,
}

/// fjall reads its whole journal at each start, even if its tables have all of that already.
struct Journals {
    database: PathBuf,
    are_needless: AtomicBool,
}

impl Drop for Journals {
    fn drop(&mut self) {
        if self.are_needless.load(Relaxed)
            && let Err(error) = journal::empty_all(&self.database)
        {
            tracing::warn!("cannot empty the journal of {}: {error}", self.database.display());
        }
    }
}

impl Fjall {
    pub fn open(path: &Path, table_files: usize, on_damage: OnDamage) -> Result<Fjall> {
        if has_never_been_written(path).map_err(failed)? {
            create(path, table_files)?;
        }
        check_tables_are_listed(path)?;
        journal::check(path, on_damage)?;
        let database = open_database(path, table_files)?;
        // Opening it would make a new, empty one.
        if !database.keyspace_exists(KEYSPACE) {
            return Err(failed("its list of tables is lost"));
        }
        Ok(Fjall {
            keyspace: open_keyspace(&database)?,
            database,
            has_unsynced_batch: false.into(),
            journals: Journals { database: path.into(), are_needless: false.into() },
        })
    }

    /// fjall's own wait for this would never end after a failure.
    fn write_memory_to_tables(&self) -> Result<()> {
        self.keyspace.rotate_memtable().map_err(explained)?;
        while self.keyspace.sealed_memtable_count() > 0 {
            self.database.persist(PersistMode::Buffer).map_err(explained)?;
            std::thread::sleep(Duration::from_millis(2));
        }
        Ok(())
    }
}

fn open_database(path: &Path, table_files: usize) -> Result<fjall::Database> {
    let builder = fjall::Database::builder(path)
        .cache_size(CACHE_BYTES as u64)
        .max_cached_files(Some(table_files))
        .max_journaling_size(128 * MIB as u64);
    // Of two workers, one spins for ever after a compaction has failed.
    builder.worker_threads(1).open().map_err(explained)
}

fn open_keyspace(database: &fjall::Database) -> Result<fjall::Keyspace> {
    let options = || fjall::KeyspaceCreateOptions::default().max_memtable_size(MEMTABLE_BYTES);
    database.keyspace(KEYSPACE, options).map_err(explained)
}

/// Whether it is missing, or was cut short while the first release created it in place.
fn has_never_been_written(path: &Path) -> std::io::Result<bool> {
    if !path.exists() {
        return Ok(true);
    }
    let has_tables =
        fs::read_dir(path.join("keyspaces/1/tables")).is_ok_and(|mut all| all.next().is_some());
    Ok(!has_tables && journal::are_all_empty(path)?)
}

/// fjall cannot open a folder whose creation was cut short, so that happens under another name.
fn create(path: &Path, table_files: usize) -> Result<()> {
    let new = path.with_extension("new");
    for unfinished in [path, &new].into_iter().filter(|folder| folder.exists()) {
        fs::remove_dir_all(unfinished).map_err(failed)?;
    }
    open_keyspace(&open_database(&new, table_files)?)?;
    fs::rename(&new, path).and_then(|()| sync_parent(path)).map_err(failed)
}

/// fjall deletes the tables of a keyspace that lacks one of these files.
fn check_tables_are_listed(path: &Path) -> Result<()> {
    let needed = ["version", "keyspaces/0/current", "keyspaces/1/current"];
    match needed.into_iter().find(|file| !path.join(file).exists()) {
        Some(missing) => Err(failed(format_args!("the file fjall/{missing} is missing"))),
        None => Ok(()),
    }
}

/// After a failure in its background work, fjall says only `Poisoned`. It has logged the cause.
fn explained(error: fjall::Error) -> Error {
    match (&error, fjall_log::last_error()) {
        (fjall::Error::Poisoned, Some(cause)) => failed(format_args!("fjall has stopped: {cause}")),
        _ => failed(error),
    }
}

impl Engine for Fjall {
    fn settle(&self) -> Result<()> {
        self.write_memory_to_tables().inspect(|()| self.journals.are_needless.store(true, Relaxed))
    }

    fn bytes(&self) -> u64 {
        self.keyspace.disk_space()
    }

    fn compact(&self) -> Result<()> {
        self.write_memory_to_tables()?;
        self.keyspace.major_compact().map_err(explained)?;
        // The old tables are deleted only at the next change of the memtable.
        self.keyspace.remove(journal::AFTER_UNSYNCED).map_err(explained)?;
        self.write_memory_to_tables()
    }

    fn keeps_marks(&self) -> bool {
        true
    }

    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.keyspace.get(key).map_err(explained)?.map(|value| value.to_vec()))
    }

    fn range(&self, range: Range) -> Result<Entries> {
        let entries = self.keyspace.range(range).map(|entry| entry.into_inner().map_err(explained));
        Ok(Box::new(entries.map(|entry| entry.map(|(key, value)| (key.to_vec(), value.to_vec())))))
    }

    fn commit(&self, writes: Writes, is_synced: bool) -> Result<()> {
        let mode = if is_synced { PersistMode::SyncData } else { PersistMode::Buffer };
        let follows_unsynced = self.has_unsynced_batch.swap(!is_synced, Relaxed);
        // fjall does nothing at all for an empty batch.
        if writes.is_empty() {
            return self.database.persist(mode).map_err(explained);
        }
        // fjall would ask its worker to do this, again at each commit. During a long compaction those
        // requests fill the worker's queue, and it then waits for itself for ever.
        if self.keyspace.tree.active_memtable().size() > MEMTABLE_BYTES {
            self.keyspace.rotate_memtable().map_err(explained)?;
        }
        let mut batch = self.database.batch().durability(Some(mode));
        if follows_unsynced {
            batch.insert(&self.keyspace, journal::AFTER_UNSYNCED, []);
        }
        for (key, value) in writes {
            match value {
                Some(value) => batch.insert(&self.keyspace, key, value),
                None => batch.remove(&self.keyspace, key),
            }
        }
        batch.commit().map_err(explained)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_memtable_is_sealed_while_no_worker_is_free() {
        let folder = tempfile::tempdir().unwrap();
        let database =
            fjall::Database::builder(&folder).worker_threads_unchecked(0).open().unwrap();
        let engine = Fjall {
            keyspace: open_keyspace(&database).unwrap(),
            database,
            has_unsynced_batch: false.into(),
            journals: Journals { database: folder.path().into(), are_needless: false.into() },
        };
        for key in 0..20 {
            engine.commit(Writes::from([(vec![key], Some(vec![7; MIB]))]), false).unwrap();
        }
        assert_eq!(engine.keyspace.sealed_memtable_count(), 1);
    }
}
