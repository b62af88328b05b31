//! redb. It checks no checksum when it reads, so its whole tree is checked when it is opened,
//! unless it is just as a clean stop has left it.

use std::{
    fs,
    path::{Path, PathBuf},
    time::Duration,
};

use parking_lot::RwLock;

use redb::{Durability, ReadableDatabase, ReadableTable, ReadableTableMetadata, TableDefinition};

use super::{CACHE_BYTES, Engine, Entries, OnDamage, Range, Writes, failed};
use crate::{Result, storage::disk::folder::sync_parent};

const TABLE: TableDefinition<&[u8], &[u8]> = TableDefinition::new("store");

pub struct Redb {
    /// Only a compaction needs it for itself.
    database: RwLock<redb::Database>,
    path: PathBuf,
}

impl Redb {
    pub fn open(path: &Path, on_damage: OnDamage) -> Result<Redb> {
        if has_never_been_written(path).map_err(failed)? {
            create(path).map_err(failed)?;
        }
        let database =
            redb::Database::builder().set_cache_size(CACHE_BYTES).open(path).map_err(failed)?;
        let redb = Redb { database: database.into(), path: path.into() };
        if on_damage == OnDamage::Refuse {
            // The first release may have been killed before it had made the table.
            redb.write(Writes::new(), true).map_err(failed)?;
            redb.check_tree()?;
        }
        Ok(redb)
    }

    /// A damaged value fails its own checksum, and costs one key. Damage to the tree around the values
    /// would hide keys without a word.
    fn check_tree(&self) -> Result<()> {
        let (table, mut count) = (self.table()?, 0);
        for entry in table.iter().map_err(failed)? {
            let (key, _) = entry.map_err(failed)?;
            if table.get(key.value()).map_err(failed)?.is_none() {
                return Err(failed("a key is not where its tree says"));
            }
            count += 1;
        }
        match table.len().map_err(failed)? {
            length if length == count => Ok(()),
            length => {
                Err(failed(format_args!("its tree has {count} entries, and should have {length}")))
            }
        }
    }

    fn table(&self) -> Result<redb::ReadOnlyTable<&'static [u8], &'static [u8]>> {
        self.database.read().begin_read().map_err(failed)?.open_table(TABLE).map_err(failed)
    }

    fn write(&self, writes: Writes, is_synced: bool) -> Result<(), redb::Error> {
        let database = self.database.read();
        let mut transaction = database.begin_write()?;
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

/// Whether it is missing, or was cut short while the first release created it in place.
fn has_never_been_written(path: &Path) -> std::io::Result<bool> {
    Ok(!path.exists() || fs::metadata(path)?.len() == 0)
}

/// Under another name, so that a kill leaves no file without its header or its table.
fn create(path: &Path) -> Result<(), redb::Error> {
    let new = path.with_extension("new");
    if new.exists() {
        fs::remove_file(&new)?;
    }
    Redb { database: redb::Database::create(&new)?.into(), path: new.clone() }
        .write(Writes::new(), true)?;
    fs::rename(&new, path)?;
    Ok(sync_parent(path)?)
}

impl Engine for Redb {
    fn bytes(&self) -> u64 {
        fs::metadata(&self.path).map_or(0, |about| about.len())
    }

    fn compact(&self) -> Result<()> {
        loop {
            // A scan under way keeps it from starting, and must be able to finish.
            let outcome = self.database.write().compact(redb::CompactionMode::Balanced);
            match outcome {
                Err(redb::CompactionError::TransactionInProgress) => {
                    std::thread::sleep(Duration::from_millis(5))
                }
                outcome => return outcome.map(drop).map_err(failed),
            }
        }
    }

    fn is_blocked_by_compaction(&self) -> bool {
        true
    }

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
