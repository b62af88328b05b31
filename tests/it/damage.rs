//! Real files of both engines, torn and damaged.

use std::{
    fs,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use dynamotest::{eventually, internal::Process};
use futures::future::join_all;
use mydynamo::{Client, Error, unstable::Ports};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use crate::{
    MIB, client, clock,
    shell::{Shell, copy_folder, stop},
};

const PAGE: usize = 4096;

struct Site {
    shell: Shell,
    ports: Ports,
}

impl Site {
    fn new(engine: &str, nodes: usize, more: &str) -> Site {
        let ports = Ports::reserve(nodes).unwrap();
        let ini = format!(
            "starting_port={}\ncluster_size={nodes}\nr=1\nw={nodes}\nstorage={engine}\ndata_dir=data\n{more}",
            ports.first()
        );
        Site { shell: Shell::with(&ini), ports }
    }

    fn node(&self) -> Client {
        client(self.ports.first())
    }

    async fn start(&self) -> Result<Process, String> {
        self.shell.try_to_start("exec dynamo serve --node 0").await
    }

    fn folder(&self) -> PathBuf {
        self.shell.path("data/node-0")
    }

    async fn put(&self, keys: std::ops::Range<usize>, bytes: usize) {
        let node = self.node();
        for key in keys {
            node.put(&key.to_string(), &clock(""), value(key, bytes)).await.unwrap();
        }
    }

    /// What node 0 itself holds: how many of the keys are missing, and how many give an error.
    async fn losses(&self, keys: usize, bytes: usize) -> (usize, usize) {
        let (node, mut missing, mut failing) = (self.node(), 0, 0);
        for key in 0..keys {
            match node.local(&key.to_string()).await {
                Ok(read) if read.entries.is_empty() => missing += 1,
                Ok(read) => assert!(
                    read.entries.iter().all(|e| e.value == value(key, bytes)),
                    "{key} is wrong"
                ),
                Err(Error::Io(_)) => failing += 1,
                Err(error) => panic!("{error}"),
            }
        }
        (missing, failing)
    }
}

/// It does not compress, so it can be found in a file.
fn value(key: usize, bytes: usize) -> Vec<u8> {
    let mut value = vec![0; bytes];
    Xoshiro256PlusPlus::seed_from_u64(key as u64).fill(&mut value[..]);
    value
}

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<PathBuf> =
        fs::read_dir(folder).unwrap().map(|file| file.unwrap().path()).collect();
    paths.sort();
    paths
        .into_iter()
        .flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] })
        .collect()
}

/// Without the zeros that an engine has reserved at its end.
fn written_part(file: &Path) -> Vec<u8> {
    let mut bytes = fs::read(file).unwrap();
    while bytes.ends_with(&[0; PAGE]) {
        bytes.truncate(bytes.len() - PAGE);
    }
    bytes
}

fn overwrite(file: &Path, at: usize, bytes: &[u8]) {
    use std::os::unix::fs::FileExt;
    fs::File::options().write(true).open(file).unwrap().write_all_at(bytes, at as u64).unwrap();
}

/// Zeros `length` bytes of a key's value, wherever the files have it.
fn damage_value(folder: &Path, key: usize, length: usize) {
    let (sample, mut is_found) = (value(key, 64), false);
    for file in files_in(folder) {
        let bytes = written_part(&file);
        for at in (0..bytes.len())
            .filter(|at| bytes[*at] == sample[0] && bytes[*at..].starts_with(&sample))
        {
            overwrite(&file, at + 8, &vec![0; length]);
            is_found = true;
        }
    }
    assert!(is_found);
}

#[tokio::test]
async fn a_torn_last_write_is_dropped_and_damage_before_it_is_not_passed_over() {
    let (site, bytes) = (Site::new("fjall", 1, ""), 3 * PAGE);
    let running = site.start().await.unwrap();
    site.put(0..10, bytes).await;
    drop(running);
    damage_value(&site.folder(), 9, PAGE);
    let running = site.start().await.unwrap();
    assert!(running.output().contains("as after a power cut"));
    assert_eq!(site.losses(10, bytes).await, (1, 0));
    drop(running);

    damage_value(&site.folder(), 3, 2);
    let refusal = site.start().await.err().unwrap();
    assert!(refusal.contains("has later writes behind the damage"), "{refusal}");
    site.shell.run(refusal.split('`').nth(1).unwrap(), 0, "saved 8 records").await;
    let _running = site.start().await.unwrap();
    assert_eq!(site.losses(10, bytes).await, (2, 0));
}

#[tokio::test]
async fn a_kill_at_any_point_of_the_first_start_does_no_harm() {
    for engine in ["fjall", "redb"] {
        // The kill comes once the folder has so many entries, or the node is ready.
        for entries in 1..=14 {
            let site = Site::new(engine, 1, "");
            let first = site.shell.spawn("exec dynamo serve");
            while count_entries(&site.folder()) < entries && !first.output().contains("ready") {}
            drop(first);
            let _running = site.start().await.unwrap();
            site.put(0..1, 10).await;
            assert_eq!(fs::metadata(site.folder()).unwrap().permissions().mode() & 0o777, 0o700);
        }
    }
}

fn count_entries(folder: &Path) -> usize {
    fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| 1 + count_entries(&entry.path()))
        .sum()
}

#[tokio::test]
async fn one_bad_record_holds_up_neither_hints_nor_repair() {
    let site = Site::new("redb", 2, "mode=ring\npartitions=1\ngossip_interval=off");
    let (running, other) = tokio::join!(site.start(), site.shell.serve("--node 1"));
    site.put(0..10, 100).await;
    stop(other).await;
    let alone =
        site.node().with_quorums(mydynamo::Quorums { w: "1".parse().ok(), ..Default::default() });
    for key in 10..300 {
        alone.put(&key.to_string(), &clock(""), value(key, 100)).await.unwrap();
    }
    stop(running.unwrap()).await;
    damage_value(&site.folder(), 5, 2);
    damage_value(&site.folder(), 15, 2);

    let running = site.start().await.unwrap();
    assert_eq!(site.node().status().await.unwrap().corrupt_records, 2);
    assert!(running.output().contains("a stored record is corrupt"));
    let _other = site.shell.serve("--node 1").await;
    let is_mended = async || {
        site.node().gossip().await.unwrap();
        site.losses(300, 100).await == (0, 1)
    };
    eventually("only the record without a copy is lost", is_mended).await;
    assert_eq!(client(site.ports.first() + 1).status().await.unwrap().keys, 299);
    assert_eq!(site.node().keys("", "", 1000).await.unwrap().keys.len(), 299);
}

#[tokio::test]
async fn salvage_keeps_the_old_files_and_the_others_refill_the_node() {
    for engine in ["fjall", "redb"] {
        let site = Site::new(engine, 2, "mode=ring\npartitions=4");
        let (running, _other) = tokio::join!(site.start(), site.shell.serve("--node 1"));
        site.put(0..20, 100).await;
        site.shell.expect("salvage --node 0", 3, "is in use");
        stop(running.unwrap()).await;
        let files = files_in(&site.folder());
        files.iter().for_each(|file| fs::write(file, "junk").unwrap());
        assert!(site.start().await.err().unwrap().contains("dynamo salvage"));
        let printed = site.shell.expect("salvage --node 0", 0, "not all could be read");
        assert!(printed.contains("has lost its label"), "{printed}");
        assert_eq!(files_in(&site.folder().join("damaged-1")).len(), files.len());
        let _running = site.start().await.unwrap();
        eventually("it has all keys", async || site.losses(20, 100).await == (0, 0)).await;
    }
}

#[tokio::test]
async fn one_bad_value_in_a_killed_redb_costs_one_key() {
    let site = Site::new("redb", 1, "");
    let running = site.start().await.unwrap();
    site.put(0..100, 500).await;
    site.put(100..101, 9 * PAGE).await;
    drop(running);
    damage_value(&site.folder(), 5, 2);
    damage_value(&site.folder(), 100, 2);
    site.shell.expect("salvage --node 0", 0, "saved 99 records");
    let _running = site.start().await.unwrap();
    assert_eq!(site.losses(101, 500).await, (2, 0));
}

/// A disk that changes a bit by itself leaves the file's time as it was.
fn damage_unnoticed(site: &Site, damage: impl FnOnce(&Path)) {
    let file = site.folder().join("data.redb");
    let changed = fs::metadata(&file).unwrap().modified().unwrap();
    damage(&file);
    fs::File::options().write(true).open(file).unwrap().set_modified(changed).unwrap();
}

#[tokio::test]
async fn a_listing_leaves_no_key_out_in_silence_if_the_index_is_damaged() {
    // The entry now names no key or another one, or only its own contents have changed.
    for (offset, bit, is_harmless) in [(5, 8, false), (7, 1, false), (10, 1, true)] {
        let site = Site::new("redb", 1, "");
        let running = site.start().await.unwrap();
        for key in ["key-110", "key-111", "key-200"] {
            site.node().put(key, &clock(""), "v").await.unwrap();
        }
        stop(running).await;
        damage_unnoticed(&site, |file| {
            let bytes = written_part(file);
            // A page of redb has all its keys, and then all its values.
            let (index, last): (&[u8], &[u8]) = (b"lkey-110lkey-111lkey-200", b"rkey-200s");
            let find =
                |text: &[u8], from| (from..bytes.len()).find(|at| bytes[*at..].starts_with(text));
            let mut next = find(index, 0);
            while let Some(at) = next {
                let start = if is_harmless {
                    find(last, at).map_or(at, |end| end + last.len())
                } else {
                    at
                };
                overwrite(file, start + offset, &[bytes[start + offset] ^ bit]);
                next = find(index, at + 1);
            }
        });
        let mut running = site.start().await.unwrap();
        if !is_harmless {
            assert!(matches!(site.node().keys("", "", 10).await, Err(Error::Io(_))));
            assert!(site.node().status().await.unwrap().disk_failure.unwrap().contains("salvage"));
            drop(running);
            site.shell.expect("salvage --node 0", 0, "saved 3 records");
            running = site.start().await.unwrap();
        }
        assert_eq!(site.node().keys("", "", 10).await.unwrap().keys.len(), 3);
        stop(running).await;
    }
}

#[tokio::test]
async fn without_its_summary_a_node_checks_every_record() {
    let site = Site::new("redb", 1, "");
    let running = site.start().await.unwrap();
    site.put(0..10, 100).await;
    stop(running).await;
    damage_unnoticed(&site, |_| damage_value(&site.folder(), 5, 2));
    fs::remove_file(site.folder().join("summary")).unwrap();
    let _running = site.start().await.unwrap();
    assert_eq!(site.node().status().await.unwrap().corrupt_records, 1);
}

#[tokio::test]
async fn damage_that_a_clean_start_does_not_look_for_is_found_by_the_first_read() {
    let site = Site::new("redb", 2, "mode=ring\npartitions=1\nanti_entropy_interval=100ms");
    let (running, _other) = tokio::join!(site.start(), site.shell.serve("--node 1"));
    site.put(0..10, 100).await;
    stop(running.unwrap()).await;
    damage_unnoticed(&site, |_| damage_value(&site.folder(), 5, 2));
    let running = site.start().await.unwrap();
    assert!(!running.output().contains("corrupt"));
    assert!(matches!(site.node().local("5").await, Err(Error::Io(_))));
    eventually("repair has replaced it", async || site.losses(10, 100).await == (0, 0)).await;
}

#[tokio::test]
async fn a_failure_in_fjalls_background_is_logged_with_its_cause() {
    let site = Site::new("fjall", 1, "");
    let running = site.start().await.unwrap();
    let tables = site.folder().join("fjall/keyspaces/1/tables");
    fs::remove_dir_all(&tables).unwrap();
    fs::write(tables, "a file where a folder was").unwrap();
    let (node, mut key) = (site.node(), 0);
    while node.put(&key.to_string(), &clock(""), vec![7; MIB]).await.is_ok() {
        key += 1;
    }
    let failure = node.status().await.unwrap().disk_failure.unwrap();
    assert!(
        failure.contains("Not a directory") && running.output().contains("fjall: "),
        "{failure}"
    );
}

/// `DAMAGE_ROUNDS` sets how many places of each engine are tried.
#[tokio::test]
#[ignore = "takes a minute"]
async fn no_damage_anywhere_gives_a_wrong_value_or_a_silent_loss() {
    let rounds = std::env::var("DAMAGE_ROUNDS").map_or(30, |rounds| rounds.parse().unwrap());
    join_all(["fjall", "redb"].map(|engine| damage_at_random(engine, rounds))).await;
}

async fn damage_at_random(engine: &str, rounds: u64) {
    const KEYS: usize = 200;
    const BYTES: usize = 500;
    let site = Site::new(engine, 1, "");
    let running = site.start().await.unwrap();
    site.put(0..KEYS / 2, BYTES).await;
    // So that fjall moves those keys into a table, and on to another journal.
    for _ in 0..if engine == "fjall" { 18 } else { 0 } {
        let read = site.node().get("filler").await.unwrap();
        site.node().put("filler", &read.context, value(KEYS, 4 * MIB)).await.unwrap();
    }
    site.put(KEYS / 2..KEYS, BYTES).await;
    stop(running).await;
    let intact = site.shell.path("intact");
    copy_folder(&site.folder(), &intact);

    let (mut harmless, mut reported, mut refused, mut lost) = (0, 0, 0, 0);
    for seed in 0..rounds {
        copy_folder(&intact, &site.folder());
        let what = damage_somewhere(&site.folder(), Xoshiro256PlusPlus::seed_from_u64(seed));
        let needs_salvage = match site.start().await {
            Err(refusal) => {
                assert!(refusal.contains("dynamo salvage"), "{engine}, {what}: {refusal}");
                refused += 1;
                true
            }
            Ok(running) => {
                let losses = site.losses(KEYS, BYTES).await;
                let status = site.node().status().await.unwrap();
                let is_reported = status.corrupt_records > 0
                    || status.disk_failure.is_some()
                    || running.output().contains("starts empty");
                assert!(
                    is_reported || losses == (0, 0),
                    "{engine}, {what}: {losses:?} {}",
                    running.output()
                );
                *if is_reported { &mut reported } else { &mut harmless } += 1;
                is_reported
            }
        };
        if needs_salvage {
            site.shell.run("dynamo salvage --node 0", 0, "saved").await;
            let _running = site.start().await.unwrap();
            let (missing, failing) = site.losses(KEYS, BYTES).await;
            assert_eq!(failing, 0, "{engine}, {what}");
            lost += missing;
        }
    }
    println!(
        "{engine}: {harmless} harmless, {reported} reported, {refused} refused; {lost} keys not saved"
    );
    assert!(reported + refused > 0);
}

/// Flips a bit, zeros a page or removes a file. Returns what it did.
fn damage_somewhere(folder: &Path, mut rng: Xoshiro256PlusPlus) -> String {
    let mut files = files_in(folder);
    files.retain(|file| !file.ends_with("node.json") && !written_part(file).is_empty());
    let file = &files[rng.random_range(0..files.len())];
    let bytes = written_part(file);
    let at = rng.random_range(0..bytes.len());
    let kind = ["flip", "flip", "flip", "zero", "zero", "remove"][rng.random_range(0..6)];
    match kind {
        "flip" => overwrite(file, at, &[bytes[at] ^ 1 << rng.random_range(0..8)]),
        "zero" => {
            overwrite(file, at / PAGE * PAGE, &vec![0; PAGE.min(bytes.len() - at / PAGE * PAGE)])
        }
        _ => fs::remove_file(file).unwrap(),
    }
    format!("{kind} at {at} of {}", file.strip_prefix(folder).unwrap().display())
}
