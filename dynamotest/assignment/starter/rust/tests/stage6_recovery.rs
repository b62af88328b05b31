mod common;

use common::{Cluster, clock};
use dynamo::rpc::Error;

#[tokio::test]
async fn a_crashed_node_is_skipped_and_catches_up_by_gossip() {
    let cluster = Cluster::start(4, 1, 2).await;
    cluster.crash(1, 2).await;
    assert_eq!(cluster.get(1).await, Err(Error::Crashed));
    cluster.put(0, &clock(&[]), "a").await.unwrap();
    cluster.wait_until_up(1).await;
    assert_eq!(cluster.found_at().await, [0, 2]);

    cluster.gossip(0).await;
    assert_eq!(cluster.found_at().await, [0, 1, 2, 3]);
}
