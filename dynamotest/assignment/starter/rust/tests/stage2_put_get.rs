mod common;

use common::{Cluster, clock};
use dynamo::rpc::Error;

#[tokio::test]
async fn a_put_replaces_what_it_has_seen() {
    let cluster = Cluster::start(3, 1, 1).await;
    assert_eq!(cluster.get(0).await, Ok(vec![]));
    let first = cluster.put(0, &clock(&[]), "a").await.unwrap();
    assert_eq!(cluster.put(0, &first, "b").await, Ok(clock(&[("0", 2)])));
    assert_eq!(cluster.get(0).await.unwrap(), ["b"]);
}

#[tokio::test]
async fn a_stale_put_changes_nothing() {
    let cluster = Cluster::start(3, 1, 1).await;
    cluster.put(0, &clock(&[]), "a").await.unwrap();
    assert_eq!(cluster.put(0, &clock(&[]), "b").await, Err(Error::Stale));
    assert_eq!(cluster.get(0).await.unwrap(), ["a"]);
}
