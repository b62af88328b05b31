//! A node's records, with counts that are kept in step with every update.

use std::{collections::BTreeMap, ops::Bound, sync::Arc};

use futures::channel::oneshot;
use parking_lot::Mutex;

use crate::{
    Error, Result,
    causality::{NodeId, Record},
    storage::{Index, Page, Storage},
};

pub struct Store {
    storage: Arc<dyn Storage>,
    counts: Arc<Mutex<Counts>>,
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
                add(self.pending_by_node.entry(node.clone()).or_default());
            }
        }
    }
}

impl Store {
    pub fn new(storage: Arc<dyn Storage>) -> Self {
        Store { storage, counts: Arc::default() }
    }

    pub fn counts(&self) -> Counts {
        self.counts.lock().clone()
    }

    pub fn pending_for(&self, node: &NodeId) -> u64 {
        self.counts.lock().pending_by_node.get(node).copied().unwrap_or(0)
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
        let counts = self.counts.clone();
        let edit = move |record: &mut Record| {
            let mut counts = counts.lock();
            counts.add(record, -1);
            let _ = sender.send(change(record));
            counts.add(record, 1);
        };
        let stored = self.storage.update(key, Box::new(edit));
        async move {
            stored.await?;
            result.await.map_err(|_| Error::Io("the storage dropped an update".into()))
        }
    }

    /// Goes through an index page by page, starting at `from`.
    pub fn pages(&self, index: Index, from: Bound<String>) -> Pages<'_> {
        Pages { storage: &*self.storage, index, from }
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
        self.from = Bound::Excluded(last.clone());
        Ok(Some(page))
    }
}
