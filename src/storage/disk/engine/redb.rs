//! redb. It checks no checksum when it reads, so a trial checks its whole tree.

use std::{
    fs,
    path::{Path, PathBuf},
    time::Duration,
};

use parking_lot::RwLock;

use redb::{Durability, ReadableDatabase, ReadableTable, ReadableTableMetadata, TableDefinition};

use super::{CACHE_BYTES, Engine, Entries, OnDamage, Range, Writes, failed, overlay::Overlay};
use crate::{Result, files, limits::MIB};

const TABLE: TableDefinition<&[u8], &[u8]> = TableDefinition::new("store");

pub struct Redb {
    /// Only a compaction needs it for itself.
    database: RwLock<redb::Database>,
    path: PathBuf,
}

impl Redb {
    pub fn open(path: &Path) -> Result<Redb> {
        Redb::on(builder().open(path).map_err(failed)?, path)
    }

    pub fn open_for_trial(path: &Path, on_damage: OnDamage) -> Result<Redb> {
        let view = Overlay::of(path).map_err(failed)?;
        let redb = Redb::on(builder().create_with_backend(view).map_err(failed)?, path)?;
        if on_damage == OnDamage::Refuse {
            redb.check_tree()?;
        }
        Ok(redb)
    }

    fn on(database: redb::Database, path: &Path) -> Result<Redb> {
        let table = database.begin_read().map_err(failed)?.open_table(TABLE).map(drop);
        let redb = Redb { database: database.into(), path: path.into() };
        // The first release may have been killed before it had made the table.
        if let Err(redb::TableError::TableDoesNotExist(_)) = table {
            redb.write(Writes::new(), true).map_err(failed)?;
        }
        Ok(redb)
    }

    /// A damaged value fails its own checksum, and costs one key. Damage to the tree around the values
    /// would hide keys without a word.
    fn check_tree(&self) -> Result<()> {
        let table = self.table()?;
        let mut count = 0;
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

fn builder() -> redb::Builder {
    let mut builder = redb::Database::builder();
    builder.set_cache_size(CACHE_BYTES);
    builder
}

/// `path` may have the remains of an earlier try.
pub fn create(path: &Path) -> Result<(), redb::Error> {
    if files::is_there(path)? {
        fs::remove_file(path)?;
    }
    let database = redb::Database::create(path)?;
    Redb { database: database.into(), path: path.into() }.write(Writes::new(), true)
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

    /// It moves pages within its file, which grows a little first.
    fn room_to_compact(&self, _needed: u64) -> u64 {
        16 * MIB as u64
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
