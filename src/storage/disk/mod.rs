//! Storage in a folder, on either of two engines.
//!
//! | file | job |
//! |---|---|
//! | `folder` | whose folder it is, in which format, and that nobody else uses it |
//! | `opening`, `watermark` | finding out whether its store still has all that was acknowledged |
//! | `layout` | records and indexes as the keys and values of an engine |
//! | `window` | a key's ids, which are stored apart from its record |
//! | `writer` | the thread that applies updates, and commits many with one sync |
//! | `queue` | the way to that thread and back |
//! | `gather` | how long it waits for more updates to share that sync |
//! | `outlines`, `checkpoint` | listing, comparing and starting without reading values |
//! | `cache` | records that were used lately |
//! | `compaction` | giving space back, if there is room to do so |
//! | `damage`, `salvage` | recording what cannot be read, and saving the rest of a damaged folder |
//! | `engine` | what is needed of fjall and redb |

mod cache;
mod checkpoint;
mod compaction;
mod damage;
pub(super) mod engine;
mod folder;
mod gather;
mod layout;
#[cfg(test)]
mod migration_tests;
mod opening;
mod outlines;
mod queue;
mod salvage;
pub(super) mod watermark;
mod window;
mod writer;

use std::{
    ops::Bound,
    panic::{AssertUnwindSafe, catch_unwind},
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use futures::channel::oneshot;
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use cache::Cache;
use damage::Damage;
use engine::{Engine, StoreFiles};
pub use salvage::{Salvaged, salvage};

use super::{
    Condition, DiskSpace, Edit, Index, Outcome, Outline, Outlines, Page, Storage, Summarise,
    fill_page,
};
use crate::{Config, Error, Result, causality::Record, config::DiskSettings, files, limits};
use checkpoint::Checkpoint;
use folder::Folder;
use watermark::Ledger;
use writer::{Job, Task, Writer};

/// Each may bring a large record into memory before anyone has room for it.
const READS_AT_ONCE: usize = 8;
/// Reads that are known to be large have a line of their own, and no small one waits behind them.
const LARGE_READS_AT_ONCE: usize = 2;

pub struct DiskStorage {
    shared: Arc<Shared>,
    jobs: Arc<queue::Sender>,
    writer: Mutex<Option<thread::JoinHandle<()>>>,
    was_stopped_cleanly: bool,
    /// From the last stop, and for the next.
    last_summary: Mutex<Option<Vec<u8>>>,
    summarise: Mutex<Option<Summarise>>,
    reads: Arc<Semaphore>,
    large_reads: Arc<Semaphore>,
}

struct Shared {
    /// The node's folder.
    path: PathBuf,
    engine: Box<dyn Engine>,
    cache: Cache,
    damage: Damage,
    syncs: AtomicU64,
    /// When the oldest job that the writer has not finished was queued.
    busy_since: Mutex<Option<Instant>>,
    /// After the engine, which must be closed first.
    checkpoint: Mutex<Option<Checkpoint>>,
    /// Last, so that its lock is held until the engine has closed.
    folder: Mutex<Option<Folder>>,
}

impl DiskStorage {
    /// Opens the node's folder under `data_dir`, or creates it. It blocks.
    pub fn open(config: &Config, settings: &DiskSettings, node: &str) -> Result<DiskStorage> {
        let folder = Folder::claim(config, settings, node)?;
        let (storage, doubt) = Self::in_folder(folder, config, settings, node)?;
        if let Some(doubt) = doubt {
            tracing::warn!("node {node} in {} {doubt}", storage.shared.path.display());
        } else if !storage.was_stopped_cleanly {
            tracing::info!("node {node} was not stopped cleanly, but has all that it acknowledged");
        }
        Ok(storage)
    }

    /// Opens the copy of another ring's folder. Returns `None` if it has the configuration's name.
    pub fn open_copy(
        config: &Config,
        settings: &DiskSettings,
        node: &str,
    ) -> Result<Option<DiskStorage>> {
        let Some(folder) = Folder::claim_copy(config, settings, node)? else { return Ok(None) };
        let store = store_files(&folder, config, settings).path();
        if !files::is_there(&store).map_err(|error| folder::unusable(&store, error))? {
            return Err(Error::Config(format!(
                "{} is missing, so that backup has no data; copy the whole folder again",
                store.display()
            )));
        }
        let (storage, doubt) = Self::in_folder(folder, config, settings, node)?;
        if let Some(doubt) = doubt {
            tracing::warn!("the backup in {} {doubt}", storage.shared.path.display());
        }
        Ok(Some(storage))
    }

    /// The node and the `cluster_name` that the folder is labelled for.
    pub fn owner(&self) -> (String, Option<String>) {
        let folder = self.shared.folder.lock();
        let node = folder.as_ref().and_then(Folder::node).unwrap_or_default();
        (node.into(), folder.as_ref().and_then(Folder::cluster_name).map(Into::into))
    }

    /// Labels the folder as this node's, in the ring of this name.
    pub fn rename(&self, node: &str, cluster_name: &str) -> Result<()> {
        self.shared
            .folder
            .lock()
            .as_mut()
            .map_or(Ok(()), |folder| folder.rename(node, cluster_name))
    }

    /// Also returns what may be missing from the store.
    fn in_folder(
        folder: Folder,
        config: &Config,
        settings: &DiskSettings,
        node: &str,
    ) -> Result<(DiskStorage, Option<&'static str>)> {
        let store = store_files(&folder, config, settings);
        let checkpoint = Checkpoint { store: store.path(), summary: None };
        let opened = guarded(|| opening::open(&folder, &store, &checkpoint)).map_err(|cause| {
            Error::Io(format!("cannot open {}: {cause}", folder.path().display()))
        })?;
        let storage =
            Self::on(opened.engine, opened.ledger, settings, node, config.ring.is_some())?;
        *storage.last_summary.lock() = opened.summary;
        *storage.shared.checkpoint.lock() = Some(checkpoint);
        *storage.shared.folder.lock() = Some(folder);
        Ok((storage, opened.doubt))
    }

    pub(super) fn on(
        engine: Box<dyn Engine>,
        ledger: Ledger,
        settings: &DiskSettings,
        node: &str,
        has_ring_index: bool,
    ) -> Result<DiskStorage> {
        let was_stopped_cleanly = guarded(|| engine.get(layout::STOPPED_CLEANLY))?.is_some();
        let shared = Arc::new(Shared {
            path: settings.folder_of(node),
            engine,
            cache: Cache::default(),
            damage: Damage::new(node),
            syncs: 0.into(),
            busy_since: Mutex::default(),
            checkpoint: Mutex::default(),
            folder: Mutex::default(),
        });
        let (jobs, queue) = queue::new();
        let mut writer = Writer::new(shared.clone(), ledger, settings.write_buffer, has_ring_index);
        writer.mark_running();
        let writer = thread::Builder::new().name("disk".into()).spawn(move || writer.run(queue));
        let writer =
            writer.map_err(|error| Error::Io(format!("cannot start a thread: {error}")))?;
        let writer = Mutex::new(Some(writer));
        let reads = Arc::new(Semaphore::new(READS_AT_ONCE));
        let large_reads = Arc::new(Semaphore::new(LARGE_READS_AT_ONCE));
        Ok(DiskStorage {
            shared,
            jobs,
            writer,
            was_stopped_cleanly,
            reads,
            large_reads,
            last_summary: None.into(),
            summarise: None.into(),
        })
    }

    /// Finishes all updates, syncs, and records that the node stopped cleanly. It blocks.
    pub fn close(&self) {
        drop(self.submit(Task::Stop));
        self.jobs.send_now();
        let _ = self.writer.lock().take().map(thread::JoinHandle::join);
        let is_sound = self.failure().is_none() && self.condition().corruptions == 0;
        if is_sound
            && guarded(|| self.shared.engine.settle()).is_ok()
            && let Some(checkpoint) = &mut *self.shared.checkpoint.lock()
        {
            checkpoint.summary = self.summarise.lock().take().map(|summarise| summarise());
        }
    }

    fn submit(&self, task: Task) -> Outcome<()> {
        let (reply, outcome) = oneshot::channel();
        self.jobs.push(Job { task, reply, queued: Instant::now() });
        Box::pin(async {
            outcome.await.unwrap_or_else(|_| Err(Error::Io("the storage is closed".into())))
        })
    }

    fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Shared) -> Result<T> + Send + 'static,
    ) -> Outcome<T> {
        let shared = self.shared.clone();
        let reads = self.reads.clone();
        Box::pin(async move { read_in_turn(shared, reads.acquire_owned().await, read).await })
    }
}

fn store_files(folder: &Folder, config: &Config, settings: &DiskSettings) -> StoreFiles {
    let table_files = limits::table_files(config.nodes.len());
    StoreFiles { kind: settings.engine, folder: folder.path().into(), table_files }
}

/// The turn goes along with the result, which counts until it has been taken.
async fn read_in_turn<T: Send + 'static>(
    shared: Arc<Shared>,
    turn: impl Send + 'static,
    read: impl FnOnce(&Shared) -> Result<T> + Send + 'static,
) -> Result<T> {
    let reading = tokio::task::spawn_blocking(move || (read(&shared), turn));
    reading.await.map_or_else(|cause| Err(Error::Io(cause.to_string())), |(read, _)| read)
}

impl Storage for DiskStorage {
    fn get(&self, key: &str) -> Outcome<Record> {
        if let Some(record) = self.shared.cache.get(key) {
            return Box::pin(std::future::ready(Ok(record)));
        }
        let key = key.to_owned();
        let shared = self.shared.clone();
        let reads = self.reads.clone();
        let large_reads = self.large_reads.clone();
        Box::pin(async move {
            let mut turn = reads.acquire_owned().await;
            // Only now, since a read before it in the line may just have found that out.
            if shared.cache.is_known_large(&key) {
                drop(turn);
                turn = large_reads.acquire_owned().await;
            }
            read_in_turn(shared, turn, move |shared| shared.record(&key)).await
        })
    }

    fn is_at_hand(&self, key: &str) -> bool {
        self.shared.cache.has(key)
    }

    fn update(&self, key: &str, edit: Edit) -> Outcome<()> {
        self.submit(Task::Update(key.into(), edit))
    }

    fn scan(&self, index: &Index, from: Bound<&str>) -> Outcome<Page> {
        let (index, range) = (index.clone(), layout::range(index, from));
        self.read(move |shared| {
            shared.damage.reading(|| {
                let entries = shared.engine.range(range)?;
                fill_page(entries.filter_map(|entry| shared.listed(&index, entry).transpose()))
            })
        })
    }

    fn outlines_of(&self, keys: Vec<String>) -> Outcome<Vec<Outline>> {
        self.read(move |shared| {
            shared.damage.reading(|| keys.iter().map(|key| shared.outline(key)).collect())
        })
    }

    fn outlines(&self, index: &Index, from: Bound<&str>) -> Outcome<Outlines> {
        let (index, range) = (index.clone(), layout::range(index, from));
        self.read(move |shared| shared.damage.reading(|| shared.outlines(&index, range)))
    }

    fn swap_summary(&self, summarise: Summarise) -> Option<Vec<u8>> {
        *self.summarise.lock() = Some(summarise);
        self.last_summary.lock().take()
    }

    fn bytes_on_disk(&self) -> u64 {
        self.shared.engine.bytes()
    }

    fn disk_space(&self) -> Outcome<Option<DiskSpace>> {
        self.read(|shared| Ok(shared.disk_space()))
    }

    fn compact(&self, needed: u64) -> Outcome<()> {
        self.read(move |shared| shared.compact(needed))
    }

    fn is_blocked_by_compaction(&self) -> bool {
        self.shared.engine.is_blocked_by_compaction()
    }

    fn flush(&self) -> Outcome<()> {
        self.submit(Task::Flush)
    }

    fn metadata(&self, name: &str) -> Outcome<Option<Vec<u8>>> {
        let place = layout::metadata(name);
        let corrupt = Error::Io(format!("the stored metadata `{name}` is corrupt"));
        self.read(move |shared| {
            shared
                .damage
                .reading(|| shared.engine.get(&place))?
                .map(|bytes| layout::unsealed(&place, &bytes).map(Vec::from).ok_or(corrupt))
                .transpose()
        })
    }

    fn set_metadata(&self, name: &str, metadata: Vec<u8>) -> Outcome<()> {
        self.submit(Task::Metadata(name.into(), metadata))
    }

    fn condition(&self) -> Condition {
        let (corrupt_records, corruptions) = self.shared.damage.counts();
        Condition {
            is_whole: self.was_stopped_cleanly && corruptions == 0,
            corrupt_records,
            corruptions,
            syncs: self.shared.syncs.load(Relaxed),
        }
    }

    fn failure(&self) -> Option<String> {
        self.shared.damage.failure()
    }

    fn busy_for(&self) -> Duration {
        self.shared.busy_since.lock().map_or(Duration::ZERO, |since| since.elapsed())
    }

    fn check_intact(&self, key: &str) -> Result<()> {
        self.shared.damage.check_trusted(key)
    }
}

impl Shared {
    fn migrate_to(&self, format: u64) -> Result<()> {
        self.folder.lock().as_mut().map_or(Ok(()), |folder| folder.migrate_to(format))
    }

    fn record(&self, key: &str) -> Result<Record> {
        self.cache.get_or_read(key, || {
            let read = |place: &[u8]| self.damage.reading(|| self.engine.get(place));
            let place = layout::record(key);
            let outline = layout::outline(key, true);
            // Damage can hide a record, and its outline then tells. An update may come between two reads.
            for _ in 0..2 {
                match read(&place)? {
                    None if read(&outline)?.is_some() => {}
                    bytes => return self.decode(key, bytes),
                }
            }
            Err(self.damage.note_corrupt(key))
        })
    }

    /// The record that an entry of an index names, if that is still so.
    fn listed(
        &self,
        index: &Index,
        entry: Result<(Vec<u8>, Vec<u8>)>,
    ) -> Result<Option<(String, Record)>> {
        let (place, bytes) = entry?;
        let key = layout::key_at(index, &place)?;
        let bytes = match index {
            Index::Keys => Some(bytes),
            _ => self.engine.get(&layout::record(&key))?,
        };
        // One corrupt record must not hide the others. It is reported, and a get of it fails.
        let record = self.decode_unless_corrupt(&key, bytes)?;
        let is_listed = match index {
            Index::PendingFor(node) => record.pending_nodes().contains(node),
            Index::Live => record.has_value(),
            Index::Deleted => !record.is_empty() && !record.has_value(),
            _ => !record.is_empty(),
        };
        Ok(is_listed.then_some((key, record)))
    }

    fn decode_unless_corrupt(&self, key: &str, bytes: Option<Vec<u8>>) -> Result<Record> {
        match self.decode(key, bytes) {
            Err(_) if self.damage.is_corrupt(key) => Ok(Record::default()),
            decoded => decoded,
        }
    }

    fn decode(&self, key: &str, bytes: Option<Vec<u8>>) -> Result<Record> {
        let Some(bytes) = bytes else { return Ok(Record::default()) };
        let record = self.damage.reading(|| window::whole_record(&*self.engine, key, &bytes))?;
        record.ok_or_else(|| self.damage.note_corrupt(key))
    }
}

/// An engine may panic on a damaged file.
fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| {
        Err(Error::Io("the storage engine panicked; its files are damaged".into()))
    })
}
