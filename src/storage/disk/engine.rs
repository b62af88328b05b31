//! An ordered map of bytes on disk, by fjall (an LSM tree) or redb (a B-tree).

use std::{collections::BTreeMap, fmt::Display, ops::Bound, path::Path};

use fjall::PersistMode;
use redb::{Durability, ReadableDatabase, ReadableTable, TableDefinition};

use crate::{Error, Result, config::EngineKind, limits::MIB};

const CACHE_BYTES: usize = 32 * MIB;

/// `None` removes the key.
pub type Writes = BTreeMap<Vec<u8>, Option<Vec<u8>>>;
pub type Range = (Bound<Vec<u8>>, Bound<Vec<u8>>);
pub type Entries = Box<dyn Iterator<Item = Result<(Vec<u8>, Vec<u8>)>>>;

pub trait Engine: Send + Sync {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>>;

    fn range(&self, range: Range) -> Result<Entries>;

    /// All or nothing. With `is_synced`, these writes and all earlier ones are on the disk when it
    /// returns. After an error they may be there or not.
    fn commit(&self, writes: Writes, is_synced: bool) -> Result<()>;
}

pub fn open(kind: EngineKind, folder: &Path) -> Result<Box<dyn Engine>> {
    Ok(match kind {
        EngineKind::Fjall => Box::new(Fjall::open(&folder.join("fjall")).map_err(failed)?),
        EngineKind::Redb => Box::new(Redb::open(&folder.join("data.redb")).map_err(failed)?),
    })
}

fn failed(cause: impl Display) -> Error {
    Error::Io(cause.to_string())
}

struct Fjall {
    keyspace: fjall::Keyspace,
    database: fjall::Database,
}

impl Fjall {
    fn open(path: &Path) -> fjall::Result<Fjall> {
        let builder = fjall::Database::builder(path)
            .cache_size(CACHE_BYTES as u64)
            .max_journaling_size(128 * MIB as u64);
        let database = builder.worker_threads(2).open()?;
        let keyspace = database.keyspace("store", || {
            fjall::KeyspaceCreateOptions::default().max_memtable_size(16 * MIB as u64)
        })?;
        Ok(Fjall { keyspace, database })
    }
}

impl Engine for Fjall {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.keyspace.get(key).map_err(failed)?.map(|value| value.to_vec()))
    }

    fn range(&self, range: Range) -> Result<Entries> {
        let entries = self.keyspace.range(range).map(|entry| entry.into_inner().map_err(failed));
        Ok(Box::new(entries.map(|entry| entry.map(|(key, value)| (key.to_vec(), value.to_vec())))))
    }

    fn commit(&self, writes: Writes, is_synced: bool) -> Result<()> {
        let mode = if is_synced { PersistMode::SyncData } else { PersistMode::Buffer };
        // fjall does nothing at all for an empty batch.
        if writes.is_empty() {
            return self.database.persist(mode).map_err(failed);
        }
        let mut batch = self.database.batch().durability(Some(mode));
        for (key, value) in writes {
            match value {
                Some(value) => batch.insert(&self.keyspace, key, value),
                None => batch.remove(&self.keyspace, key),
            }
        }
        batch.commit().map_err(failed)
    }
}

const TABLE: TableDefinition<&[u8], &[u8]> = TableDefinition::new("store");

struct Redb(redb::Database);

impl Redb {
    fn open(path: &Path) -> Result<Redb, redb::Error> {
        let redb = Redb(redb::Database::builder().set_cache_size(CACHE_BYTES).create(path)?);
        // Creates the table. redb syncs its file, but not the folder that names it.
        redb.write(Writes::new(), true)?;
        super::folder::sync_parent(path)?;
        Ok(redb)
    }

    fn table(&self) -> Result<redb::ReadOnlyTable<&'static [u8], &'static [u8]>> {
        self.0.begin_read().map_err(failed)?.open_table(TABLE).map_err(failed)
    }

    fn write(&self, writes: Writes, is_synced: bool) -> Result<(), redb::Error> {
        let mut transaction = self.0.begin_write()?;
        transaction.set_durability(if is_synced {
            Durability::Immediate
        } else {
            Durability::None
        })?;
        let mut table = transaction.open_table(TABLE)?;
        for (key, value) in &writes {
            match value {
                Some(value) => table.insert(&key[..], &value[..])?,
                None => table.remove(&key[..])?,
            };
        }
        drop(table);
        Ok(transaction.commit()?)
    }
}

impl Engine for Redb {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.table()?.get(key).map_err(failed)?.map(|value| value.value().to_vec()))
    }

    fn range(&self, (from, to): Range) -> Result<Entries> {
        let range = (from.as_ref().map(Vec::as_slice), to.as_ref().map(Vec::as_slice));
        let entries = self.table()?.range_owned(range).map_err(failed)?;
        Ok(Box::new(entries.map(|entry| {
            entry.map(|(key, value)| (key.value().to_vec(), value.value().to_vec())).map_err(failed)
        })))
    }

    fn commit(&self, writes: Writes, is_synced: bool) -> Result<()> {
        self.write(writes, is_synced).map_err(failed)
    }
}
