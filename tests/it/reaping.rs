//! Tombstones that go, in a ring of real processes.

use std::fs;

use dynamotest::{Processes, eventually};
use mydynamo::WriteId;

use crate::{
    DYNAMO, clock,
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
    assert_eq!(cluster.node(2).inspect("deleted").await.unwrap()[0].value, Some("v".into()));
    cluster.kill(2);
    fs::remove_dir_all(folder).unwrap();
    cluster.restart(2).await;
    eventually("it has filled", async || cluster.holders("kept").await == [0, 1, 2]).await;
    cluster.assert_copies("deleted", &[]).await;
    cluster.put(2, "deleted", "again").await;
    cluster.assert_get(0, "deleted", &["again"]).await;
}

#[tokio::test]
async fn a_member_without_a_lifetime_holds_reaping_up() {
    let mut cluster = Processes::start(DYNAMO, (2, 2, 2), REAPING).await;
    let ini = cluster.config().to_string();
    let without: Vec<&str> =
        ini.lines().filter(|line| !line.contains("tombstone_lifetime")).collect();
    fs::write(cluster.config_file(), without.join("\n")).unwrap();
    cluster.restart(1).await;
    cluster.node(0).delete("k", &cluster.put(0, "k", "v").await).await.unwrap();
    let waits =
        async || cluster.node(0).status().await.unwrap().ring.unwrap().reaping_waits_for == ["1"];
    eventually("node 0 waits for node 1", waits).await;
    // Each look at the tombstones syncs once, and four of them make a lifetime.
    let syncs = async || cluster.node(0).status().await.unwrap().disk_syncs;
    let later = syncs().await + 20;
    eventually("several lifetimes have passed", async || syncs().await > later).await;
    assert_eq!(tombstones(&cluster, 2).await, 2);

    fs::write(cluster.config_file(), ini).unwrap();
    cluster.restart(1).await;
    eventually("the tombstone has gone", async || tombstones(&cluster, 2).await == 0).await;
}

#[tokio::test]
async fn a_put_that_is_sent_again_after_its_tombstone_has_gone_is_a_new_write() {
    let (cluster, id) = (Processes::start(DYNAMO, (2, 2, 2), REAPING).await, WriteId::new("once"));
    let put = async || cluster.node(0).put_once("k", &clock(""), "v", &id).await.unwrap().context;
    cluster.node(0).delete("k", &put().await).await.unwrap();
    eventually("the tombstone has gone", async || tombstones(&cluster, 2).await == 0).await;
    put().await;
    cluster.assert_get(1, "k", &["v"]).await;
}

#[tokio::test]
async fn an_outdated_store_is_refused_after_a_salvage_and_taken_by_a_restore() {
    let mut cluster = Processes::start(DYNAMO, (2, 2, 2), REAPING).await;
    let (shell, file) = (Shell::at(cluster.config()), cluster.config_file());
    let folder = file.with_file_name("data/node-1");
    let context = cluster.put(0, "k", "v").await;
    cluster.kill(1);
    copy_folder(&folder, &shell.path("backup"));
    cluster.restart(1).await;
    cluster.node(0).delete("k", &context).await.unwrap();
    eventually("the tombstone has gone", async || tombstones(&cluster, 2).await == 0).await;
    cluster.kill(1);
    copy_folder(&shell.path("backup"), &folder);

    shell.expect(&format!("salvage --config {} --node 1", file.display()), 0, "saved 1 record");
    shell
        .refuses(&format!("{} --node 1", file.display()), "start the node with an empty folder")
        .await;

    cluster.kill(0);
    fs::write(&file, format!("{}cluster_name=copy", cluster.config())).unwrap();
    shell.expect(&format!("restore --config {}", file.display()), 0, "");
    for node in 0..2 {
        cluster.restart(node).await;
    }
    eventually("the deleted key is back", async || cluster.holders("k").await == [0, 1]).await;
}
