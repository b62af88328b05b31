//! Pending lists, and how gossip, crashes, restarts and preference lists change them.

use dynamotest::{TestCluster, eventually};
use mydynamo::{Error, Peer};

use crate::clock;

/// For each peer, what a gossip sent and what is still pending.
async fn gossip(cluster: &TestCluster, node: usize) -> Vec<(u64, u64)> {
    cluster.gossip(node).await.peers.iter().map(|peer| (peer.sent, peer.pending)).collect()
}

#[tokio::test]
async fn gossip_sends_each_live_version_once() {
    let cluster = TestCluster::start(4, 1, 2).await;
    cluster.crash(3).await;
    let mut context = clock("");
    for _ in 0..20 {
        context = cluster.put_over(0, "k", context, "v").await;
    }
    assert_eq!(gossip(&cluster, 0).await, [(0, 0), (1, 0), (0, 1)]);
    assert_eq!(gossip(&cluster, 0).await, [(0, 0), (0, 0), (0, 1)]);
    cluster.recover(3).await;
    assert_eq!(gossip(&cluster, 0).await, [(0, 0), (0, 0), (1, 0)]);
    assert_eq!(cluster.node(0).status().await.unwrap().pending, 0);
}

#[tokio::test]
async fn a_peer_that_restarted_empty_gets_everything_again() {
    let mut test = TestCluster::start(3, 1, 3).await;
    test.put(0, "own", "v").await;
    test.put(1, "relayed", "v").await;
    test.gossip(0).await;
    test.cluster.restart_node(2).await.unwrap();
    test.assert_copies("own", &[0, 1]).await;
    assert_eq!(gossip(&test, 0).await, [(0, 0), (2, 0)]);
    test.assert_holds(2, "relayed", &["v {1:1}"]).await;
}

#[tokio::test]
async fn a_new_preference_list_decides_who_is_asked_and_owed() {
    let test = TestCluster::start(4, 1, 2).await;
    let nodes = test.cluster.config().nodes();
    let send = async |list: &[usize]| {
        let list: Vec<Peer> = list.iter().map(|node| nodes[*node].clone()).collect();
        test.node(0).send_preference_list(&list).await.unwrap();
    };
    send(&[3, 0, 1]).await;
    test.put(0, "k", "v").await;
    test.assert_copies("k", &[0, 3]).await;
    send(&[2]).await;
    assert_eq!(gossip(&test, 0).await, [(1, 0)]);
    test.assert_copies("k", &[0, 2, 3]).await;
    assert_eq!(test.node(0).status().await.unwrap().pending, 0);
}

#[tokio::test]
async fn one_node_under_two_names_is_one_copy() {
    let test = TestCluster::start(3, 1, 3).await;
    let address = test.node(1).address();
    test.node(0)
        .send_preference_list(&[Peer::new("1", address), Peer::new("2", address)])
        .await
        .unwrap();
    assert_eq!(test.node(0).put("k", &clock(""), "v").await.unwrap().acks, 2);
}

#[tokio::test]
async fn a_crashed_node_refuses_a_second_crash_and_keeps_its_end() {
    let cluster = TestCluster::start(2, 1, 1).await;
    cluster.node(0).crash(1000).await.unwrap();
    assert_eq!(cluster.node(0).crash(u64::MAX).await, Err(Error::Crashed));
    assert_eq!(cluster.node(0).send_preference_list(&[]).await, Err(Error::Crashed));
    assert_eq!(cluster.node(0).delete("k", &clock("")).await, Err(Error::Crashed));
    assert!(cluster.node(0).status().await.unwrap().crash_seconds_left <= 1000.0);
}

#[tokio::test]
async fn periodic_gossip_drains_the_lists_by_itself() {
    let cluster = TestCluster::with(3, 1, 1, &[("gossip_interval", "10ms")]).await;
    cluster.crash(2).await;
    cluster.put(0, "k", "v").await;
    eventually("node 1 has it", async || cluster.holders("k").await == [0, 1]).await;
    cluster.recover(2).await;
    eventually("node 2 has it", async || cluster.holders("k").await == [0, 1, 2]).await;
}
