mod common;

use common::{Cluster, clock};

#[tokio::test]
async fn siblings_stay_until_a_put_has_seen_both() {
    let cluster = Cluster::start(3, 1, 1).await;
    let mut both = cluster.put(1, &clock(&[]), "a").await.unwrap();
    both.combine(&[cluster.put(2, &clock(&[]), "b").await.unwrap()]);
    cluster.gossip(1).await;
    cluster.gossip(2).await;
    assert_eq!(cluster.get(0).await.unwrap(), ["a", "b"]);

    cluster.put(0, &both, "c").await.unwrap();
    cluster.gossip(0).await;
    assert_eq!(cluster.get(2).await.unwrap(), ["c"]);
}
