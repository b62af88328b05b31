//! Tombstones that go, and disk space that comes back.

use std::{fs, os::unix::fs::MetadataExt, path::Path};

use dynamotest::{Processes, eventually};
use rand::RngExt;

use crate::{
    DYNAMO, MIB, clock,
    http::send,
    shell::{Shell, copy_folder},
};

const REAPING: &[(&str, &str)] = &[
    ("mode", "ring"),
    ("partitions", "4"),
    ("gossip_interval", "100ms"),
    ("anti_entropy_interval", "500ms"),
    ("data_dir", "data"),
    ("tombstone_lifetime", "200ms"),
];

async fn tombstones(cluster: &Processes, nodes: usize) -> u64 {
    let mut count = 0;
    for node in 0..nodes {
        count += cluster.node(node).status().await.unwrap().tombstones;
    }
    count
}

#[tokio::test]
async fn a_member_that_is_away_holds_reaping_up_and_a_backup_from_before_is_refused() {
    let mut cluster = Processes::start(DYNAMO, (3, 2, 3), REAPING).await;
    let shell = Shell::at(cluster.config());
    let folder = cluster.config_file().with_file_name("data/node-2");
    cluster.put(0, "kept", "v").await;
    cluster.put(0, "deleted", "v").await;
    cluster.kill(2);
    copy_folder(&folder, &shell.path("backup"));
    shell.expect("delete deleted -w 2", 0, "ok");
    let waits =
        async || cluster.node(0).status().await.unwrap().ring.unwrap().reaping_waits_for == ["2"];
    eventually("node 0 waits for node 2", waits).await;
    shell.expect("status --node 0", 0, "keeps tombstones for node 2");
    let metrics =
        String::from_utf8(send(cluster.node(0).address(), "GET /metrics", b"").body).unwrap();
    assert!(
        metrics.contains("dynamo_reaping_waits_for 1") && metrics.contains("dynamo_tombstones 1")
    );

    cluster.restart(2).await;
    eventually("the tombstone has gone", async || tombstones(&cluster, 3).await == 0).await;
    cluster.assert_copies("deleted", &[]).await;

    cluster.kill(2);
    copy_folder(&shell.path("backup"), &folder);
    let arguments = format!("{} --node 2", cluster.config_file().display());
    shell.refuses(&arguments, "start the node with an empty folder").await;
    // Alone it cannot know, until it meets a member.
    cluster.kill(0);
    cluster.kill(1);
    cluster.restart(2).await;
    cluster.restart(0).await;
    cluster.restart(1).await;
    eventually("it stops serving", async || cluster.node(2).local("deleted").await.is_err()).await;
    shell.expect("status --node 2", 0, "outdated: start it with an empty folder");
    cluster.kill(2);
    fs::remove_dir_all(folder).unwrap();
    cluster.restart(2).await;
    eventually("it has filled", async || cluster.holders("kept").await == [0, 1, 2]).await;
    cluster.assert_copies("deleted", &[]).await;
    cluster.put(2, "deleted", "again").await;
    cluster.assert_get(0, "deleted", &["again"]).await;
}

/// What the files take, without their holes.
fn mib_in(path: &Path) -> u64 {
    fn bytes_in(path: &Path) -> u64 {
        let below =
            fs::read_dir(path).into_iter().flatten().flatten().map(|file| bytes_in(&file.path()));
        below.sum::<u64>() + fs::metadata(path).map_or(0, |about| about.blocks() * 512)
    }
    bytes_in(path) >> 20
}

#[tokio::test]
#[ignore = "writes 400 MiB"]
async fn space_comes_back_at_once_or_in_the_background() {
    for (engine, constant) in [("fjall", 80), ("redb", 8)] {
        let node =
            Processes::start(DYNAMO, (1, 1, 1), &[("data_dir", "data"), ("storage", engine)]).await;
        let (shell, data) = (Shell::at(node.config()), node.config_file().with_file_name("data"));
        let mut value = vec![0; MIB];
        rand::rng().fill(&mut value[..]);
        node.put(0, "kept", "v").await;
        for is_asked in [true, false] {
            let mut contexts = Vec::new();
            for key in (0..200).map(|key| format!("{is_asked}{key}")) {
                contexts
                    .push((node.node(0).put(&key, &clock(""), &value).await.unwrap().context, key));
            }
            assert!(mib_in(&data) >= 200);
            for (context, key) in contexts {
                node.node(0).delete(&key, &context).await.unwrap();
            }
            if is_asked {
                shell.expect("compact", 0, "is compacted");
                assert!(mib_in(&data) <= constant, "{engine}: {} MiB", mib_in(&data));
            }
            eventually("the space is back", async || mib_in(&data) <= constant + 32).await;
            println!("{engine}, asked: {is_asked}: {} MiB are left", mib_in(&data));
        }
        node.assert_get(0, "kept", &["v"]).await;
    }
}
