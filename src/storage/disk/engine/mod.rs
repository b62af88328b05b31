//! An ordered map of bytes on disk, by fjall (an LSM tree) or redb (a B-tree).

mod fjall;
mod fjall_log;
mod journal;
mod leaves;
mod redb;

use std::{
    collections::BTreeMap,
    fmt::Display,
    ops::Bound,
    path::{Path, PathBuf},
};

pub use fjall_log::log_fjall;
pub use leaves::entries_of_all_leaves;

use crate::{Error, Result, config::EngineKind, limits::MIB};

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

    fn compact(&self) -> Result<()> {
        Ok(())
    }

    /// Whether a removed key leaves a mark, which slows a scan down: see `gaps`.
    fn keeps_marks(&self) -> bool {
        false
    }

    fn is_blocked_by_compaction(&self) -> bool {
        false
    }
}

/// What to do about damage that is found while opening.
#[derive(Clone, Copy, PartialEq)]
pub enum OnDamage {
    Refuse,
    /// The files are as a clean stop has left them, and are not searched for damage.
    AssumeNone,
    /// Only for a copy of the folder, since it may be changed for the worse.
    SaveWhatIsLeft,
}

pub fn path_in(folder: &Path, kind: EngineKind) -> PathBuf {
    folder.join(match kind {
        EngineKind::Fjall => "fjall",
        EngineKind::Redb => "data.redb",
    })
}

/// `table_files` is how many files the engine may keep open.
pub fn open(
    kind: EngineKind,
    folder: &Path,
    table_files: usize,
    on_damage: OnDamage,
) -> Result<Box<dyn Engine>> {
    let path = path_in(folder, kind);
    Ok(match kind {
        EngineKind::Fjall => Box::new(fjall::Fjall::open(&path, table_files, on_damage)?),
        EngineKind::Redb => Box::new(redb::Redb::open(&path, on_damage)?),
    })
}

fn failed(cause: impl Display) -> Error {
    Error::Io(cause.to_string())
}
