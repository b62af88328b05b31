mod common;

use common::{Cluster, clock};

// Rules: reaches
#[tokio::test]
async fn gossip_reaches_every_node() {
    let cluster = Cluster::start(4, 1, 1).await;
    cluster.put(2, &clock(&[]), "a").await.unwrap();
    cluster.gossip(2).await;
    assert_eq!(cluster.found_at().await, [0, 1, 2, 3]);
}

// Rules: pushes
#[tokio::test]
async fn gossip_never_pulls() {
    let cluster = Cluster::start(4, 1, 1).await;
    cluster.put(2, &clock(&[]), "a").await.unwrap();
    cluster.gossip(0).await;
    assert_eq!(cluster.found_at().await, [2]);
}
