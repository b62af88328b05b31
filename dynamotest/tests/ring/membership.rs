use dynamotest::{TestCluster, eventually};
use mydynamo::{Error, Quorum, Quorums, VectorClock};

use crate::{ring, settled, simulate};

async fn load(test: &TestCluster, count: usize) -> Vec<String> {
    let keys: Vec<String> = (0..count).map(|n| format!("k{n:04}")).collect();
    let strict = test.node(0).with_quorums(Quorums { w: Some(Quorum::All), ..Quorums::default() });
    for key in &keys {
        strict.put(key, &VectorClock::new(), key).await.unwrap();
    }
    keys
}

#[tokio::test]
async fn data_follows_a_join_a_leave_and_a_removal() {
    let mut test = ring(4).await;
    let keys = load(&test, 60).await;
    let newcomer = test.join_node().await;
    settled(&test, newcomer, &keys).await;
    test.node(0).leave().await.unwrap();
    settled(&test, newcomer, &keys).await;
    test.cluster.stop_node(1);
    test.node(2).remove("1").await.unwrap();
    settled(&test, newcomer, &keys).await;
    assert_eq!(test.node(newcomer).status().await.unwrap().keys, 60);

    let refused = test.node(2).leave().await.unwrap_err().to_string();
    assert!(refused.contains("2 nodes, fewer than n_value = 3"), "{refused}");
    assert!(
        test.node(2)
            .remove("nobody")
            .await
            .unwrap_err()
            .to_string()
            .contains("the ring has 2, 3, 4")
    );
}

#[test]
fn while_every_node_is_up_a_join_or_a_leave_fails_no_get_and_no_put() {
    for (nodes, quorum, change) in [
        (4, "r=3", "leave 3 &"),
        (6, "r=2", "leave 3 &; leave 4 &; leave 5 &"),
        (3, "pr=3", "join 3"),
    ] {
        let mut script = format!("cluster nodes={nodes} mode=ring n_value=3 partitions=16\n");
        (0..8).for_each(|key| script += &format!("put k{key} v{key} at 0 w=3\n"));
        script += change;
        for turn in 0..32 {
            let key = turn % 8;
            let node = turn % 3;
            script += &format!("\nput new{turn} w{turn} at {node} pw=3 &");
            script += &format!("\nget k{key} at {node} {quorum}; expect v{key}");
        }
        simulate(&script);
    }
}

#[tokio::test]
async fn a_node_that_restarts_empty_fills_itself_and_never_says_not_found() {
    let mut test = TestCluster::with(3, 1, 1, &[("mode", "ring"), ("partitions", "2")]).await;
    let keys = load(&test, 600).await;
    test.crash(0).await;
    test.crash(1).await;
    test.cluster.restart_node(2).await.unwrap();
    assert!(matches!(test.node(2).get(&keys[0]).await, Err(Error::Quorum { .. })));
    test.put(2, "meanwhile", "v").await;
    test.recover(0).await;
    eventually("it has filled", async || {
        test.node(2).status().await.unwrap().ring.unwrap().state == "up"
    })
    .await;
    assert_eq!(test.node(2).status().await.unwrap().keys, 601);
}

#[tokio::test]
async fn keys_pages_through_the_whole_cluster_once_and_in_order() {
    let test = ring(5).await;
    let mut keys = load(&test, 330).await;
    test.crash(4).await;
    for key in keys.drain(10..220) {
        let read = test.get(0, &key).await;
        test.node(0).delete(&key, &read.context).await.unwrap();
    }
    test.recover(4).await;
    test.crash(1).await;
    let (mut listed, mut after) = (Vec::new(), Some(String::new()));
    while let Some(last) = after {
        let page = test.node(4).keys("k", &last, 50).await.unwrap();
        listed.extend(page.keys);
        after = page.next;
    }
    assert_eq!(listed, keys);
}

#[tokio::test]
async fn a_dead_node_is_shown_and_keeps_its_share() {
    let mut test = ring(4).await;
    test.cluster.stop_node(3);
    let third = async || test.node(0).status().await.unwrap().ring.unwrap().members.swap_remove(3);
    eventually("it is dead", async || third().await.health == "dead").await;
    assert_eq!(third().await.partitions, 24);
}

#[test]
fn a_node_that_took_a_write_before_its_fill_still_fetches_in_bulk() {
    let puts: String = (0..200).map(|n| format!("put k{n} v at 0\n")).collect();
    let trace = crate::simulate(&format!(
        "cluster nodes=2 r=1 w=2 mode=ring partitions=1\n{puts}
         partition 1; restart 1; put new v at 1 w=1; heal; wait 20s; local k7 at 1; expect v"
    ));
    assert_eq!(trace.matches(": fetch").count(), 1);
}

#[test]
fn a_node_that_moves_is_found_by_all_and_mistakes_beside_the_ring_do_no_harm() {
    crate::simulate(
        "cluster nodes=2 r=2 w=2 mode=ring n_value=2 sync=always
         join 2; put k v at 0; copy 0; copy 2; misconfigure 1; misjoin 0
         partition 2; move 1; heal; wait 20s
         put a v at 2 pw=all; expect ok; put b v at 2 pw=all; expect ok
         move 2; get k at 2 pr=all; expect v",
    );
}

#[test]
fn a_move_that_nobody_has_heard_of_is_told_even_without_the_folder() {
    crate::simulate(
        "cluster nodes=3 r=2 w=2 mode=ring sync=always cluster_name=shop
         partition 2; move 2; restart 2; heal; wait 20s; put k v at 0 pw=all; expect ok",
    );
}

#[test]
fn newcomers_that_reach_only_each_other_found_no_ring() {
    crate::simulate(
        "cluster nodes=1 mode=ring sync=always cluster_name=shop
         stop 0; join 1; join 2; put k v at 1; expect error",
    );
}
