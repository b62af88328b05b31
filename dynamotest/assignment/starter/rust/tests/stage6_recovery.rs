mod common;

use common::{Cluster, clock};

// Rules: refuses, time
#[tokio::test]
async fn a_crashed_node_refuses_calls_until_its_time_is_up() {
    let cluster = Cluster::start(2, 1, 1).await;
    cluster.crash(1, 2).await;
    assert_eq!(cluster.get(1).await, Err(dynamo::rpc::Error::Crashed));
    cluster.wait_until_up(1).await;
    assert_eq!(cluster.get(1).await, Ok(vec![]));
}

// Rules: skips
#[tokio::test]
async fn a_put_skips_a_crashed_node() {
    let cluster = Cluster::start(4, 1, 2).await;
    cluster.crash(1, 60).await;
    cluster.put(0, &clock(&[]), "a").await.unwrap();
    assert_eq!(cluster.get(2).await.unwrap(), ["a"]);
    assert_eq!(cluster.get(3).await, Ok(vec![]));
}

// Rules: time, catchup
#[tokio::test]
async fn a_node_catches_up_by_gossip_after_its_crash() {
    let cluster = Cluster::start(3, 1, 1).await;
    cluster.put(0, &clock(&[]), "a").await.unwrap();
    cluster.crash(1, 2).await;
    cluster.gossip(0).await;
    cluster.wait_until_up(1).await;
    cluster.gossip(0).await;
    assert_eq!(cluster.found_at().await, [0, 1, 2]);
}
