//! Where a node keeps its records. A storage applies edits atomically, and decides nothing.

mod memory;

use std::ops::Bound;

use futures::future::BoxFuture;

pub use memory::MemoryStorage;

use crate::{
    Result,
    causality::{NodeId, Record},
    limits,
};

/// The outcome of work that a storage has already begun.
pub type Outcome<T> = BoxFuture<'static, Result<T>>;

/// A change to one key's record. A missing key is an empty record.
pub type Edit = Box<dyn FnOnce(&mut Record) + Send>;

pub trait Storage: Send + Sync {
    fn get(&self, key: &str) -> Outcome<Record>;

    /// Applies `edit` atomically, after all updates that were called earlier. It is applied even if
    /// the outcome is dropped, so a caller that is cancelled cannot leave half of it.
    fn update(&self, key: &str, edit: Edit) -> Outcome<()>;

    /// The next records in an index's order. An empty page is the end.
    fn scan(&self, index: &Index, from: Bound<&str>) -> Outcome<Page>;
}

/// A way to go through records.
#[derive(Clone, Debug)]
pub enum Index {
    /// All of them, by key.
    Keys,
    /// Those with a pending list that names this node, by key. This is why a gossip's time
    /// follows what is pending, not what is stored.
    PendingFor(NodeId),
}

/// Some keys with their records: few enough to hold in memory, and to send as one message.
pub type Page = Vec<(String, Record)>;

/// Takes records until the page is full.
pub fn fill_page(records: impl Iterator<Item = Result<(String, Record)>>) -> Result<Page> {
    const RECORDS: usize = 256;
    let (mut page, mut bytes) = (Page::new(), 0);
    for found in records.take(RECORDS) {
        let (key, record) = found?;
        bytes += key.len() + record.versions().size();
        page.push((key, record));
        if bytes >= limits::MIB {
            break;
        }
    }
    Ok(page)
}
