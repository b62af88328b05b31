use dynamotest::TestCluster;

#[tokio::test]
async fn gossip_brings_a_crashed_node_up_to_date() {
    let cluster = TestCluster::start(3, 1, 2).await; // 3 nodes; a get reads 1, a put writes 2
    cluster.crash(1).await;
    cluster.put(0, "cart", "milk").await;
    cluster.assert_copies("cart", &[0, 2]).await; // node 1 was down, so node 2 got the copy
    cluster.recover(1).await;
    cluster.gossip(0).await;
    cluster.assert_get(1, "cart", &["milk"]).await;
}
