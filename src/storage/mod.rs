//! Where a node keeps its records. A storage applies edits atomically, and decides nothing.

mod disk;
mod memory;
mod outline;
#[cfg(test)]
mod tests;

use std::{ops::Bound, time::Duration};

use futures::future::BoxFuture;

pub use disk::{DiskStorage, Salvaged, engine::log_fjall, salvage};
pub use memory::MemoryStorage;
pub use outline::{Outline, Outlines};

use crate::{
    Result,
    causality::{NodeId, Record},
    limits,
};

/// A release that ignored this metadata would look for keys on the wrong nodes, or take deleted ones back.
pub const ZONES_METADATA: &str = "zones";
pub const EPOCHS_METADATA: &str = "epochs";

/// The outcome of work that a storage has already begun.
pub type Outcome<T> = BoxFuture<'static, Result<T>>;

/// A change to one key's record. A missing key is an empty record.
pub type Edit = Box<dyn FnOnce(&mut Record) + Send>;

pub type Summarise = Box<dyn FnOnce() -> Vec<u8> + Send>;

pub trait Storage: Send + Sync {
    /// Sees every update whose outcome has arrived. `flush` waits for the others.
    fn get(&self, key: &str) -> Outcome<Record>;

    /// Whether a `get` would need no disk just now.
    fn is_at_hand(&self, _key: &str) -> bool {
        true
    }

    /// Applies `edit` atomically, after all updates that were called earlier. It is applied even if
    /// the outcome is dropped, so a caller that is cancelled cannot leave half of it.
    fn update(&self, key: &str, edit: Edit) -> Outcome<()>;

    /// The next records in an index's order. An empty page is the end.
    fn scan(&self, index: &Index, from: Bound<&str>) -> Outcome<Page>;

    /// Like `get` for each key, but a corrupt record is as good as a missing one. A disk reads no
    /// value for it.
    fn outlines_of(&self, keys: Vec<String>) -> Outcome<Vec<Outline>> {
        let records: Vec<_> = keys.iter().map(|key| self.get(key)).collect();
        Box::pin(async move {
            let mut outlines = Vec::new();
            for (key, record) in keys.iter().zip(records) {
                outlines.push(Outline::of(key, &record.await?));
            }
            Ok(outlines)
        })
    }

    /// The same for `scan`.
    fn outlines(&self, index: &Index, from: Bound<&str>) -> Outcome<Outlines> {
        let page = self.scan(index, from);
        Box::pin(async move {
            let page = page.await?;
            let entries = page.iter().map(|(key, record)| (key.clone(), Outline::of(key, record)));
            Ok(Outlines { entries: entries.collect(), is_last: !is_full(&page) })
        })
    }

    /// Ends when all earlier updates would survive a power cut.
    fn flush(&self) -> Outcome<()>;

    /// What the node has stored about itself under this name.
    fn metadata(&self, name: &str) -> Outcome<Option<Vec<u8>>>;

    /// In order with the updates, and like them applied even if the outcome is dropped.
    fn set_metadata(&self, name: &str, metadata: Vec<u8>) -> Outcome<()>;

    /// Returns what `summarise` gave at the last stop, if no record can have changed since. It is
    /// called again at the next.
    fn swap_summary(&self, _summarise: Summarise) -> Option<Vec<u8>> {
        None
    }

    /// What its files take, apart from a constant.
    fn bytes_on_disk(&self) -> u64 {
        0
    }

    /// Of the file system that it is on.
    fn disk_space(&self) -> Outcome<Option<DiskSpace>> {
        Box::pin(async { Ok(None) })
    }

    /// Gives back the space of what has been replaced or dropped. The rest needs about this many
    /// bytes. [`Error::TooLarge`](crate::Error::TooLarge) says that there is no room to begin.
    fn compact(&self, _needed: u64) -> Outcome<()> {
        Box::pin(async { Ok(()) })
    }

    /// Whether reads and writes wait until a compaction has ended.
    fn is_blocked_by_compaction(&self) -> bool {
        false
    }

    fn condition(&self) -> Condition {
        Condition::default()
    }

    /// Why it takes no more writes.
    fn failure(&self) -> Option<String> {
        None
    }

    /// How long the oldest unfinished write has waited.
    fn busy_for(&self) -> Duration {
        Duration::ZERO
    }

    /// Fails if the key's record is known to be corrupt, or has been in this incarnation. Such a key takes
    /// copies, but no new write.
    fn check_intact(&self, _key: &str) -> Result<()> {
        Ok(())
    }
}

#[derive(Clone, Debug, Default)]
pub struct Condition {
    /// Whether it is certain to hold all that the node's last incarnation acknowledged.
    pub is_whole: bool,
    /// The records that are corrupt now.
    pub corrupt_records: u64,
    /// How often a record has been found corrupt, also if a copy has replaced it since.
    pub corruptions: u64,
    pub syncs: u64,
}

/// In bytes.
#[derive(Clone, Copy, Debug)]
pub struct DiskSpace {
    pub free: u64,
    pub size: u64,
}

/// A way to go through records.
#[derive(Clone, Debug)]
pub enum Index {
    /// All of them, by key.
    Keys,
    /// Those with a value, by key.
    Live,
    /// Those with only tombstones, by key.
    Deleted,
    /// Those with a pending list that names this node, by key. This is why a gossip's time
    /// follows what is pending, not what is stored.
    PendingFor(NodeId),
    /// Those up to a position on the ring, by [`ring_place`]. Only ring mode keeps this index.
    Ring { last: u64 },
}

impl Index {
    /// What a scan's `from` is compared with.
    pub fn place(&self, key: &str) -> String {
        if matches!(self, Index::Ring { .. }) { ring_place(key) } else { key.into() }
    }
}

/// Sorts just before the places of all keys at this position.
pub fn ring_start(position: u64) -> String {
    format!("{position:016x}")
}

pub fn ring_place(key: &str) -> String {
    ring_start(crate::placement::position(key)) + key
}

/// Some keys with their records: few enough to hold in memory, and to send as one message.
pub type Page = Vec<(String, Record)>;

const PAGE_RECORDS: usize = 256;

fn size((key, record): &(String, Record)) -> usize {
    key.len() + record.size()
}

/// A page that is not full is the last.
pub fn is_full(page: &Page) -> bool {
    page.len() >= PAGE_RECORDS || page.iter().map(size).sum::<usize>() >= limits::MIB
}

/// Takes records until the page is full.
pub fn fill_page(records: impl Iterator<Item = Result<(String, Record)>>) -> Result<Page> {
    fill(records, size).map(|(page, _)| page)
}

/// Also returns whether the entries have run out.
fn fill<T>(
    entries: impl Iterator<Item = Result<T>>,
    size: fn(&T) -> usize,
) -> Result<(Vec<T>, bool)> {
    let mut page = Vec::new();
    let mut bytes = 0;
    for found in entries {
        let found = found?;
        bytes += size(&found);
        page.push(found);
        if page.len() >= PAGE_RECORDS || bytes >= limits::MIB {
            return Ok((page, false));
        }
    }
    Ok((page, true))
}
