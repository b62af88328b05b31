//! Real nodes whose syncs are slow, or do not end.

use std::time::{Duration, Instant};

use dynamotest::{Processes, eventually};
use mydynamo::{Client, Quorum, Quorums};

use crate::{DYNAMO, clock, slow_disks::SlowDisks};

const ENGINES: [&str; 2] = ["fjall", "redb"];

async fn ring(disks: &SlowDisks, sizes: (usize, usize, usize), engine: &str) -> Processes {
    let keys = [("mode", "ring"), ("partitions", "4"), ("data_dir", "data"), ("storage", engine)];
    Processes::start(disks.binary(), sizes, &keys).await
}

async fn is_shown_alive(node: &str, by: &Client) -> bool {
    let members = by.status().await.unwrap().ring.unwrap().members;
    members.iter().any(|member| member.id == node && member.health == "alive")
}

/// If an engine synced in some other way, the tests that slow it would prove nothing.
#[tokio::test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
async fn a_put_waits_for_the_slowed_sync_of_either_engine() {
    let disks = SlowDisks::new(DYNAMO);
    let delay = Duration::from_millis(300);
    for engine in ENGINES {
        let cluster = ring(&disks, (1, 1, 1), engine).await;
        disks.set_delay(0, delay);
        let began = Instant::now();
        cluster.put(0, "k", "v").await;
        assert!(began.elapsed() >= delay, "{engine}");
        disks.set_delay(0, Duration::ZERO);
    }
}

async fn a_stalled_node_is_passed_over_and_recovers(engine: &str) {
    let disks = SlowDisks::new(DYNAMO);
    let cluster = ring(&disks, (3, 2, 2), engine).await;
    let disk_failure = async || cluster.node(0).status().await.unwrap().disk_failure;

    disks.set_delay(0, Duration::MAX);
    assert_eq!(cluster.node(0).put("early", &clock(""), "v").await.unwrap().acks, 2);
    eventually("it reports its disk", async || disk_failure().await.is_some()).await;
    for other in [1, 2] {
        let has_noticed = async || !is_shown_alive("0", cluster.node(other)).await;
        eventually("the others have noticed", has_noticed).await;
    }
    assert_eq!(cluster.node(0).put("late", &clock(""), "v").await.unwrap().acks, 2);
    cluster.assert_get(0, "late", &["v"]).await;

    disks.set_delay(0, Duration::ZERO);
    eventually("its disk is well", async || disk_failure().await.is_none()).await;
    for other in [1, 2] {
        eventually("it is alive", async || is_shown_alive("0", cluster.node(other)).await).await;
    }
    for key in ["early", "late"] {
        let has_it = async || {
            cluster.gossip(0).await;
            cluster.node(0).local(key).await.unwrap().entries.len() == 1
        };
        eventually("it has caught up", has_it).await;
    }
    let strict =
        cluster.node(1).with_quorums(Quorums { w: Some(Quorum::All), ..Quorums::default() });
    assert_eq!(strict.put("after", &clock(""), "v").await.unwrap().acks, 3);
}

#[tokio::test]
#[ignore = "slow"]
async fn a_stalled_fjall_is_passed_over_and_recovers() {
    a_stalled_node_is_passed_over_and_recovers("fjall").await;
}

#[tokio::test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
async fn a_stalled_redb_is_passed_over_and_recovers() {
    a_stalled_node_is_passed_over_and_recovers("redb").await;
}
