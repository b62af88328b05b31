//! Damage to single records and to the index, and what salvage and repair get back.

use std::{fs, os::unix::fs::PermissionsExt, path::Path};

use dynamotest::eventually;
use mydynamo::Error;

use super::{PAGE, Site, damage_value, files_in, overwrite, value, written_part};
use crate::{MIB, client, clock, shell::stop};

#[tokio::test]
#[ignore = "slow"]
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
#[ignore = "slow"]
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
            // A page of redb has all its keys, which end with two stamps, and then all its values.
            const STAMPS: usize = 2 * 9;
            let (index, last): (&[u8], &[u8]) = (b"lkey-110lkey-111lkey-200", b"rkey-200s");
            let find =
                |text: &[u8], from| (from..bytes.len()).find(|at| bytes[*at..].starts_with(text));
            let mut next = find(index, 0);
            while let Some(at) = next {
                let start = if is_harmless {
                    find(last, at).map_or(at, |end| end + last.len() + STAMPS)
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
    site.shell.expect("status --wait --timeout 1s", 1, "has 1 corrupt records");
    site.shell.expect("dump all", 1, "it has corrupt records");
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

#[tokio::test]
async fn a_salvage_that_fails_or_is_killed_leaves_the_folder_as_it_was() {
    for engine in ["fjall", "redb"] {
        let site = Site::new(engine, 1, "");
        let running = site.start().await.unwrap();
        site.put(0..6, MIB).await;
        stop(running).await;
        // Files of 2 MiB at most stand for a full disk.
        let limited = "trap '' XFSZ; ulimit -f 2048; dynamo salvage --node 0";
        site.shell.run(limited, 1, "nothing is salvaged").await;
        let (entries, mut salvage) =
            (count_entries(&site.folder()), site.shell.spawn("exec dynamo salvage --node 0"));
        while count_entries(&site.folder()) < entries + 4 && !salvage.is_over() {}
        drop(salvage);

        let running = site.start().await.unwrap();
        assert_eq!(site.losses(6, MIB).await, (0, 0));
        stop(running).await;
        site.shell.expect("salvage --node 0", 0, "saved 6 records");
        assert!(!site.folder().join("salvage.partial").exists());
    }
}
