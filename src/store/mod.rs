//! A node's records: reading, updating and going through them.

mod filter;
mod summary;

use std::{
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
    memory::{self, Pool, allowance},
    placement::{
        Partition,
        merkle::{Branch, Forest},
    },
    storage::{Condition, DiskSpace, Index, Outcome, Outline, Outlines, Page, Storage, ring_start},
};
use filter::Filter;
use summary::{Counts, Summary};

pub struct Store {
    storage: Arc<dyn Storage>,
    summary: Arc<Mutex<Summary>>,
    /// How often the storage had found a corrupt record when the last count began.
    counted_after: Mutex<u64>,
    filter: Mutex<Filter>,
    capacity: Capacity,
    /// What the records took when a write was last refused for lack of memory.
    refused_at: Arc<Mutex<Option<u64>>>,
}

/// What keeps the store from growing without end.
pub enum Capacity {
    Unlimited,
    /// The records may take this many bytes.
    Memory(usize),
    /// The writes that wait for the disk need room here.
    Disk(Pool),
}

impl Store {
    /// Counts the records, and builds a tree for each partition, if any. After a clean stop, that is
    /// what the node has saved.
    pub async fn open(storage: Arc<dyn Storage>, partitions: Option<usize>) -> Result<Store> {
        let summary = Arc::new(Mutex::new(Summary::new(partitions)));
        let mut store = Store {
            storage,
            summary,
            counted_after: 0.into(),
            filter: Mutex::default(),
            capacity: Capacity::Unlimited,
            refused_at: Arc::default(),
        };
        let summary = store.summary.clone();
        let saved = store.storage.swap_summary(Box::new(move || summary.lock().save()));
        if !saved.is_some_and(|saved| store.summary.lock().load(&saved)) {
            store.summary.lock().begin_count();
            // Half a count must not be saved.
            store
                .count_all()
                .await
                .inspect_err(|_| drop(store.storage.swap_summary(Box::new(Vec::new))))?;
        }
        store.counted_after = store.condition().corruptions.into();
        Ok(store)
    }

    pub fn with_capacity(self, capacity: Capacity) -> Store {
        Store { capacity, ..self }
    }

    /// Counts all records again, if one has been found corrupt since the last count.
    pub async fn recount_if_damaged(&self) -> Result<()> {
        let corruptions = self.condition().corruptions;
        if std::mem::replace(&mut *self.counted_after.lock(), corruptions) == corruptions {
            return Ok(());
        }
        self.summary.lock().begin_count();
        // The scan must see the updates that came before. On a failed disk, no more take effect.
        let _ = self.flush().await;
        self.count_all().await
    }

    async fn count_all(&self) -> Result<()> {
        let count = async {
            let mut pages = self.pages(Index::Keys, Bound::Unbounded);
            while let Some(page) = pages.next().await? {
                self.summary.lock().count(page);
            }
            Ok(())
        };
        let outcome = count.await;
        self.summary.lock().end_count(outcome.is_ok());
        outcome
    }

    pub fn counts(&self) -> Counts {
        self.summary.lock().totals.counts.clone()
    }

    pub fn pending_for(&self, node: &NodeId) -> u64 {
        self.summary.lock().totals.counts.pending_by_node.get(node).copied().unwrap_or(0)
    }

    pub fn hashes(&self, branches: &[Branch]) -> Vec<u64> {
        let summary = self.summary.lock();
        summary
            .totals
            .trees
            .iter()
            .flat_map(|trees| branches.iter().map(|branch| trees.hash(*branch)))
            .collect()
    }

    pub fn partition_sizes(&self) -> Vec<(Partition, u64)> {
        self.summary.lock().totals.trees.iter().flat_map(Forest::sizes).collect()
    }

    pub fn flush(&self) -> Outcome<()> {
        self.storage.flush()
    }

    pub async fn metadata<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let metadata = self.storage.metadata(name).await?.map(|bytes| encoding::decode(&bytes));
        metadata
            .transpose()
            .map_err(|cause| Error::Io(format!("the stored metadata `{name}` is corrupt: {cause}")))
    }

    pub fn set_metadata(&self, name: &str, metadata: &impl Serialize) -> Outcome<()> {
        self.storage.set_metadata(name, encoding::encode(metadata))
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
        let record = self.storage.get(key).await?;
        allowance::claim(record.size())?;
        Ok(record)
    }

    /// A `get` that seldom asks the disk about a new key: see `filter`.
    pub async fn get_for_a_put(&self, key: &str) -> Result<Record> {
        if self.filter.lock().rules_out(key) {
            return Ok(Record::default());
        }
        let record = self.get(key).await?;
        if record.is_empty() {
            self.filter.lock().count_miss();
        }
        Ok(record)
    }

    /// Whether `get_for_a_put` is likely to end at once.
    pub fn is_at_hand(&self, key: &str) -> bool {
        self.storage.is_at_hand(key) || self.filter.lock().rules_out(key)
    }

    /// Builds the filter of keys, if that is worth it.
    pub async fn renew_filter(&self) -> Result<()> {
        if !self.filter.lock().wants_a_scan() {
            return Ok(());
        }
        let Counts { keys, tombstones, .. } = self.counts();
        *self.filter.lock() = Filter::for_keys((keys + tombstones) as usize);
        // The scan must see the updates that came before. Later ones enter their keys themselves.
        self.flush().await?;
        for index in [Index::Live, Index::Deleted] {
            let mut after = String::new();
            loop {
                let Outlines { mut entries, is_last } =
                    self.outlines(&index, Bound::Excluded(&after)).await?;
                entries.iter().for_each(|(key, _)| self.filter.lock().insert(key));
                let Some((last, _)) = entries.pop().filter(|_| !is_last) else { break };
                after = last;
            }
        }
        self.filter.lock().complete();
        Ok(())
    }

    /// For comparing with another node, to which a corrupt record is as good as a missing one.
    pub async fn get_unless_corrupt(&self, key: &str) -> Result<Record> {
        match self.get(key).await {
            Err(_) if self.check_intact(key).is_err() => Ok(Record::default()),
            found => found,
        }
    }

    pub fn outlines_of<'a>(&self, keys: impl Iterator<Item = &'a String>) -> Outcome<Vec<Outline>> {
        self.storage.outlines_of(keys.cloned().collect())
    }

    pub async fn outlines(&self, index: &Index, from: Bound<&str>) -> Result<Outlines> {
        tokio::task::coop::consume_budget().await;
        self.storage.outlines(index, from).await
    }

    pub fn bytes_on_disk(&self) -> u64 {
        self.storage.bytes_on_disk()
    }

    pub fn disk_space(&self) -> Outcome<Option<DiskSpace>> {
        self.storage.disk_space()
    }

    pub fn compact(&self) -> Outcome<()> {
        self.storage.compact(self.counts().stored_bytes())
    }

    pub fn is_blocked_by_compaction(&self) -> bool {
        self.storage.is_blocked_by_compaction()
    }

    /// Fails if the key takes copies, but no new write: see [`Storage::check_intact`].
    pub fn check_intact(&self, key: &str) -> Result<()> {
        self.storage.check_intact(key)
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
        let summary = self.summary.clone();
        let own_key = compact_str::CompactString::from(key);
        let edit = move |record: &mut Record| {
            let _ = sender.send(summary.lock().track(&own_key, record, change));
        };
        let stored = {
            // Under one lock, so that a new filter's flush follows any update that it has not seen.
            let mut filter = self.filter.lock();
            filter.insert(key);
            self.storage.update(key, Box::new(edit))
        };
        async move {
            stored.await?;
            result.await.map_err(|_| Error::Io("the storage dropped an update".into()))
        }
    }

    /// An `update` that brings about `bytes` new bytes, and is refused if there is no room for them.
    pub fn add<T, Change>(
        &self,
        key: &str,
        bytes: usize,
        change: Change,
    ) -> impl Future<Output = Result<T>> + use<T, Change>
    where
        T: Send + 'static,
        Change: FnOnce(&mut Record) -> T + Send + 'static,
    {
        let room = match &self.capacity {
            Capacity::Disk(queue) => {
                queue.try_take(bytes + memory::OVERHEAD).map(Some).ok_or(Error::Overloaded)
            }
            _ => Ok(None),
        };
        let is_full =
            matches!(self.capacity, Capacity::Memory(most) if self.bytes() as usize + bytes > most);
        let refusal = is_full.then(|| (self.refused_at.clone(), self.bytes()));
        let update = room.map(|room| {
            self.update(key, move |record| {
                let _room = room;
                if is_full { unless_it_grows(record, change) } else { Some(change(record)) }
            })
        });
        async move {
            let stored = update?.await?;
            if let (None, Some((refused_at, taken))) = (&stored, refusal) {
                *refused_at.lock() = Some(taken);
            }
            stored.ok_or_else(full)
        }
    }

    /// From a write that was refused for lack of memory, until a tenth of the data has gone.
    pub fn is_full(&self) -> bool {
        let mut refused_at = self.refused_at.lock();
        *refused_at = refused_at.filter(|taken| self.bytes() >= taken - taken / 10);
        refused_at.is_some()
    }

    /// Like `add`, but fails if the record is damaged. A copy may replace such a record, but a new
    /// write cannot be checked against it.
    pub async fn add_if_intact<T: Send + 'static>(
        &self,
        key: &str,
        bytes: usize,
        change: impl FnOnce(&mut Record) -> T + Send + 'static,
    ) -> Result<T> {
        self.check_intact(key)?;
        self.add(key, bytes, change).await
    }

    pub fn bytes(&self) -> u64 {
        self.summary.lock().totals.counts.bytes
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

/// A full node still takes deletes, and values that replace others of their size.
fn unless_it_grows<T>(record: &mut Record, change: impl FnOnce(&mut Record) -> T) -> Option<T> {
    let mut changed = record.clone();
    let result = change(&mut changed);
    let writes = |record: &Record| record.versions().writes().count();
    if changed.value_bytes() > record.value_bytes() || writes(&changed) > writes(record) {
        return None;
    }
    *record = changed;
    Some(result)
}

fn full() -> Error {
    Error::Io("the node's memory is full; delete keys, raise memory_limit, or set data_dir".into())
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
