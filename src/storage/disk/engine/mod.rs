//! An ordered map of bytes on disk, by fjall (an LSM tree) or redb (a B-tree).

mod fjall;
mod fjall_log;
mod journal;
mod leaves;
mod overlay;
mod redb;
mod scratch;

use std::{collections::BTreeMap, fmt::Display, ops::Bound, path::PathBuf};

pub use fjall_log::log_fjall;
pub use leaves::entries_of_all_leaves;

use crate::{Error, Result, config::EngineKind, files, limits::MIB};

const CACHE_BYTES: usize = 32 * MIB;

/// `None` removes the key.
pub type Writes = BTreeMap<Vec<u8>, Option<Vec<u8>>>;
pub type Range = (Bound<Vec<u8>>, Bound<Vec<u8>>);
pub type Entries = Box<dyn DoubleEndedIterator<Item = Result<(Vec<u8>, Vec<u8>)>>>;

pub trait Engine: Send + Sync {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>>;

    fn range(&self, range: Range) -> Result<Entries>;

    /// All or nothing. With `is_synced`, these writes and all earlier ones are on the disk when it
    /// returns. After an error they may be there or not.
    fn commit(&self, writes: Writes, is_synced: bool) -> Result<()>;

    /// Called after the last commit. It leaves the next start as little as possible to read.
    fn settle(&self) -> Result<()> {
        Ok(())
    }

    fn bytes(&self) -> u64 {
        0
    }

    /// After a failure, it takes no more space than before.
    fn compact(&self) -> Result<()> {
        Ok(())
    }

    /// The free space that a compaction takes for a while, if the records need this many bytes.
    fn room_to_compact(&self, _needed: u64) -> u64 {
        0
    }

    fn is_blocked_by_compaction(&self) -> bool {
        false
    }
}

/// What to do about damage that a trial finds.
#[derive(Clone, Copy, PartialEq)]
pub enum OnDamage {
    Refuse,
    SaveWhatIsLeft,
}

/// An engine's files in a node's folder.
pub struct StoreFiles {
    pub kind: EngineKind,
    pub folder: PathBuf,
    /// How many the engine may keep open.
    pub table_files: usize,
}

impl StoreFiles {
    pub fn path(&self) -> PathBuf {
        self.folder.join(match self.kind {
            EngineKind::Fjall => "fjall",
            EngineKind::Redb => "data.redb",
        })
    }

    /// Under another name first, so that a kill leaves either a whole store or none.
    pub fn create(&self) -> Result<()> {
        let new = self.path().with_extension("new");
        match self.kind {
            EngineKind::Fjall => fjall::create(&new, self.table_files)?,
            EngineKind::Redb => redb::create(&new).map_err(failed)?,
        }
        std::fs::rename(&new, self.path()).map_err(failed)?;
        files::sync_parent(&self.path()).map_err(failed)
    }

    /// The engine may cut off or delete what is damaged.
    pub fn open(&self) -> Result<Box<dyn Engine>> {
        Ok(match self.kind {
            EngineKind::Fjall => Box::new(fjall::Fjall::open(&self.path(), self.table_files)?),
            EngineKind::Redb => Box::new(redb::Redb::open(&self.path())?),
        })
    }

    /// Opens the store for reading, and changes none of its files.
    pub fn open_for_trial(&self, on_damage: OnDamage) -> Result<Box<dyn Engine>> {
        let path = self.path();
        Ok(match self.kind {
            EngineKind::Fjall => {
                Box::new(fjall::Fjall::open_for_trial(&path, self.table_files, on_damage)?)
            }
            EngineKind::Redb => Box::new(redb::Redb::open_for_trial(&path, on_damage)?),
        })
    }
}

fn failed(cause: impl Display) -> Error {
    Error::Io(cause.to_string())
}
