//! In a ring a write happens once, and a delete deletes: over HTTP and from Rust.

use dynamotest::TestCluster;
use mydynamo::{Error, VectorClock, WriteId};

use crate::http::{Reply, send};

/// Every read and write is on all owners, so that each step sees the one before.
async fn ring() -> TestCluster {
    TestCluster::with(5, 3, 3, &[("mode", "ring"), ("partitions", "8")]).await
}

fn request(cluster: &TestCluster, node: usize, request: &str, body: &str) -> Reply {
    send(cluster.node(node).address(), request, body.as_bytes())
}

#[tokio::test]
async fn a_delete_without_a_context_header_deletes_what_it_finds() {
    let cluster = ring().await;
    for node in 0..120 {
        assert_eq!(request(&cluster, node % 5, "DELETE /kv/k", "").status, 200);
    }
    for value in ["a", "b"] {
        assert_eq!(request(&cluster, 0, "PUT /kv/k", value).status, 200);
    }
    // An empty header is the empty context, which has seen nothing.
    assert_eq!(request(&cluster, 1, "DELETE /kv/k\nX-Dynamo-Context:", "").status, 200);
    cluster.assert_get(2, "k", &["a", "b"]).await;
    assert_eq!(request(&cluster, 1, "DELETE /kv/k", "").status, 200);
    cluster.assert_get(2, "k", &[]).await;
}

#[tokio::test]
async fn a_repeat_with_the_same_idempotency_key_is_the_same_write_at_any_node() {
    let cluster = ring().await;
    let everywhere = |line: &str, body: &str| {
        (0..5).for_each(|node| assert_eq!(request(&cluster, node, line, body).status, 200))
    };
    everywhere("PUT /kv/k\nIdempotency-Key: one", "a");
    everywhere("PUT /kv/k\nIdempotency-Key: \"one\"", "a");
    cluster.assert_get(0, "k", &["a"]).await;

    everywhere("DELETE /kv/k\nIdempotency-Key: two", "");
    everywhere("PUT /kv/k\nIdempotency-Key: one", "a");
    cluster.assert_get(0, "k", &[]).await;

    // Another value makes it another write, and a repeated delete spares that.
    everywhere("PUT /kv/k\nIdempotency-Key: one", "b");
    everywhere("DELETE /kv/k\nIdempotency-Key: two", "");
    cluster.assert_get(0, "k", &["b"]).await;

    for bad in ["", "a\nIdempotency-Key: b", &"x".repeat(256)] {
        let reply = request(&cluster, 0, &format!("PUT /kv/k\nIdempotency-Key: {bad}"), "c");
        assert_eq!((reply.status, &reply.json()["error"]), (400, &"invalid".into()));
    }
}

#[tokio::test]
async fn so_is_a_repeat_over_rpc_and_its_reply_has_a_context_that_replaces_it() {
    let (cluster, nothing) = (ring().await, VectorClock::new());
    let (put, delete) = (WriteId::new("put"), WriteId::new("delete"));
    cluster.node(0).put_once("k", &nothing, "v", &put).await.unwrap();
    let context = cluster.node(1).put_once("k", &nothing, "v", &put).await.unwrap().context;
    cluster.assert_get(2, "k", &["v"]).await;
    cluster.node(2).delete_once("k", &context, &delete).await.unwrap();
    cluster.node(3).put_once("k", &nothing, "v", &put).await.unwrap();
    cluster.assert_get(4, "k", &[]).await;

    let refused = cluster.node(0).put_once("k", &nothing, "v", &WriteId::new("")).await;
    assert!(matches!(refused, Err(Error::Invalid(_))));
}

#[tokio::test]
async fn the_context_of_another_key_replaces_nothing() {
    let cluster = TestCluster::with(1, 1, 1, &[("mode", "ring")]).await;
    let foreign = cluster.put(0, "a", "first").await;
    cluster.put(0, "b", "precious").await;
    cluster.put_over(0, "b", foreign, "mine").await;
    cluster.assert_get(0, "b", &["mine", "precious"]).await;
}

#[tokio::test]
async fn course_mode_ignores_an_id_and_does_not_read_before_a_delete() {
    let cluster = TestCluster::start(1, 1, 1).await;
    let statuses =
        ["PUT /kv/k\nIdempotency-Key: a", "PUT /kv/k\nIdempotency-Key: a", "DELETE /kv/k"]
            .map(|line| request(&cluster, 0, line, "v").status);
    assert_eq!(statuses, [200, 409, 409]);
}
