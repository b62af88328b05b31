use dynamotest::TestCluster;
use mydynamo::Error;

use crate::clock;

#[tokio::test]
async fn an_old_context_at_another_node_is_stale() {
    let cluster = TestCluster::start(2, 1, 2).await;
    cluster.put(0, "k", "a").await;
    assert_eq!(cluster.node(1).put("k", &clock(""), "b").await, Err(Error::Stale));
}

#[tokio::test]
async fn the_lenient_rule_makes_it_a_sibling() {
    let cluster = TestCluster::with(2, 1, 2, &[("versioning", "vector_lenient")]).await;
    cluster.put(0, "k", "a").await;
    cluster.put(1, "k", "b").await;
    assert_eq!(cluster.node(1).put("k", &clock(""), "c").await, Err(Error::Stale));
    cluster.assert_get(0, "k", &["a {0:1}", "b {1:1}"]).await;
}

#[tokio::test]
async fn equal_clocks_keep_both_values_in_one_order_everywhere() {
    let cluster = TestCluster::start(2, 1, 1).await;
    cluster.put_over(0, "k", clock("1:1"), "z").await;
    cluster.put_over(1, "k", clock("0:1"), "a").await;
    cluster.gossip(0).await;
    cluster.gossip(1).await;
    let read = cluster.assert_get(0, "k", &["a {0:1,1:1}", "z {0:1,1:1}"]).await;
    assert_eq!(cluster.get(1, "k").await, read);
}
