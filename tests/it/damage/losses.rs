//! A store that lacks acknowledged writes is never taken for a whole or an empty one.

use std::{
    fs,
    path::{Path, PathBuf},
};

use dynamotest::eventually;
use futures::future::join_all;

use super::{
    PAGE, Site, cut, damage_value, files_in, make_unreadable, overwrite, remove, value,
    written_part,
};
use crate::{
    http::send,
    shell::{copy_folder, stop},
};

const KEYS: usize = 59;
const BYTES: usize = 100;
const LOST: &str = "has lost writes that the node had acknowledged";

async fn killed(engine: &str, more: &str) -> Site {
    let site = Site::new(engine, 1, more);
    let _running = site.start().await.unwrap();
    site.put(0..KEYS, BYTES).await;
    site
}

fn journal(site: &Site) -> PathBuf {
    site.folder().join("fjall/0.jnl")
}

/// The folder's files with their contents, but for the summary, which only speeds a start up.
fn contents_of(folder: &Path) -> Vec<(PathBuf, Option<u64>)> {
    let hash = |file: &Path| fs::read(file).ok().map(|bytes| xxhash_rust::xxh3::xxh3_64(&bytes));
    let files = files_in(folder).into_iter().filter(|file| !file.ends_with("summary"));
    files.map(|file| (file.clone(), hash(&file))).collect()
}

async fn assert_refused_and_unchanged(site: &Site, cause: &str) {
    let before = contents_of(&site.folder());
    // A service manager tries again, and the first try must not have hidden the loss.
    for _ in 0..2 {
        let refusal = site.start().await.err().expect(cause);
        assert!(refusal.contains(cause) && refusal.contains("dynamo salvage"), "{refusal}");
    }
    assert_eq!(contents_of(&site.folder()), before);
}

#[tokio::test]
async fn a_table_folder_that_cannot_be_found_is_no_empty_store() {
    for name in ["fjall/keyspaces/1/tables", "fjall/keyspaces/1", "fjall/keyspaces", "fjall"] {
        let site = Site::new("fjall", 1, "");
        let running = site.start().await.unwrap();
        site.put(0..KEYS, BYTES).await;
        stop(running).await;
        let (folder, away) = (site.folder().join(name), site.shell.path("away"));
        fs::rename(&folder, &away).unwrap();
        assert_refused_and_unchanged(&site, "").await;
        fs::write(&folder, "").unwrap();
        make_unreadable(&folder);
        assert_refused_and_unchanged(&site, "").await;

        remove(&folder);
        fs::rename(&away, &folder).unwrap();
        let _running = site.start().await.unwrap();
        assert_eq!(site.losses(KEYS, BYTES).await, (0, 0), "{name}");
    }
}

#[tokio::test]
async fn a_journal_that_lacks_acknowledged_writes_is_refused() {
    let site = killed("fjall", "").await;
    let (intact, length) = (site.shell.path("intact"), written_part(&journal(&site)).len());
    let end = written_part(&journal(&site)).iter().rposition(|byte| *byte != 0).unwrap() + 1;
    copy_folder(&site.folder(), &intact);
    let damages: [&dyn Fn(); 5] = [
        &|| overwrite(&journal(&site), end - PAGE, &value(0, PAGE)),
        &|| overwrite(&journal(&site), 0, &vec![0; length]),
        &|| overwrite(&journal(&site), end - 1, &[0]),
        &|| cut(&journal(&site), end / 2),
        &|| cut(&journal(&site), 0),
    ];
    for damage in damages {
        copy_folder(&intact, &site.folder());
        damage();
        assert_refused_and_unchanged(&site, LOST).await;
    }
    // An entry of a kind that no release of fjall has yet.
    copy_folder(&intact, &site.folder());
    overwrite(&journal(&site), 0, &[9]);
    assert_refused_and_unchanged(&site, "has later writes behind the damage").await;
}

#[tokio::test]
async fn a_write_that_was_torn_before_its_reply_is_set_aside() {
    let (site, bytes) = (Site::new("fjall", 1, ""), 3 * PAGE);
    let (running, watermark) = (site.start().await.unwrap(), site.folder().join("watermark"));
    site.put(0..9, bytes).await;
    let before_the_last = fs::read(&watermark).unwrap();
    site.put(9..10, bytes).await;
    drop(running);
    damage_value(&site.folder(), 9, PAGE);
    assert_refused_and_unchanged(&site, LOST).await;

    fs::write(watermark, before_the_last).unwrap();
    let running = site.start().await.unwrap();
    assert!(running.output().contains("as after a power cut"));
    assert!(site.folder().join("fjall/0.torn").exists());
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
async fn a_store_that_is_missing_or_an_older_copy_is_refused() {
    for (engine, store) in [("fjall", "fjall"), ("redb", "data.redb")] {
        let site = killed(engine, "").await;
        let (store, older) = (site.folder().join(store), site.shell.path("older"));
        copy_folder(&store, &older);
        let running = site.start().await.unwrap();
        site.put(KEYS..KEYS + 1, BYTES).await;
        stop(running).await;
        remove(&store);
        assert_refused_and_unchanged(&site, "is missing").await;
        fs::rename(older, store).unwrap();
        assert_refused_and_unchanged(&site, LOST).await;
        site.shell.expect("salvage --node 0", 0, LOST);
    }
}

#[tokio::test]
async fn a_node_that_cannot_be_sure_says_so_and_one_that_is_sure_is_quiet() {
    for engine in ["fjall", "redb"] {
        let site = killed(engine, "").await;
        for was_killed in [true, false] {
            let log = stop(site.start().await.unwrap()).await;
            assert!(!log.contains("WARN"), "{log}");
            assert_eq!(log.contains("was not stopped cleanly"), was_killed);
        }
        remove(&site.folder().join("watermark"));
        assert!(stop(site.start().await.unwrap()).await.contains("has lost its watermark"));
        remove(&site.folder());
        assert!(stop(site.start().await.unwrap()).await.contains("is its disk mounted?"));
    }
    let site = killed("redb", "sync=1h").await;
    assert!(site.start().await.unwrap().output().contains("acknowledged and not yet synced"));
}

#[tokio::test]
#[ignore = "slow"]
async fn restarts_without_folders_that_each_wait_for_ready_lose_nothing() {
    const KEYS: usize = 300;
    let site = Site::new("redb", 3, "mode=ring\npartitions=16");
    let mut running =
        join_all((0..3).map(async |node| site.shell.serve(&format!("--node {node}")).await)).await;
    site.put(0..KEYS, BYTES).await;
    for node in 0..3 {
        stop(running.remove(0)).await;
        remove(&site.shell.path(&format!("data/node-{node}")));
        running.push(site.shell.serve(&format!("--node {node}")).await);
        let client = crate::client(site.ports.first() + node);
        eventually("it is ready", async || send(client.address(), "GET /ready", b"").status == 200)
            .await;
        assert_eq!(client.status().await.unwrap().keys, KEYS as u64);
        assert!(running[2].output().contains("restart no other node"), "{}", running[2].output());
    }
    assert_eq!(site.losses(KEYS, BYTES).await, (0, 0));
}
