//! Each limit, from both sides.

use dynamotest::TestCluster;
use mydynamo::{Error, VectorClock};

use crate::{MIB, clock};

#[tokio::test]
async fn what_is_past_a_limit_is_refused_and_the_connection_carries_on() {
    let cluster = TestCluster::start(2, 1, 2).await;
    let wide = |entries: u64| VectorClock::from_iter((0..entries).map(|n| (format!("x{n}"), 1)));
    let put = async |key: &str, context: VectorClock, size: usize| {
        cluster
            .node(0)
            .put(key, &context, vec![0; size])
            .await
            .map(|reply| reply.acks)
            .map_err(|error| error.code())
    };
    assert_eq!(put(&"k".repeat(4096), wide(1024), 4 * MIB).await, Ok(2));
    assert_eq!(put("", clock(""), 1).await, Err("invalid"));
    assert_eq!(put(&"k".repeat(4097), clock(""), 1).await, Err("too_large"));
    assert_eq!(put("k", wide(1025), 1).await, Err("too_large"));
    assert_eq!(put("k", clock(&format!("0:{}", u64::MAX)), 1).await, Err("invalid"));
    let replies = tokio::join!(
        put("k", clock(""), 4 * MIB + 1),
        put("k", clock(""), 20 * MIB),
        put("small", clock(""), 1)
    );
    assert_eq!(replies, (Err("too_large"), Err("too_large"), Ok(2)));
    cluster.assert_copies("k", &[]).await;
}

#[tokio::test]
async fn a_counter_stops_at_its_maximum() {
    let cluster = TestCluster::start(2, 1, 2).await;
    let last = cluster.put_over(0, "k", clock(&format!("0:{}", u64::MAX - 1)), "last").await;
    assert!(matches!(cluster.node(0).put("k", &last, "wrapped").await, Err(Error::Invalid(_))));
    cluster.put_over(1, "k", last, "elsewhere").await;
    cluster.assert_get(0, "k", &["elsewhere"]).await;
}

#[tokio::test]
async fn siblings_are_bounded_for_puts_but_not_for_replication() {
    for (most, size) in [(100, 1), (4, 4 * MIB)] {
        let cluster = TestCluster::start(2, 1, 1).await;
        let add = async |node: usize, n: usize| {
            cluster.node(node).put("k", &clock(&format!("c{n}:1")), vec![0; size]).await
        };
        for n in 0..most {
            add(0, n).await.unwrap();
            add(1, n).await.unwrap();
        }
        let refused = add(0, most).await;
        assert!(
            matches!(&refused, Err(Error::TooLarge(advice)) if advice.contains("resolve")),
            "{refused:?}"
        );
        cluster.gossip(1).await;
        let read = cluster.get(0, "k").await;
        assert_eq!(read.entries.len(), 2 * most);
        cluster.put_over(0, "k", read.context, "resolved").await;
        cluster.assert_get(0, "k", &["resolved"]).await;
    }
}

#[tokio::test]
async fn replacing_small_siblings_by_large_ones_stops_at_the_bound() {
    for setting in [("mode", "course"), ("versioning", "dotted"), ("mode", "ring")] {
        let cluster = TestCluster::with(1, 1, 1, &[setting]).await;
        let node = cluster.node(0);
        let mut contexts = Vec::new();
        for n in 0..6 {
            contexts.push(node.put("k", &clock(&format!("c{n}:1")), "v").await.unwrap().context);
        }
        for context in &mut contexts[..3] {
            *context = node.put("k", context, vec![0; 4 * MIB]).await.unwrap().context;
        }
        let refused = node.put("k", &contexts[3], vec![0; 4 * MIB]).await;
        assert!(matches!(refused, Err(Error::TooLarge(_))), "{setting:?}: {refused:?}");
        node.put("k", &contexts[0], "small again").await.unwrap();
        node.put("k", &contexts[3], vec![0; 4 * MIB]).await.unwrap();
        assert_eq!(cluster.get(0, "k").await.entries.len(), 6);
    }
}

#[tokio::test]
async fn gossip_moves_a_store_far_larger_than_a_frame() {
    let cluster = TestCluster::start(2, 1, 1).await;
    for n in 0..50 {
        cluster.node(0).put(&n.to_string(), &clock(""), vec![n; 4 * MIB]).await.unwrap();
    }
    let report = &cluster.gossip(0).await.peers[0];
    assert_eq!((report.sent, report.pending), (50, 0));
    for n in 0..50 {
        assert!(cluster.get(1, &n.to_string()).await.entries[0].value == vec![n; 4 * MIB]);
    }
}
