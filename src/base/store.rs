//! A node's records, with counts and Merkle trees that are kept in step with every update.

use std::{
    collections::BTreeMap,
    ops::{Bound, RangeInclusive},
    sync::Arc,
    time::Duration,
};

use futures::channel::oneshot;
use parking_lot::Mutex;
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    Error, Result,
    causality::{NodeId, Record},
    encoding,
    placement::{
        Partition,
        merkle::{Branch, Forest, digest},
    },
    storage::{Condition, Index, Outcome, Page, Storage, ring_start},
};

pub struct Store {
    storage: Arc<dyn Storage>,
    summary: Arc<Mutex<Summary>>,
}

struct Summary {
    counts: Counts,
    /// Only if the store was opened with partitions.
    trees: Option<Forest>,
}

impl Summary {
    fn track<T>(
        &mut self,
        key: &str,
        record: &mut Record,
        change: impl FnOnce(&mut Record) -> T,
    ) -> T {
        let before = self.trees.as_ref().map(|_| record.versions());
        self.counts.add(record, -1);
        let result = change(record);
        self.counts.add(record, 1);
        if let (Some(trees), Some(before)) = (&mut self.trees, before) {
            let after = record.versions();
            if after != before {
                trees.replace(key, digest(key, &before), digest(key, &after));
            }
        }
        result
    }
}

#[derive(Clone, Default)]
pub struct Counts {
    /// Keys with a value.
    pub keys: u64,
    /// Versions with a pending list that is not empty.
    pub pending: u64,
    /// Versions pending for each node. A node at 0 may be missing.
    pub pending_by_node: BTreeMap<NodeId, u64>,
}

impl Counts {
    /// Counts a record in (`sign` 1) or out (-1).
    fn add(&mut self, record: &Record, sign: i64) {
        let add = |count: &mut u64| *count = count.wrapping_add_signed(sign);
        if record.has_value() {
            add(&mut self.keys);
        }
        for held in record.held().iter().filter(|held| !held.pending.is_empty()) {
            add(&mut self.pending);
            for node in &held.pending {
                match self.pending_by_node.get_mut(node) {
                    Some(count) => add(count),
                    None => add(self.pending_by_node.entry(node.clone()).or_default()),
                }
            }
        }
    }
}

impl Store {
    /// Reads all records once, to count them and to build a tree for each partition, if any.
    pub async fn open(storage: Arc<dyn Storage>, partitions: Option<usize>) -> Result<Store> {
        let summary = Summary { counts: Counts::default(), trees: partitions.map(Forest::new) };
        let store = Store { storage, summary: Arc::new(Mutex::new(summary)) };
        let mut pages = store.pages(Index::Keys, Bound::Unbounded);
        while let Some(page) = pages.next().await? {
            for (key, stored) in page {
                store.summary.lock().track(&key, &mut Record::default(), |record| *record = stored);
            }
        }
        Ok(store)
    }

    pub fn counts(&self) -> Counts {
        self.summary.lock().counts.clone()
    }

    pub fn pending_for(&self, node: &NodeId) -> u64 {
        self.summary.lock().counts.pending_by_node.get(node).copied().unwrap_or(0)
    }

    pub fn hashes(&self, branches: &[Branch]) -> Vec<u64> {
        let summary = self.summary.lock();
        summary
            .trees
            .iter()
            .flat_map(|trees| branches.iter().map(|branch| trees.hash(*branch)))
            .collect()
    }

    pub fn partition_sizes(&self) -> Vec<(Partition, u64)> {
        self.summary.lock().trees.iter().flat_map(Forest::sizes).collect()
    }

    pub fn flush(&self) -> Outcome<()> {
        self.storage.flush()
    }

    pub async fn note<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let note = self.storage.note(name).await?.map(|bytes| encoding::decode(&bytes));
        note.transpose()
            .map_err(|cause| Error::Io(format!("the stored note `{name}` is corrupt: {cause}")))
    }

    pub fn set_note(&self, name: &str, note: &impl Serialize) -> Outcome<()> {
        self.storage.set_note(name, encoding::encode(note))
    }

    pub fn condition(&self) -> Condition {
        self.storage.condition()
    }

    pub fn failure(&self) -> Option<String> {
        self.storage.failure()
    }

    pub fn busy_for(&self) -> Duration {
        self.storage.busy_for()
    }

    pub async fn get(&self, key: &str) -> Result<Record> {
        self.storage.get(key).await
    }

    /// Changes one key atomically. The change is made whether or not its result is awaited.
    pub fn update<T, Change>(
        &self,
        key: &str,
        change: Change,
    ) -> impl Future<Output = Result<T>> + use<T, Change>
    where
        T: Send + 'static,
        Change: FnOnce(&mut Record) -> T + Send + 'static,
    {
        let (sender, result) = oneshot::channel();
        let (summary, own_key) = (self.summary.clone(), compact_str::CompactString::from(key));
        let edit = move |record: &mut Record| {
            let _ = sender.send(summary.lock().track(&own_key, record, change));
        };
        let stored = self.storage.update(key, Box::new(edit));
        async move {
            stored.await?;
            result.await.map_err(|_| Error::Io("the storage dropped an update".into()))
        }
    }

    /// Like `update`, but fails if the record is damaged. A copy may replace such a record, but a new
    /// write cannot be checked against it.
    pub async fn update_if_intact<T: Send + 'static>(
        &self,
        key: &str,
        change: impl FnOnce(&mut Record) -> T + Send + 'static,
    ) -> Result<T> {
        self.storage.check_intact(key)?;
        self.update(key, change).await
    }

    /// Goes through an index page by page, starting at `from`.
    pub fn pages(&self, index: Index, from: Bound<String>) -> Pages<'_> {
        Pages { storage: &*self.storage, index, from }
    }

    /// Goes through a range of the ring.
    pub fn range(&self, range: RangeInclusive<u64>) -> Pages<'_> {
        self.pages(Index::Ring { last: *range.end() }, Bound::Excluded(ring_start(*range.start())))
    }

    /// Applies a change to every record of an index.
    pub async fn update_all(
        &self,
        index: Index,
        change: impl Fn(&str, &mut Record) + Clone + Send + 'static,
    ) -> Result<()> {
        let mut pages = self.pages(index, Bound::Unbounded);
        while let Some(page) = pages.next().await? {
            let updates = page.into_iter().map(|(key, _)| {
                let change = change.clone();
                self.update(&key.clone(), move |record| change(&key, record))
            });
            all_stored(updates).await?;
        }
        Ok(())
    }
}

/// Begins all the updates before it waits for any, so that a disk can commit them together.
pub fn all_stored<T, Update: Future<Output = Result<T>>, All: IntoIterator<Item = Update>>(
    updates: All,
) -> impl Future<Output = Result<()>> + use<T, Update, All> {
    let updates: Vec<Update> = updates.into_iter().collect();
    async move {
        for update in updates {
            update.await?;
        }
        Ok(())
    }
}

pub struct Pages<'a> {
    storage: &'a dyn Storage,
    index: Index,
    from: Bound<String>,
}

impl Pages<'_> {
    pub async fn next(&mut self) -> Result<Option<Page>> {
        // Memory never makes a task wait, and a long scan must not keep requests from their turn.
        tokio::task::coop::consume_budget().await;
        let page = self.storage.scan(&self.index, self.from.as_ref().map(String::as_str)).await?;
        let Some((last, _)) = page.last() else { return Ok(None) };
        self.from = Bound::Excluded(self.index.place(last));
        Ok(Some(page))
    }
}
