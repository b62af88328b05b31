//! Which nodes exactly are written and read, for every R, W and set of crashed nodes.

use dynamotest::TestCluster;
use mydynamo::{Error, Quorum, Quorums};

use crate::clock;

const SIZE: usize = 5;
/// Its preference list wraps around.
const LIST: [usize; SIZE] = [3, 4, 0, 1, 2];

/// Crashes the other nodes whose bits are set, and returns the first `count` that are up.
async fn crash_set(cluster: &TestCluster, bits: usize, count: usize) -> Vec<usize> {
    let mut up = vec![LIST[0]];
    for (bit, node) in LIST[1..].iter().copied().enumerate() {
        cluster.recover(node).await;
        if bits >> bit & 1 == 1 { cluster.crash(node).await } else { up.push(node) }
    }
    up.truncate(count);
    up
}

#[tokio::test]
async fn a_put_reaches_the_first_w_nodes_that_are_up() {
    for w in 1..=SIZE {
        let cluster = TestCluster::start(SIZE, 1, w).await;
        for bits in 0..16 {
            let (key, expected) = (format!("k{bits}"), crash_set(&cluster, bits, w).await);
            let reply = cluster.node(LIST[0]).put(&key, &clock(""), "v").await.unwrap();
            assert_eq!((reply.acks as usize, reply.required as usize), (expected.len(), w));
            cluster.assert_copies(&key, &expected).await;

            let others = (0..SIZE).filter(|node| !expected.contains(node));
            let pending = &cluster.node(LIST[0]).inspect(&key).await.unwrap()[0].pending;
            assert_eq!(*pending, others.map(|node| node.to_string()).collect::<Vec<_>>());
        }
    }
}

#[tokio::test]
async fn a_get_reads_the_first_r_nodes_that_are_up() {
    const NAMES: [&str; SIZE] = ["0", "1", "2", "3", "4"];
    for r in 1..=SIZE {
        let cluster = TestCluster::start(SIZE, r, 1).await;
        for (node, name) in NAMES.iter().enumerate() {
            cluster.put(node, "k", name).await;
        }
        for bits in 0..16 {
            let expected: Vec<&str> =
                crash_set(&cluster, bits, r).await.iter().map(|node| NAMES[*node]).collect();
            let reply = cluster.assert_get(LIST[0], "k", &expected).await;
            assert_eq!((reply.acks as usize, reply.required as usize), (expected.len(), r));
        }
    }
}

#[tokio::test]
async fn a_request_can_demand_its_copies() {
    let cluster = TestCluster::start(3, 1, 1).await;
    let demanding =
        |pw| cluster.node(0).with_quorums(Quorums { pw: Some(pw), ..Quorums::default() });
    cluster.crash(1).await;
    demanding(Quorum::Majority).put("k", &clock(""), "v").await.unwrap();
    cluster.assert_copies("k", &[0, 2]).await;
    let unmet = demanding(Quorum::All).put("all", &clock(""), "v").await;
    assert!(matches!(unmet, Err(Error::Quorum { acks: 2, required: 3, .. })), "{unmet:?}");
    let impossible = demanding(Quorum::Count(4)).put("four", &clock(""), "v").await;
    assert!(impossible.unwrap_err().to_string().contains("pw=4 is impossible"));
    cluster.assert_copies("four", &[]).await;
}
