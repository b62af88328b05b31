//! One suite that every storage must pass, and what only a disk can get wrong.

use std::{
    ops::Bound::{self, Excluded, Included, Unbounded},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
};

use dynamotest::eventually;
use futures::future::try_join_all;
use parking_lot::Mutex;
use tempfile::TempDir;

use super::{
    disk::{
        engine::{Engine, Entries, Range, Writes},
        watermark::{Ledger, Watermark},
    },
    *,
};
use crate::{
    Config,
    causality::{Version, Versions},
    placement::position,
};

fn config(folder: &TempDir, keys: &str) -> Config {
    format!(
        "{}mode=ring\ndata_dir={}\n{keys}",
        Config::new(1, 1, 1).unwrap(),
        folder.path().display()
    )
    .parse()
    .unwrap()
}

fn open(folder: &TempDir, keys: &str) -> DiskStorage {
    let config = config(folder, keys);
    DiskStorage::open(&config, config.disk.as_ref().unwrap(), "0").unwrap()
}

/// Writes the key's next version, which replaces the last.
fn overwrite(storage: &dyn Storage, key: &str, size: usize, pending: &[&str]) -> Outcome<()> {
    let pending: Vec<NodeId> = pending.iter().map(|node| (*node).into()).collect();
    let edit = move |record: &mut Record| {
        let mut clock = record.versions().context();
        clock.increment("0");
        record.merge(
            &Versions::from(Version { clock, dot: None, value: Some(vec![7; size].into()) }),
            &pending,
        );
    };
    storage.update(key, Box::new(edit))
}

async fn counter(storage: &dyn Storage, key: &str) -> u64 {
    storage.get(key).await.unwrap().versions().context().get("0")
}

async fn page(storage: &dyn Storage, index: Index, from: Bound<&str>) -> Vec<String> {
    storage.scan(&index, from).await.unwrap().into_iter().map(|(key, _)| key).collect()
}

async fn complies(storage: &dyn Storage) {
    assert!(storage.get("missing").await.unwrap().is_empty());
    // Updates are atomic and in order, also those that nobody waits for.
    (0..50).for_each(|_| drop(overwrite(storage, "b", 1, &["1"])));
    try_join_all((0..50).map(|_| overwrite(storage, "b", 1, &["1", "10"]))).await.unwrap();
    assert_eq!(counter(storage, "b").await, 100);

    let long = "z".repeat(limits::KEY_BYTES);
    let mut keys = vec!["\0", "a", "a\0", "b", &long, "é", "\u{10FFFF}"];
    try_join_all(
        keys.iter().filter(|key| **key != "b").map(|key| overwrite(storage, key, 1, &["10"])),
    )
    .await
    .unwrap();
    assert_eq!(page(storage, Index::Keys, Unbounded).await, keys);
    assert_eq!(page(storage, Index::Keys, Included("a")).await, keys[1..]);
    assert_eq!(page(storage, Index::PendingFor("10".into()), Excluded("a")).await, keys[2..]);
    assert_eq!(page(storage, Index::PendingFor("1".into()), Unbounded).await, ["b"]);

    keys.sort_by_key(|key| position(key));
    let ring = |last: &str| Index::Ring { last: position(last) };
    assert_eq!(
        page(storage, ring(keys[4]), Excluded(&ring_start(position(keys[1])))).await,
        keys[1..=4]
    );
    assert_eq!(
        page(storage, Index::Ring { last: u64::MAX }, Excluded(&ring_place(keys[1]))).await,
        keys[2..]
    );
    assert_eq!(page(storage, ring(keys[1]), Excluded(&ring_place(keys[5]))).await, [""; 0]);

    // An emptied record leaves every index.
    storage.update("b", Box::new(|record| *record = Record::default())).await.unwrap();
    for index in [Index::Keys, Index::PendingFor("10".into()), Index::Ring { last: u64::MAX }] {
        assert_eq!(page(storage, index, Unbounded).await.len(), keys.len() - 1);
    }

    // A page is bounded in records and in bytes.
    try_join_all((0..300).map(|n| overwrite(storage, &format!("m{n}"), 1, &[]))).await.unwrap();
    try_join_all((0..3).map(|n| overwrite(storage, &format!("big{n}"), limits::MIB / 2, &[])))
        .await
        .unwrap();
    assert_eq!(page(storage, Index::Keys, Included("m")).await.len(), PAGE_RECORDS);
    assert_eq!(page(storage, Index::Keys, Included("big")).await.len(), 2);

    drop(storage.set_metadata("name", b"data".into()));
    storage.flush().await.unwrap();
    assert_eq!(
        (storage.metadata("name").await, storage.metadata("other").await),
        (Ok(Some(b"data".into())), Ok(None))
    );
}

#[tokio::test]
async fn memory_complies() {
    complies(&MemoryStorage::new(true)).await;
}

#[tokio::test]
async fn both_engines_comply_and_keep_everything_over_a_stop() {
    for keys in ["storage=fjall", "storage=redb", "storage=fjall\nsync=1h", "storage=redb\nsync=1h"]
    {
        let folder = tempfile::tempdir().unwrap();
        let storage = open(&folder, keys);
        complies(&storage).await;
        drop(overwrite(&storage, "last", 1, &["2"]));
        storage.close();
        drop(storage);
        let storage = open(&folder, keys);
        assert!(storage.condition().is_whole);
        assert_eq!(page(&storage, Index::PendingFor("2".into()), Unbounded).await, ["last"]);
        storage.close();
    }
}

/// An engine whose disk the test can look at and break.
#[derive(Clone, Default)]
struct Fake(Arc<FakeDisk>);

#[derive(Default)]
struct FakeDisk {
    written: Mutex<Writes>,
    synced: Mutex<Writes>,
    fails_to_sync: AtomicBool,
    hangs: AtomicBool,
}

impl Engine for Fake {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.0.written.lock().get(key).cloned().flatten())
    }

    fn range(&self, range: Range) -> Result<Entries> {
        let written = self.0.written.lock();
        let entries: Vec<_> = written
            .range(range)
            .filter_map(|(key, value)| Some(Ok((key.clone(), value.clone()?))))
            .collect();
        Ok(Box::new(entries.into_iter()))
    }

    fn commit(&self, writes: Writes, is_synced: bool) -> Result<()> {
        while self.0.hangs.load(SeqCst) {
            std::thread::sleep(Duration::from_millis(1));
        }
        let mut written = self.0.written.lock();
        written.extend(writes);
        if is_synced && self.0.fails_to_sync.load(SeqCst) {
            return Err(crate::Error::Io("no space left".into()));
        } else if is_synced {
            self.0.synced.lock().clone_from(&written);
        }
        Ok(())
    }
}

impl Fake {
    fn open(&self, keys: &str) -> DiskStorage {
        let folder = tempfile::tempdir().unwrap();
        let settings = config(&folder, keys).disk.unwrap();
        let last_commit = Watermark::default().check(self).unwrap();
        let ledger = Ledger::open(folder.path(), Watermark::default(), last_commit).unwrap();
        DiskStorage::on(Box::new(self.clone()), ledger, &settings, "0", true).unwrap()
    }

    fn has_synced(&self, key: &str) -> bool {
        self.0.synced.lock().contains_key(format!("r{key}").as_bytes())
    }
}

#[tokio::test]
async fn a_reply_follows_its_sync_and_waiting_updates_share_one() {
    let disk = Fake::default();
    let storage = disk.open("");
    let before = storage.condition().syncs;
    let updates: Vec<_> = {
        let _busy = disk.0.written.lock();
        (0..100).map(|n| overwrite(&storage, &n.to_string(), 1, &[])).collect()
    };
    for (n, update) in updates.into_iter().enumerate() {
        update.await.unwrap();
        assert!(disk.has_synced(&n.to_string()));
    }
    assert_eq!(storage.condition().syncs - before, 1);
}

#[tokio::test]
async fn a_disk_is_busy_for_as_long_as_its_oldest_write_has_waited() {
    let disk = Fake::default();
    let storage = disk.open("");
    assert_eq!(storage.busy_for(), Duration::ZERO);
    disk.0.hangs.store(true, SeqCst);
    let first = overwrite(&storage, "first", 1, &[]);
    let long = Duration::from_millis(20);
    eventually("the write has waited", async || storage.busy_for() >= long).await;
    let second = overwrite(&storage, "second", 1, &[]);
    assert!(storage.busy_for() >= long);
    disk.0.hangs.store(false, SeqCst);
    try_join_all([first, second]).await.unwrap();
    eventually("it is idle", async || storage.busy_for().is_zero()).await;
}

#[tokio::test]
async fn the_write_buffer_syncs_at_a_flush_or_when_its_time_is_up() {
    let disk = Fake::default();
    let storage = disk.open("sync=1h");
    overwrite(&storage, "k", 1, &[]).await.unwrap();
    assert!(!disk.has_synced("k"));
    storage.flush().await.unwrap();
    assert!(disk.has_synced("k"));

    let storage = disk.open("sync=5ms");
    overwrite(&storage, "later", 1, &[]).await.unwrap();
    eventually("it is synced", async || disk.has_synced("later")).await;
}

#[tokio::test]
async fn after_a_failed_sync_nothing_is_acknowledged_even_if_the_disk_recovers() {
    let disk = Fake::default();
    let storage = disk.open("");
    disk.0.fails_to_sync.store(true, SeqCst);
    assert!(overwrite(&storage, "k", 1, &[]).await.is_err());
    disk.0.fails_to_sync.store(false, SeqCst);
    assert!(storage.update("k", Box::new(|_| {})).await.is_err() && storage.flush().await.is_err());
    assert_eq!(storage.failure().unwrap(), "no space left");
    storage.close();
    assert!(!disk.open("").condition().is_whole);
}

#[tokio::test]
async fn a_corrupt_record_is_an_error_until_a_copy_replaces_it() {
    let disk = Fake::default();
    let storage = disk.open("");
    // Too large for the cache, which would go on giving the right value.
    overwrite(&storage, "bad", 17 << 20, &[]).await.unwrap();
    overwrite(&storage, "good", 20, &[]).await.unwrap();
    disk.0.written.lock().get_mut(&b"rbad"[..]).unwrap().as_mut().unwrap()[15] ^= 1;
    assert!(storage.get("bad").await.unwrap_err().to_string().contains("corrupt"));
    // A copy replaces it, but this incarnation may have stamped a write that the copy lacks.
    overwrite(&storage, "bad", 17 << 20, &[]).await.unwrap();
    assert!(storage.check_intact("bad").is_err() && storage.condition().corrupt_records == 0);
    storage.close();

    disk.0.written.lock().get_mut(&b"rbad"[..]).unwrap().as_mut().unwrap()[15] ^= 1;
    let storage = disk.open("");
    assert_eq!(page(&storage, Index::Keys, Unbounded).await, ["good"]);
    assert!(storage.check_intact("bad").is_err() && !storage.condition().is_whole);
    overwrite(&storage, "bad", 1, &[]).await.unwrap();
    assert_eq!((counter(&storage, "bad").await, storage.condition().corrupt_records), (1, 0));
}

#[test]
fn the_loss_of_any_commits_is_noticed() {
    const COMMITS: u32 = 6;
    let folder = tempfile::tempdir().unwrap();
    // Each bit says whether one commit survives.
    for survivors in 0..1u32 << COMMITS {
        let disk = Fake::default();
        let mut ledger = Ledger::open(folder.path(), Watermark::default(), 0).unwrap();
        for commit in 0..COMMITS {
            let mut writes = Writes::new();
            ledger.stamp(&mut writes);
            if survivors & 1 << commit != 0 {
                disk.commit(writes, true).unwrap();
            }
            ledger.acknowledge(true).unwrap();
        }
        let verdict = Watermark::read(folder.path()).unwrap().unwrap().check(&disk);
        assert_eq!(verdict.is_ok(), survivors.count_ones() == COMMITS, "{survivors:b}");
    }
}
