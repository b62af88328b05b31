//! Storage in a folder, on either of two engines.
//!
//! | file | job |
//! |---|---|
//! | `folder` | whose folder it is, in which format, and that nobody else uses it |
//! | `layout` | records and indexes as the keys and values of an engine |
//! | `writer` | the thread that applies updates, and commits many with one sync |
//! | `gather` | how long it waits for more updates to share that sync |
//! | `cache` | records that were used lately |
//! | `engine` | what is needed of fjall and redb |

mod cache;
pub(super) mod engine;
mod folder;
mod gather;
mod layout;
#[cfg(test)]
mod migration_tests;
mod writer;

use std::{
    collections::BTreeMap,
    ops::Bound,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
        mpsc,
    },
    thread,
    time::{Duration, Instant},
};

use futures::channel::oneshot;
use parking_lot::Mutex;

use cache::Cache;
use engine::Engine;

use super::{Condition, Edit, Index, Outcome, Page, Storage, fill_page};
use crate::{Config, Error, Result, causality::Record, config::DiskSettings, text};
use folder::Folder;
use writer::{Job, Task, Writer};

pub struct DiskStorage {
    shared: Arc<Shared>,
    jobs: mpsc::Sender<Job>,
    writer: Mutex<Option<thread::JoinHandle<()>>>,
    was_stopped_cleanly: bool,
}

struct Shared {
    engine: Box<dyn Engine>,
    cache: Cache,
    /// Why no write is taken any more. After a failed write or sync, nobody knows what is on the
    /// disk, and a second sync that succeeds proves nothing. Only a restart finds out.
    failure: Mutex<Option<String>>,
    /// Keys whose records fail their checksum, and whether another node's copy may replace each.
    corrupt: Mutex<BTreeMap<String, bool>>,
    has_updated: AtomicBool,
    syncs: AtomicU64,
    /// When the oldest job that the writer has not finished was queued.
    busy_since: Mutex<Option<Instant>>,
    /// Last, so that its lock is held until the engine has closed.
    folder: Mutex<Option<Folder>>,
}

impl DiskStorage {
    /// Opens the node's folder under `data_dir`, or creates it. It blocks.
    pub fn open(config: &Config, settings: &DiskSettings, node: &str) -> Result<DiskStorage> {
        let folder = Folder::claim(config, settings, node)?;
        let engine = guarded(|| engine::open(settings.engine, folder.path())).map_err(|cause| {
            Error::Io(format!("cannot open {}: {cause}", folder.path().display()))
        })?;
        let storage = Self::on(engine, settings, config.ring.is_some())?;
        *storage.shared.folder.lock() = Some(folder);
        Ok(storage)
    }

    pub(super) fn on(
        engine: Box<dyn Engine>,
        settings: &DiskSettings,
        has_ring_index: bool,
    ) -> Result<DiskStorage> {
        let was_stopped_cleanly = guarded(|| engine.get(layout::STOPPED_CLEANLY))?.is_some();
        let shared = Arc::new(Shared {
            engine,
            cache: Cache::default(),
            failure: Mutex::default(),
            corrupt: Mutex::default(),
            has_updated: false.into(),
            syncs: 0.into(),
            busy_since: Mutex::default(),
            folder: Mutex::default(),
        });
        let (jobs, queue) = mpsc::channel();
        let mut writer = Writer::new(shared.clone(), settings.write_buffer, has_ring_index);
        writer.mark_running();
        let writer = thread::Builder::new().name("disk".into()).spawn(move || writer.run(queue));
        let writer =
            writer.map_err(|error| Error::Io(format!("cannot start a thread: {error}")))?;
        Ok(DiskStorage { shared, jobs, writer: Mutex::new(Some(writer)), was_stopped_cleanly })
    }

    /// Finishes all updates, syncs, and notes that the node stopped cleanly. It blocks.
    pub fn close(&self) {
        drop(self.submit(Task::Stop));
        let _ = self.writer.lock().take().map(thread::JoinHandle::join);
    }

    fn submit(&self, task: Task) -> Outcome<()> {
        let (reply, outcome) = oneshot::channel();
        let _ = self.jobs.send(Job { task, reply, queued: Instant::now() });
        Box::pin(async {
            outcome.await.unwrap_or_else(|_| Err(Error::Io("the storage is closed".into())))
        })
    }

    fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Shared) -> Result<T> + Send + 'static,
    ) -> Outcome<T> {
        let shared = self.shared.clone();
        let reading = tokio::task::spawn_blocking(move || guarded(|| read(&shared)));
        Box::pin(async { reading.await.unwrap_or_else(|cause| Err(Error::Io(cause.to_string()))) })
    }
}

impl Storage for DiskStorage {
    fn get(&self, key: &str) -> Outcome<Record> {
        if let Some(record) = self.shared.cache.get(key) {
            return Box::pin(std::future::ready(Ok(record)));
        }
        let key = key.to_owned();
        self.read(move |shared| shared.record(&key))
    }

    fn update(&self, key: &str, edit: Edit) -> Outcome<()> {
        self.submit(Task::Update(key.into(), edit))
    }

    fn scan(&self, index: &Index, from: Bound<&str>) -> Outcome<Page> {
        let (index, range) = (index.clone(), layout::range(index, from));
        self.read(move |shared| {
            let found = shared.engine.range(range)?.filter_map(|entry| {
                let read = entry.and_then(|(place, bytes)| {
                    let key = layout::key_at(&index, &place)?;
                    let bytes = if let Index::Keys = index {
                        Some(bytes)
                    } else {
                        shared.engine.get(&layout::record(&key))?
                    };
                    // One corrupt record must not hide the others. It is reported, and a get of it fails.
                    let record =
                        shared.decode(&key, bytes).ok().filter(|record| !record.is_empty());
                    Ok(record.map(|record| (key, record)))
                });
                read.transpose()
            });
            fill_page(found)
        })
    }

    fn flush(&self) -> Outcome<()> {
        self.submit(Task::Flush)
    }

    fn note(&self, name: &str) -> Outcome<Option<Vec<u8>>> {
        let (place, corrupt) =
            (layout::note(name), Error::Io(format!("the stored note `{name}` is corrupt")));
        self.read(move |shared| {
            shared
                .engine
                .get(&place)?
                .map(|bytes| layout::unsealed(&place, &bytes).map(Vec::from).ok_or(corrupt))
                .transpose()
        })
    }

    fn set_note(&self, name: &str, note: Vec<u8>) -> Outcome<()> {
        self.submit(Task::Note(name.into(), note))
    }

    fn condition(&self) -> Condition {
        let corrupt_records = self.shared.corrupt.lock().len() as u64;
        Condition {
            is_whole: self.was_stopped_cleanly && corrupt_records == 0,
            corrupt_records,
            syncs: self.shared.syncs.load(Relaxed),
        }
    }

    fn failure(&self) -> Option<String> {
        self.shared.failure.lock().clone()
    }

    fn busy_for(&self) -> Duration {
        self.shared.busy_since.lock().map_or(Duration::ZERO, |since| since.elapsed())
    }

    fn check_intact(&self, key: &str) -> Result<()> {
        if self.shared.corrupt.lock().contains_key(key) { Err(corrupt(key)) } else { Ok(()) }
    }
}

impl Shared {
    fn migrate_to(&self, format: u64) -> Result<()> {
        self.folder.lock().as_mut().map_or(Ok(()), |folder| folder.migrate_to(format))
    }

    fn record(&self, key: &str) -> Result<Record> {
        self.cache.get_or_read(key, || self.decode(key, self.engine.get(&layout::record(key))?))
    }

    fn decode(&self, key: &str, bytes: Option<Vec<u8>>) -> Result<Record> {
        let Some(bytes) = bytes else { return Ok(Record::default()) };
        layout::decode_record(key, &bytes).ok_or_else(|| {
            // One that the start finds was never counted, and holds no dot of this life. So it can
            // be treated as missing when a replica sends its copy.
            self.corrupt.lock().entry(key.into()).or_insert_with(|| {
                tracing::error!(key = %text::preview(key), "a stored record is corrupt");
                !self.has_updated.load(Relaxed)
            });
            corrupt(key)
        })
    }
}

fn corrupt(key: &str) -> Error {
    Error::Io(format!(
        "the stored record of `{}` is corrupt; after a restart of the node, a replica's copy replaces it",
        text::preview(key)
    ))
}

/// An engine may panic on a damaged file.
fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| {
        Err(Error::Io("the storage engine panicked; its files are damaged".into()))
    })
}
