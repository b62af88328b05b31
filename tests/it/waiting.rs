//! `dynamo status --wait`.

use dynamotest::{Processes, eventually};

use crate::{DYNAMO, shell::Shell};

#[tokio::test]
async fn it_returns_only_once_a_ring_has_all_members_and_all_copies() {
    let keys = [("mode", "ring"), ("partitions", "8"), ("gossip_interval", "100ms")];
    let mut cluster = Processes::start(DYNAMO, (3, 2, 2), &keys).await;
    let shell = Shell::at(cluster.config());
    cluster.kill(2);
    for key in 0..50 {
        cluster.put(0, &key.to_string(), "v").await;
    }
    let missing = format!("{} does not answer", cluster.node(2).address());
    shell.expect("status --wait --timeout 1s", 1, &missing);

    let mut waiting = shell.spawn("exec dynamo status --wait");
    eventually("it says why it waits", async || waiting.output().contains(&missing)).await;
    cluster.restart(2).await;
    eventually("it has returned", async || waiting.is_over()).await;
    assert!(waiting.exit_status().unwrap().success());
    assert_eq!(cluster.node(2).status().await.unwrap().keys, 50);
    assert_eq!(cluster.node(0).status().await.unwrap().pending, 0);
}

#[tokio::test]
async fn in_course_mode_it_waits_for_crashes_and_pending_versions() {
    let cluster = Processes::start(DYNAMO, (2, 1, 1), &[]).await;
    let shell = Shell::at(cluster.config());
    cluster.crash(1).await;
    shell.expect("status --wait --timeout 1s", 1, "node 1 is crashed");
    cluster.recover(1).await;
    cluster.put(0, "k", "v").await;
    shell.expect("status --wait --timeout 1s", 1, "which only a gossip moves");
    cluster.gossip(0).await;
    shell.expect("status --wait", 0, "up");
}
