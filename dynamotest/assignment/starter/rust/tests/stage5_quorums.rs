mod common;

use common::{Cluster, clock};

// Rules: copies
#[tokio::test]
async fn a_put_makes_w_copies() {
    let cluster = Cluster::start(5, 1, 3).await;
    cluster.put(3, &clock(&[]), "a").await.unwrap();
    assert_eq!(cluster.found_at().await, [0, 3, 4]);
}

// Rules: reads
#[tokio::test]
async fn a_get_reads_r_nodes() {
    let cluster = Cluster::start(5, 3, 1).await;
    cluster.put(0, &clock(&[]), "a").await.unwrap();
    assert_eq!(cluster.get(2).await, Ok(vec![]));
    assert_eq!(cluster.get(3).await.unwrap(), ["a"]);
}

// Rules: reads, readonly
#[tokio::test]
async fn a_get_changes_nothing() {
    let cluster = Cluster::start(5, 3, 1).await;
    cluster.put(0, &clock(&[]), "a").await.unwrap();
    assert_eq!(cluster.get(0).await.unwrap(), ["a"]);
    assert_eq!(cluster.get(1).await, Ok(vec![]));
}
