//! Records that grow, and the migration of folders that the first release has written.

use std::{fs, ops::Bound, path::PathBuf, process::Command};

use tempfile::TempDir;

use super::{DiskStorage, layout};
use crate::{
    Config, Error, Result,
    causality::{Record, Version},
    encoding::Additions,
    storage::{Index, Page, Storage},
};

const ENGINES: [&str; 2] = ["fjall", "redb"];

struct Fixture {
    data_dir: TempDir,
    engine: &'static str,
}

impl Fixture {
    fn of_format_1(engine: &'static str) -> Fixture {
        let (data_dir, root) = (tempfile::tempdir().unwrap(), env!("CARGO_MANIFEST_DIR"));
        let archive = format!("{root}/tests/fixtures/format-1-{engine}-ring.tar.gz");
        let tar = Command::new("tar").args(["-xzf", &archive, "-C"]).arg(data_dir.path()).status();
        assert!(tar.unwrap().success());
        Fixture { data_dir, engine }
    }

    fn open(&self) -> Result<DiskStorage> {
        let (folder, engine) = (self.data_dir.path().display(), self.engine);
        let keys =
            format!("{}mode=ring\ndata_dir={folder}\nstorage={engine}", Config::new(4, 1, 1)?);
        let config: Config = keys.parse()?;
        DiskStorage::open(&config, config.disk.as_ref().unwrap(), "0")
    }

    /// Opens the folder, runs `work` on it, and returns all its records.
    async fn records_after(&self, work: impl AsyncFnOnce(&DiskStorage)) -> Page {
        let storage = self.open().unwrap();
        work(&storage).await;
        let records = storage.scan(&Index::Keys, Bound::Unbounded).await.unwrap();
        assert_eq!(storage.condition().corrupt_records, 0);
        storage.close();
        records
    }

    async fn records(&self) -> Page {
        self.records_after(async |_| {}).await
    }

    fn file(&self, name: &str) -> PathBuf {
        self.data_dir.path().join("node-0").join(name)
    }

    fn label(&self) -> String {
        fs::read_to_string(self.file("node.json")).unwrap()
    }
}

fn additions() -> Option<Box<Additions>> {
    Some(Box::new(Additions::from([("id".into(), "7".into())])))
}

async fn grow(storage: &DiskStorage) -> Result<()> {
    storage.update("plain", Box::new(|record| record.additions = additions())).await
}

fn in_format_2(label: &str) -> String {
    assert!(label.contains("\"format\": 1"), "{label}");
    label.replace("\"format\": 1", "\"format\": 2")
}

#[tokio::test]
async fn a_folder_keeps_format_1_until_a_record_grows() {
    for fixture in ENGINES.map(Fixture::of_format_1) {
        let label = fixture.label();
        let rewrite = async |storage: &DiskStorage| {
            storage.update("plain", Box::new(|record| record.owe(&"1".into()))).await.unwrap();
        };
        fixture.records_after(rewrite).await;
        assert_eq!(fixture.label(), label);

        let grow_and_stay_locked = async |storage: &DiskStorage| {
            grow(storage).await.unwrap();
            assert!(matches!(fixture.open(), Err(Error::Config(why)) if why.contains("in use")));
        };
        fixture.records_after(grow_and_stay_locked).await;
        assert_eq!(fixture.label(), in_format_2(&label));

        // A node that does not know an addition keeps it.
        let change = async |storage: &DiskStorage| {
            storage.update("plain", Box::new(|record| record.forget(&"1".into()))).await.unwrap();
        };
        fixture.records_after(change).await;
        let records = fixture.records().await;
        assert_eq!(
            records.iter().find(|(key, _)| key == "plain").unwrap().1.additions,
            additions()
        );
        assert_eq!(fixture.label(), in_format_2(&label));
    }
}

/// A migration creates the new label, writes it, renames it, and only then commits the record, which
/// an engine does whole or not at all. These are the files that a kill after each step leaves.
#[tokio::test]
async fn a_migration_that_is_killed_at_any_point_loses_nothing_and_is_finished_later() {
    for engine in ENGINES {
        let whole = Fixture::of_format_1(engine);
        let (before, label) = (whole.records().await, in_format_2(&whole.label()));
        let after = whole.records_after(async |storage| grow(storage).await.unwrap()).await;
        assert!(before.len() == 4 && before != after);
        for (file, text) in [
            ("node.json.new", ""),
            ("node.json.new", &label[..label.len() / 2]),
            ("node.json.new", &label[..]),
            ("node.json", &label[..]),
        ] {
            let killed = Fixture::of_format_1(engine);
            fs::write(killed.file(file), text).unwrap();
            assert_eq!(killed.records().await, before);
            killed.records_after(async |storage| grow(storage).await.unwrap()).await;
            assert_eq!((&killed.records().await, &killed.label()), (&after, &label));
        }
    }
}

#[tokio::test]
async fn no_grown_record_is_written_before_the_label() {
    for fixture in ENGINES.map(Fixture::of_format_1) {
        let (before, label) = (fixture.records().await, fixture.label());
        fs::create_dir(fixture.file("node.json.new")).unwrap();
        let fail_to_grow = async |storage: &DiskStorage| {
            assert!(grow(storage).await.unwrap_err().to_string().contains("cannot migrate"));
        };
        fixture.records_after(fail_to_grow).await;
        assert_eq!((fixture.records().await, fixture.label()), (before, label));
    }
}

async fn add_ids(storage: &DiskStorage, numbers: std::ops::Range<u64>) {
    let ids = numbers.map(|number| (format!("id={number:016x}"), number)).collect();
    let add = |record: &mut Record| record.merge(&Version::window(ids).into(), &[]);
    storage.update("plain", Box::new(add)).await.unwrap();
}

fn stored_ids(storage: &DiskStorage) -> Vec<(Vec<u8>, Vec<u8>)> {
    let all = (Bound::Included(b"i".into()), Bound::Excluded(b"j".into()));
    storage.shared.engine.range(all).unwrap().map(Result::unwrap).collect()
}

#[tokio::test]
async fn a_window_brings_format_4_and_its_entries_come_and_go_with_it() {
    for fixture in ENGINES.map(Fixture::of_format_1) {
        fixture.records_after(async |storage| add_ids(storage, 1..901).await).await;
        assert!(fixture.label().contains("\"format\": 4"));
        fixture.records_after(async |storage| add_ids(storage, 901..1101).await).await;

        let check_and_drop = async |storage: &DiskStorage| {
            let record = storage.get("plain").await.unwrap();
            assert!(record.has_value());
            assert!(record.window().unwrap().iter().map(|(_, number)| number).eq(101..1101));
            let stored = stored_ids(storage);
            let place = b"iplain\xffid=0000000000000065";
            assert_eq!(stored.len(), 1000);
            assert_eq!(stored[0], (place.into(), layout::sealed(place, vec![101])));
            storage.update("plain", Box::new(|it| *it = Record::default())).await.unwrap();
            assert_eq!(stored_ids(storage), []);
        };
        fixture.records_after(check_and_drop).await;
    }
}

#[tokio::test]
async fn a_damaged_id_makes_its_record_corrupt_until_a_copy_replaces_it() {
    for fixture in ENGINES.map(Fixture::of_format_1) {
        let storage = fixture.open().unwrap();
        let copy = storage.get("plain").await.unwrap();
        add_ids(&storage, 1..4).await;
        let (place, _) = stored_ids(&storage).remove(1);
        storage.shared.engine.commit([(place, Some(vec![0; 9]))].into(), true).unwrap();
        storage.close();
        drop(storage);

        let storage = fixture.open().unwrap();
        assert!(storage.get("plain").await.unwrap_err().to_string().contains("corrupt"));
        storage.update("plain", Box::new(|record| *record = copy)).await.unwrap();
        assert_eq!((stored_ids(&storage).len(), storage.condition().corrupt_records), (0, 0));
        storage.close();
    }
}

#[tokio::test]
async fn a_corrupt_record_that_is_mended_from_the_cache_keeps_its_whole_window() {
    let fixture = Fixture::of_format_1("fjall");
    let damage_and_write = async |storage: &DiskStorage| {
        add_ids(storage, 1..4).await;
        let (place, _) = stored_ids(storage).remove(1);
        storage.shared.engine.commit([(place, Some(vec![0; 9]))].into(), true).unwrap();
        storage.scan(&Index::Keys, Bound::Unbounded).await.unwrap();
        assert_eq!(storage.condition().corrupt_records, 1);
        add_ids(storage, 4..5).await;
        assert_eq!(stored_ids(storage).len(), 4);
    };
    fixture.records_after(damage_and_write).await;
}

#[tokio::test]
async fn a_read_that_a_commit_overtakes_gets_no_window_that_is_newer_than_its_record() {
    let fixture = Fixture::of_format_1("fjall");
    let overtake = async |storage: &DiskStorage| {
        let engine = &*storage.shared.engine;
        add_ids(storage, 1..4).await;
        let read_early = engine.get(&layout::record("plain")).unwrap().unwrap();
        grow(storage).await.unwrap();
        add_ids(storage, 4..5).await;
        let read = super::window::whole_record(engine, "plain", &read_early).unwrap();
        assert_eq!(read, Some(storage.get("plain").await.unwrap()));
    };
    fixture.records_after(overtake).await;
}

/// Folders hold exactly these bytes. Add to the list, and never change it.
#[test]
fn the_bytes_of_a_record_in_each_format() {
    let mut record = Record::default();
    record.merge(&Version::new("0:1".parse().unwrap(), Some("v".into())).into(), &["1".into()]);
    let format_1 = b"\x01\x01\x010\x01\x00\x01\x01v\x01\x011\x00";
    let format_2 = [&format_1[..], b"\x01\x02id\x017"].concat();
    let seal = |bytes: &[u8]| layout::sealed(b"rk", bytes.into());
    for (additions, bytes) in [(None, &format_1[..]), (additions(), &format_2)] {
        record.additions = additions;
        assert_eq!(layout::encode_record("k", &record), Some(seal(bytes)));
        assert_eq!(layout::decode_record("k", &seal(bytes)).as_ref(), Some(&record));
    }
    let endless_value = [&format_1[..7], b"\xfd", &[0x7f; 8]].concat();
    for junk in [&format_2[..format_2.len() - 1], &endless_value] {
        assert_eq!(layout::decode_record("k", &seal(junk)), None);
    }
}
