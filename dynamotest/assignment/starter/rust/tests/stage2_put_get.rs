mod common;

use common::{Cluster, clock};

// Rules: stores, missing
#[tokio::test]
async fn a_get_returns_what_was_put() {
    let cluster = Cluster::start(3, 1, 1).await;
    assert_eq!(cluster.get(0).await, Ok(vec![]));
    cluster.put(0, &clock(&[]), "a").await.unwrap();
    assert_eq!(cluster.get(0).await.unwrap(), ["a"]);
}

// Rules: stores, stamps, ancestors
#[tokio::test]
async fn a_put_replaces_what_it_has_seen() {
    let cluster = Cluster::start(3, 1, 1).await;
    cluster.put(0, &clock(&[]), "a").await.unwrap();
    assert_eq!(cluster.put(0, &clock(&[("0", 1)]), "b").await, Ok(clock(&[("0", 2)])));
    assert_eq!(cluster.get(0).await.unwrap(), ["b"]);
}

// Rules: stale
#[tokio::test]
async fn a_stale_put_changes_nothing() {
    let cluster = Cluster::start(3, 1, 1).await;
    cluster.put(0, &clock(&[]), "a").await.unwrap();
    assert_eq!(cluster.put(0, &clock(&[]), "b").await, Err(dynamo::rpc::Error::Stale));
    assert_eq!(cluster.get(0).await.unwrap(), ["a"]);
}

// Staleness: vector
#[tokio::test]
async fn a_context_below_a_stored_clock_is_stale() {
    let cluster = Cluster::start(3, 1, 1).await;
    cluster.put(0, &clock(&[("2", 1)]), "a").await.unwrap();
    assert_eq!(cluster.put(0, &clock(&[("0", 1)]), "b").await, Err(dynamo::rpc::Error::Stale));
}

// Staleness: vector_lenient
#[tokio::test]
async fn an_old_context_is_not_stale_if_its_new_clock_is_concurrent() {
    let cluster = Cluster::start(3, 1, 1).await;
    cluster.put(0, &clock(&[("2", 1)]), "a").await.unwrap();
    assert_eq!(cluster.put(0, &clock(&[("0", 1)]), "b").await, Ok(clock(&[("0", 2)])));
}
