mod common;

use common::{Cluster, clock};

#[tokio::test]
async fn gossip_pushes_and_never_pulls() {
    let cluster = Cluster::start(4, 1, 1).await;
    cluster.put(2, &clock(&[]), "a").await.unwrap();
    cluster.gossip(0).await;
    assert_eq!(cluster.found_at().await, [2]);
    cluster.gossip(2).await;
    assert_eq!(cluster.found_at().await, [0, 1, 2, 3]);
}
