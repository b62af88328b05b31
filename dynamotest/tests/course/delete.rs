use dynamotest::TestCluster;
use mydynamo::Error;

use crate::clock;

#[tokio::test]
async fn a_delete_replicates_and_the_context_covers_it() {
    let cluster = TestCluster::start(3, 1, 1).await;
    let written = cluster.put(0, "k", "v").await;
    cluster.gossip(0).await;
    cluster.node(1).delete("k", &written).await.unwrap();
    cluster.gossip(1).await;
    assert_eq!(cluster.assert_get(2, "k", &[]).await.context, clock("0:1,1:1"));
    assert_eq!(cluster.node(2).keys("", "", 10).await.unwrap().keys, [""; 0]);
}

#[tokio::test]
async fn a_deleted_key_is_created_again_with_an_empty_context() {
    let cluster = TestCluster::start(2, 1, 2).await;
    let written = cluster.put(0, "k", "old").await;
    cluster.node(0).delete("k", &written).await.unwrap();
    cluster.put(1, "k", "new").await;
    cluster.assert_get(0, "k", &["new {0:2,1:1}"]).await;
}

#[tokio::test]
async fn a_delete_spares_what_it_has_not_seen() {
    let cluster = TestCluster::start(2, 2, 1).await;
    let seen = cluster.put(0, "k", "seen").await;
    cluster.put(1, "k", "unseen").await;
    cluster.node(0).delete("k", &seen).await.unwrap();
    cluster.assert_get(0, "k", &["unseen"]).await;
    assert_eq!(cluster.node(1).delete("k", &clock("")).await, Err(Error::Stale));
}
