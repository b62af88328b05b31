use std::net::TcpStream;

use dynamotest::TestCluster;

#[tokio::test]
async fn a_failed_assertion_shows_both_sides_and_every_node() {
    let failing = tokio::spawn(async {
        let cluster = TestCluster::start(2, 1, 1).await;
        cluster.put(0, "k", "milk").await;
        cluster.crash(1).await;
        cluster.assert_get(0, "k", &["milk {0:2}"]).await;
    });
    let message = *failing.await.unwrap_err().into_panic().downcast::<String>().unwrap();
    let expected = "get k at node 0
  expected: milk {0:2}
    actual: milk {0:1}
  node 0 holds milk {0:1} (pending: 1)
  node 1 (crashed) holds nothing\n";
    assert!(message.contains("helpers.rs:11") && message.ends_with(expected), "{message}");
}

#[tokio::test]
async fn a_stopped_node_closes_its_port() {
    let mut test = TestCluster::start(2, 1, 2).await;
    test.cluster.stop_node(1);
    let address = test.node(1).address();
    dynamotest::eventually("the port is closed", async || TcpStream::connect(address).is_err())
        .await;
    test.put(0, "k", "v").await;
    test.assert_copies("k", &[0]).await;
}
