use mydynamo::{LastWriteWins, VectorClock};

use crate::ring;

#[tokio::test]
async fn the_ring_client_goes_to_an_owner_and_fails_over() {
    let mut test = ring(5).await;
    let client = test.node(0).whole_ring().await.unwrap();
    let placement = client.placement().await.unwrap();
    let owners: Vec<usize> =
        placement.owners("k").iter().map(|owner| owner.id().parse().unwrap()).collect();
    // With the other nodes crashed, only an owner can answer.
    for node in (0..5).filter(|node| !owners.contains(node)) {
        test.crash(node).await;
    }
    test.cluster.stop_node(owners[0]);
    for round in 1..=40 {
        let value = client.update("k", &LastWriteWins, |value| value.push(b'x')).await.unwrap();
        assert_eq!(value.len(), round);
    }
    test.crash(owners[1]).await;
    let unmet = client.put("k", &VectorClock::new(), "v").await.unwrap_err().to_string();
    assert!(unmet.contains("1 of 2 nodes answered; if this was a write, it may still"), "{unmet}");
}
