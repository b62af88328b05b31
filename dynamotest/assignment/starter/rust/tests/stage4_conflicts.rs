mod common;

use common::{Cluster, clock};

// Rules: siblings
#[tokio::test]
async fn concurrent_puts_become_siblings() {
    let cluster = Cluster::start(3, 1, 1).await;
    cluster.put(1, &clock(&[]), "a").await.unwrap();
    cluster.put(2, &clock(&[]), "b").await.unwrap();
    cluster.gossip(1).await;
    cluster.gossip(2).await;
    assert_eq!(cluster.get(0).await.unwrap(), ["a", "b"]);
}

// Rules: ancestors
#[tokio::test]
async fn a_put_that_has_seen_both_replaces_both() {
    let cluster = Cluster::start(3, 1, 1).await;
    cluster.put(1, &clock(&[]), "a").await.unwrap();
    cluster.put(2, &clock(&[]), "b").await.unwrap();
    cluster.gossip(1).await;
    cluster.put(0, &clock(&[("1", 1), ("2", 1)]), "c").await.unwrap();
    cluster.gossip(0).await;
    assert_eq!(cluster.get(2).await.unwrap(), ["c"]);
}
