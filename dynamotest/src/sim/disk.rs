//! A node's storage in the simulator. It reports every change, and it is slow, so that other
//! requests get their turn between any two uses of it.
//!
//! With `sync` in the script it acts as a disk does: an update is applied at once, is seen by reads
//! when it has been committed, and survives a power cut only when it has been synced.

use std::{
    collections::{BTreeMap, VecDeque},
    future::ready,
    ops::Bound,
    sync::Arc,
    time::Duration,
};

use futures::{FutureExt, channel::oneshot};
use mydynamo::{
    Error,
    unstable::{Condition, Edit, Index, MemoryStorage, Outcome, Page, Record, Storage},
};
use parking_lot::Mutex;
use tokio::time::sleep;

use super::{incarnation::cause, labels, shared::Shared, tally::Event};
use crate::{picture::Mark, script::Sync};

/// What a power cut leaves, and what a backup copies.
#[derive(Clone, Default)]
pub struct Platter {
    pub records: BTreeMap<String, Record>,
    metadata: BTreeMap<String, Vec<u8>>,
    pub was_stopped_cleanly: bool,
}

impl Platter {
    pub fn in_memory(&self, is_ring: bool) -> MemoryStorage {
        let storage = MemoryStorage::new(is_ring);
        for (key, record) in &self.records {
            show(&storage, Write::Record(key.clone(), record.clone()));
        }
        for (name, metadata) in &self.metadata {
            show(&storage, Write::Metadata(name.clone(), metadata.clone()));
        }
        storage
    }
}

#[derive(Clone)]
enum Write {
    Record(String, Record),
    Metadata(String, Vec<u8>),
}

#[derive(Clone)]
pub struct Disk {
    shared: Arc<Shared>,
    node: usize,
    /// What reads see.
    committed: Arc<MemoryStorage>,
    is_whole: bool,
    cache: Arc<Mutex<Cache>>,
}

#[derive(Default)]
struct Cache {
    /// What updates see.
    applied: BTreeMap<String, Record>,
    /// Each with its number.
    uncommitted: VecDeque<(u64, Write)>,
    unsynced: Vec<Write>,
    writes: u64,
    /// When each write began that has no outcome yet, by its number.
    unfinished: BTreeMap<u64, Duration>,
    platter: Platter,
    is_broken: bool,
    /// During a stall, the writes that wait for its end. Unlike tokio's `watch`, a list wakes them
    /// in the same order in every run.
    stalled: Option<Vec<oneshot::Sender<()>>>,
    /// How much longer each sync takes.
    slowness: Duration,
    /// When the last write ends that was slow or stalled.
    troubled_until: Duration,
}

impl Disk {
    pub fn open(shared: &Arc<Shared>, node: usize, mut platter: Platter) -> Disk {
        let is_whole = std::mem::take(&mut platter.was_stopped_cleanly);
        let committed = Arc::new(platter.in_memory(shared.script.setup.is_ring()));
        let cache = Cache { applied: platter.records.clone(), platter, ..Cache::default() };
        Disk {
            shared: shared.clone(),
            node,
            committed,
            is_whole,
            cache: Arc::new(Mutex::new(cache)),
        }
    }

    /// Writes fail from now on, also those that are under way.
    pub fn break_down(&self) {
        self.cache.lock().is_broken = true;
    }

    pub fn is_broken(&self) -> bool {
        self.cache.lock().is_broken
    }

    /// Writes and syncs hang from now on, also those that are under way. Reads go on.
    pub fn stall(&self) {
        self.cache.lock().stalled.get_or_insert_default();
    }

    pub fn slow_down(&self, slowness: Duration) {
        self.cache.lock().slowness = slowness;
    }

    /// Ends a stall, and slow syncs. One that has begun still takes its time.
    pub fn mend(&self) {
        self.cache.lock().slowness = Duration::ZERO;
        let stalled = self.cache.lock().stalled.take();
        if stalled.is_some() {
            self.note_trouble(Duration::ZERO);
        }
    }

    fn note_trouble(&self, length: Duration) {
        let until = &mut self.cache.lock().troubled_until;
        *until = (self.shared.now() + length).max(*until);
    }

    pub fn is_well_since(&self, time: Duration) -> bool {
        let cache = self.cache.lock();
        let is_troubled = cache.is_broken || cache.stalled.is_some() || !cache.slowness.is_zero();
        !is_troubled && cache.troubled_until < time
    }

    /// Whether a read would find a value now.
    pub fn shows_a_value(&self, key: &str) -> bool {
        let record = self.committed.get(key).now_or_never().and_then(Result::ok);
        record.is_some_and(|record| record.has_value())
    }

    pub fn platter(&self) -> Platter {
        self.cache.lock().platter.clone()
    }

    /// What is left when the node's process ends.
    pub fn shut_down(&self, is_clean: bool) -> Platter {
        let is_clean = is_clean && self.commit(u64::MAX, true).is_ok();
        let has_unsynced = {
            let cache = self.cache.lock();
            !cache.unsynced.is_empty() || !cache.uncommitted.is_empty()
        };
        self.shared.state().tally.count_if(has_unsynced, Event::UnsyncedLost);
        self.break_down();
        self.mend();
        Platter { was_stopped_cleanly: is_clean, ..self.platter() }
    }

    /// Commits after `delay`, and after whatever a slow or stalled disk adds to it.
    async fn commit_after(
        &self,
        delay: Duration,
        up_to: u64,
        is_synced: bool,
    ) -> mydynamo::Result<()> {
        let slowness = if is_synced { self.cache.lock().slowness } else { Duration::ZERO };
        if !slowness.is_zero() {
            self.note_trouble(delay + slowness);
        }
        sleep(delay + slowness).await;
        while let Some(end) = self.end_of_stall() {
            let _ = end.await;
        }
        self.commit(up_to, is_synced)
    }

    fn end_of_stall(&self) -> Option<oneshot::Receiver<()>> {
        let (waiting, end) = oneshot::channel();
        self.cache.lock().stalled.as_mut()?.push(waiting);
        Some(end)
    }

    fn commit(&self, up_to: u64, is_synced: bool) -> mydynamo::Result<()> {
        let cache = &mut *self.cache.lock();
        if cache.is_broken {
            return Err(Error::Io("the disk has failed".into()));
        }
        while let Some((_, write)) = cache.uncommitted.pop_front_if(|(number, _)| *number <= up_to)
        {
            show(&self.committed, write.clone());
            cache.unsynced.push(write);
        }
        for write in cache.unsynced.extract_if(.., |_| is_synced) {
            match write {
                Write::Record(key, record) => drop(cache.platter.records.insert(key, record)),
                Write::Metadata(name, metadata) => {
                    drop(cache.platter.metadata.insert(name, metadata))
                }
            }
        }
        Ok(())
    }

    /// The outcome of a write, or of an update that changed nothing.
    fn write(&self, write: Option<Write>, must_sync: bool) -> Outcome<()> {
        let Some(sync) = self.shared.script.setup.sync else {
            write.into_iter().for_each(|write| show(&self.committed, write));
            return self.slowly(Box::pin(ready(Ok(()))));
        };
        let number = {
            let cache = &mut *self.cache.lock();
            cache.writes += 1;
            cache.unfinished.insert(cache.writes, self.shared.uptime());
            cache.uncommitted.extend(write.map(|write| (cache.writes, write)));
            cache.writes
        };
        let (disk, delay) =
            (self.clone(), self.shared.state().disk_delay() + Duration::from_millis(1));
        let (reply, outcome) = oneshot::channel();
        tokio::spawn(async move {
            let is_synced = must_sync || sync == Sync::Always;
            let committed = disk.commit_after(delay, number, is_synced).await;
            disk.cache.lock().unfinished.remove(&number);
            let _ = reply.send(committed);
            if let Sync::After(time) = sync {
                let _ = disk.commit_after(time, number, true).await;
            }
        });
        Box::pin(async { outcome.await.unwrap_or(Err(Error::Io("the run is over".into()))) })
    }

    fn slowly<T: Send + 'static>(&self, outcome: Outcome<T>) -> Outcome<T> {
        let delay = self.shared.state().disk_delay();
        if delay.is_zero() {
            return outcome;
        }
        Box::pin(async move {
            sleep(delay).await;
            outcome.await
        })
    }
}

fn show(storage: &MemoryStorage, write: Write) {
    drop(match write {
        Write::Record(key, record) => storage.update(&key, Box::new(|stored| *stored = record)),
        Write::Metadata(name, metadata) => storage.set_metadata(&name, metadata),
    });
}

impl Disk {
    /// `None` if the node is outdated, and reaps by itself. The members never know of that reaping,
    /// though their epochs are higher.
    fn epoch_of_a_reaping(&self) -> Option<u64> {
        let nodes = self.shared.state().nodes.clone();
        let epochs_of = |node: &usize| nodes.get(node)?.upgrade().map(|node| node.epochs());
        let own = epochs_of(&self.node).unwrap_or_default();
        nodes
            .keys()
            .filter_map(epochs_of)
            .all(|other| other.floor <= own.current)
            .then_some(own.floor)
    }
}

impl Storage for Disk {
    fn get(&self, key: &str) -> Outcome<Record> {
        self.slowly(self.committed.get(key))
    }

    fn update(&self, key: &str, edit: Edit) -> Outcome<()> {
        if self.is_broken() {
            self.shared.state().tally.count(Event::DiskError);
            return self.write(None, false);
        }
        let before = self.cache.lock().applied.get(key).cloned().unwrap_or_default();
        let mut record = before.clone();
        edit(&mut record);
        if record == before {
            return self.write(None, false);
        }
        let (now, node) = (self.shared.now(), self.node);
        self.shared.state().history.stored(now, node, key, &record, cause());
        if record.is_empty() && self.shared.owns(node, key) {
            let epoch = self.epoch_of_a_reaping();
            let state = &mut *self.shared.state();
            state.history.last_change_was_a_reaping(epoch);
            state.tally.count(Event::Reaped);
        }
        self.shared.mark(|| Mark::Holds { node, text: labels::record(key, &record) });
        self.cache.lock().applied.insert(key.into(), record.clone());
        self.write(Some(Write::Record(key.into(), record)), false)
    }

    fn scan(&self, index: &Index, from: Bound<&str>) -> Outcome<Page> {
        // A node's start reads all, and the script does not wait for that.
        let page = self.committed.scan(index, from);
        if self.shared.state().is_booting { page } else { self.slowly(page) }
    }

    fn flush(&self) -> Outcome<()> {
        self.write(None, true)
    }

    fn metadata(&self, name: &str) -> Outcome<Option<Vec<u8>>> {
        self.committed.metadata(name)
    }

    fn set_metadata(&self, name: &str, metadata: Vec<u8>) -> Outcome<()> {
        self.write(Some(Write::Metadata(name.into(), metadata)), false)
    }

    fn busy_for(&self) -> Duration {
        let oldest = self.cache.lock().unfinished.first_key_value().map(|(_, began)| *began);
        oldest.map_or(Duration::ZERO, |began| self.shared.uptime() - began)
    }

    fn condition(&self) -> Condition {
        Condition { is_whole: self.is_whole, ..Condition::default() }
    }
}
