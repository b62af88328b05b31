//! fjall, and what it needs to start again after any kill or power cut.
//!
//! This file, `journal` and `scratch` use hidden functions and private formats of fjall and its
//! lsm-tree. Cargo.toml therefore pins both.

use std::{
    path::{Path, PathBuf},
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use fjall::{AbstractTree, PersistMode};
use parking_lot::RwLock;

use super::{
    CACHE_BYTES, Engine, Entries, OnDamage, Range, Writes, failed, fjall_log, journal,
    scratch::ScratchCopy,
};
use crate::{Error, Result, files, limits::MIB};

const KEYSPACE: &str = "store";
const MEMTABLE_BYTES: u64 = 16 * MIB as u64;

pub struct Fjall {
    /// It is closed and opened again after a compaction has failed, and that may fail too.
    handles: RwLock<Result<Handles>>,
    table_files: usize,
    has_unsynced_batch: AtomicBool,
    /// This and the next come last, so that they are dropped once the database is closed.
    journals: Journals,
    _scratch: Option<ScratchCopy>,
}

struct Handles {
    keyspace: fjall::Keyspace,
    database: fjall::Database,
    /// Why it took no more writes before it was opened again.
    earlier_failure: Option<Error>,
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
    pub fn open(path: &Path, table_files: usize) -> Result<Fjall> {
        Ok(Fjall::on(Handles::open(path, table_files)?, path, table_files))
    }

    pub fn open_for_trial(path: &Path, table_files: usize, on_damage: OnDamage) -> Result<Fjall> {
        let copy = ScratchCopy::of(path, on_damage).map_err(failed)?;
        journal::mend(copy.path(), on_damage)?;
        // With no worker, it writes no tables.
        let handles = Handles::of(builder(copy.path(), table_files).worker_threads_unchecked(0))?;
        let mut fjall = Fjall::on(handles, copy.path(), table_files);
        fjall._scratch = Some(copy);
        Ok(fjall)
    }

    fn on(handles: Handles, path: &Path, table_files: usize) -> Fjall {
        Fjall {
            handles: RwLock::new(Ok(handles)),
            table_files,
            has_unsynced_batch: false.into(),
            journals: Journals { database: path.into(), are_needless: false.into() },
            _scratch: None,
        }
    }

    fn with<T>(&self, work: impl FnOnce(&Handles) -> Result<T>) -> Result<T> {
        work(self.handles.read().as_ref().map_err(Error::clone)?)
    }

    /// fjall deletes the unfinished tables of a compaction only when it is opened.
    fn reopen(&self) {
        let mut handles = self.handles.write();
        let closed = std::mem::replace(&mut *handles, Err(failed("fjall is closed")));
        let earlier_failure = closed.and_then(|old| old.persist(PersistMode::SyncData)).err();
        *handles = Handles::open(&self.journals.database, self.table_files)
            .map(|new| Handles { earlier_failure, ..new });
    }
}

impl Handles {
    fn open(path: &Path, table_files: usize) -> Result<Handles> {
        if let Some(torn_end) = journal::mend(path, OnDamage::Refuse)? {
            tracing::warn!(
                "the journal's last write is incomplete, as after a power cut, and is moved to {}",
                torn_end.display()
            );
        }
        Handles::of(builder(path, table_files))
    }

    fn of(builder: Builder) -> Result<Handles> {
        let database = builder.open().map_err(explained)?;
        // Opening it would make a new, empty one.
        if !database.keyspace_exists(KEYSPACE) {
            return Err(failed("its list of tables is lost"));
        }
        Ok(Handles { keyspace: open_keyspace(&database)?, database, earlier_failure: None })
    }

    fn check_writable(&self) -> Result<()> {
        self.earlier_failure.clone().map_or(Ok(()), Err)
    }

    fn persist(&self, mode: PersistMode) -> Result<()> {
        self.check_writable()?;
        self.database.persist(mode).map_err(explained)
    }

    /// fjall's own wait for this would never end after a failure.
    fn write_memory_to_tables(&self) -> Result<()> {
        self.keyspace.rotate_memtable().map_err(explained)?;
        while self.keyspace.sealed_memtable_count() > 0 {
            self.persist(PersistMode::Buffer)?;
            std::thread::sleep(Duration::from_millis(2));
        }
        Ok(())
    }

    fn compact(&self) -> Result<()> {
        self.write_memory_to_tables()?;
        self.keyspace.major_compact().map_err(explained)?;
        // The old tables are deleted only at the next change of the memtable.
        self.keyspace.remove(journal::AFTER_UNSYNCED).map_err(explained)?;
        self.write_memory_to_tables()
    }

    fn commit(&self, writes: Writes, mode: PersistMode, follows_unsynced: bool) -> Result<()> {
        self.check_writable()?;
        // fjall does nothing at all for an empty batch.
        if writes.is_empty() {
            return self.persist(mode);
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

type Builder = fjall::DatabaseBuilder<fjall::Database>;

fn builder(path: &Path, table_files: usize) -> Builder {
    fjall::Database::builder(path)
        .cache_size(CACHE_BYTES as u64)
        .max_cached_files(Some(table_files))
        .max_journaling_size(128 * MIB as u64)
        // Of two workers, one spins for ever after a compaction has failed.
        .worker_threads(1)
}

fn open_keyspace(database: &fjall::Database) -> Result<fjall::Keyspace> {
    let options = || fjall::KeyspaceCreateOptions::default().max_memtable_size(MEMTABLE_BYTES);
    database.keyspace(KEYSPACE, options).map_err(explained)
}

/// `path` may have the remains of an earlier try.
pub fn create(path: &Path, table_files: usize) -> Result<()> {
    files::remove_folder(path).map_err(failed)?;
    open_keyspace(&builder(path, table_files).open().map_err(explained)?).map(drop)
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
        self.with(Handles::write_memory_to_tables)?;
        self.journals.are_needless.store(true, Relaxed);
        Ok(())
    }

    /// A node asks this between requests, and must not wait while fjall is opened again.
    fn bytes(&self) -> u64 {
        let handles = self.handles.try_read();
        handles.and_then(|open| Some(open.as_ref().ok()?.keyspace.disk_space())).unwrap_or(0)
    }

    /// It writes all that is live again before it deletes anything.
    fn room_to_compact(&self, needed: u64) -> u64 {
        self.bytes().min(needed + needed / 4) + MEMTABLE_BYTES
    }

    fn compact(&self) -> Result<()> {
        self.with(Handles::compact).inspect_err(|_| self.reopen())
    }

    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let value = self.with(|open| open.keyspace.get(key).map_err(explained))?;
        Ok(value.map(|value| value.to_vec()))
    }

    fn range(&self, range: Range) -> Result<Entries> {
        let entries = self.with(|open| Ok(open.keyspace.range(range)))?;
        Ok(Box::new(entries.map(|entry| {
            let (key, value) = entry.into_inner().map_err(explained)?;
            Ok((key.to_vec(), value.to_vec()))
        })))
    }

    fn commit(&self, writes: Writes, is_synced: bool) -> Result<()> {
        let mode = if is_synced { PersistMode::SyncData } else { PersistMode::Buffer };
        let follows_unsynced = self.has_unsynced_batch.swap(!is_synced, Relaxed);
        self.with(|open| open.commit(writes, mode, follows_unsynced))
    }
}

#[test]
fn a_full_memtable_is_sealed_while_no_worker_is_free() {
    let folder = tempfile::tempdir().unwrap();
    create(folder.path(), 10).unwrap();
    let open = Handles::of(builder(folder.path(), 10).worker_threads_unchecked(0)).unwrap();
    for key in 0..20 {
        let writes = Writes::from([(vec![key], Some(vec![7; MIB]))]);
        open.commit(writes, PersistMode::Buffer, true).unwrap();
    }
    assert_eq!(open.keyspace.sealed_memtable_count(), 1);
}
