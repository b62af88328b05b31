//! Each of these has gone wrong in a store that people relied on. The one about a ring that wraps
//! around is beside the table, in `src/ring/table.rs`.

use dynamotest::{TestCluster, eventually};
use mydynamo::{SetUnion, VectorClock};

use crate::{ring, simulate};

/// Nodes 0, 1 and 2 own every key, and 3 is the first stand-in. No anti-entropy hides a fault.
const FIVE: &str = "cluster nodes=5 r=2 w=2 mode=ring partitions=1 anti_entropy_interval=off\n";

fn on_five(steps: &str) -> String {
    // Anti-entropy is off, so the simulator gossips for the cluster at the end.
    simulate(&format!("{FIVE}{steps}"))
}

#[test]
fn two_blind_puts_through_one_node_are_siblings() {
    on_five("put k a at 0 blind; put k b at 0 blind; get k at 1; expect a, b");
}

#[tokio::test]
#[ignore = "slow"]
async fn alternating_writers_never_have_more_than_two_siblings() {
    let test = TestCluster::with(1, 1, 1, &[("mode", "ring")]).await;
    let mut contexts = [VectorClock::new(), VectorClock::new()];
    for turn in 0..2000 {
        test.put_over(0, "k", contexts[turn % 2].clone(), "v").await;
        let read = test.get(0, "k").await;
        assert_eq!(read.entries.len(), 2.min(turn + 1));
        contexts[turn % 2] = read.context;
    }
}

#[test]
fn a_wiped_node_does_not_repeat_its_dots() {
    on_five(
        "put k a at 0; put k b at 0; put k c at 0; wait 10ms
         partition 0; restart 0; put k new at 0 blind w=1; heal
         wait 10s; get k at 1 r=3; expect c, new",
    );
}

#[test]
fn a_wiped_node_that_was_repaired_from_a_stale_replica_does_not_repeat_its_dots() {
    on_five(
        "put k a at 0 w=3; partition 0 1; put k b at 0; put k c at 0
         partition 1; restart 0; wait 10s; local k at 0; expect a
         put k new at 0 blind; heal
         wait 10s; get k at 1 r=3; expect c, new",
    );
}

#[test]
fn a_stand_in_that_stamps_again_after_handoff_loses_neither_write() {
    on_five(
        "partition 3; put k a at 3 blind w=1; heal; wait 10s; local k at 3; expect nothing
         partition 3; put k b at 3 blind w=1; put k c at 3 over b w=1; heal; wait 10s
         get k at 0; expect a, c",
    );
}

#[test]
fn pw_counts_acknowledgements_and_not_beliefs() {
    on_five("partition 1 2; put k a at 0 pw=2; expect error quorum; put k b at 0; expect ok");
}

#[test]
fn an_empty_stand_in_does_not_win_the_race() {
    on_five(
        "put k v at 0 w=3; crash 0
         delay 3 to 1 by 100ms; delay 3 to 2 by 100ms
         get k at 3 r=1; expect v",
    );
}

#[test]
fn a_hint_arrives_after_its_stand_in_was_down_too() {
    let trace = on_five(
        "crash 2; put k v at 0 w=3; crash 3; wait 30s
         recover 2; wait 30s; local k at 2; expect nothing
         recover 3; wait 10s; local k at 2; expect v; local k at 3; expect nothing",
    );
    assert!(trace.contains("node 0 -> node 3: hint for 2"), "{trace}");
}

#[test]
fn no_hint_is_lost_when_the_owner_fails_during_handoff() {
    let trace = on_five(
        "crash 2; put k v at 0 w=3
         lose request 3 to 2; lose reply 2 to 3; recover 2; wait 20s
         local k at 2; expect v; local k at 3; expect nothing",
    );
    assert_eq!(trace.matches("-x").count(), 2, "{trace}");
}

#[test]
fn a_hint_for_a_node_that_leaves_reaches_the_new_owner() {
    // The hint is the only copy, and the new owner has finished filling without it.
    let trace = on_five(
        "partition 3; put k v at 3 w=1
         leave 2; wait 10s; local k at 4; expect nothing
         heal; wait 20s; local k at 4; expect v; local k at 2; expect nothing; local k at 3; expect nothing",
    );
    assert!(trace.contains("node 3 -> node 4: k: v"), "{trace}");
}

#[test]
fn a_delete_holds_when_a_node_that_missed_it_returns() {
    on_five(
        "put k v at 0 w=3; crash 2; delete k at 0; recover 2
         get k at 2 r=3; expect nothing; wait 10s; gossip 2; get k at 2 r=1; expect nothing
         put k again at 2 blind; get k at 1; expect again",
    );
}

#[test]
fn a_newcomer_whose_transfer_is_held_up_still_finds_the_value() {
    // With N = 1, only the former owner has it. The delay strikes the newcomer's fetch.
    let trace = simulate(
        "cluster nodes=2 r=1 w=1 mode=ring n_value=1 partitions=6
         put k3 v at 1; join 2; delay 2 to 1 by 1500ms; wait 100ms
         get k3 at 2; expect v; wait 5s; local k3 at 1; expect nothing",
    );
    assert!(trace.find("node 2 -> client: v").unwrap() < trace.find("fetch").unwrap(), "{trace}");
}

#[tokio::test]
#[ignore = "slow"]
async fn read_modify_write_loses_nothing_while_nodes_join_and_leave() {
    let mut test = ring(4).await;
    let client = test.node(0).whole_ring().await.unwrap();
    // A get of a missing key rightly fails while all its owners are new, and still filling.
    for cart in 0..8 {
        client.update(&format!("cart{cart}"), &SetUnion, |_| {}).await.unwrap();
    }
    let (stop, stopped) = tokio::sync::watch::channel(false);
    let writer = async |name: &str| {
        let mut added = Vec::new();
        while !*stopped.borrow() {
            let (cart, item) =
                (format!("cart{}", added.len() % 8), format!("{name}{}", added.len()));
            client.update(&cart, &SetUnion, |items| items.extend([item.clone()])).await.unwrap();
            added.push((cart, item));
        }
        added
    };
    let change_members = async {
        for leaver in [0, 2] {
            test.join_node().await;
            test.node(leaver).leave().await.unwrap();
            eventually("it has left", async || {
                test.node(leaver).status().await.unwrap().ring.unwrap().state == "left"
            })
            .await;
        }
        stop.send(true).unwrap();
    };
    let (a, b, ()) = tokio::join!(writer("a"), writer("b"), change_members);
    let carts: Vec<String> = (0..8.min(a.len())).map(|n| format!("cart{n}")).collect();
    crate::settled(&test, 1, &carts).await;
    for (cart, item) in a.into_iter().chain(b) {
        let everywhere = test.node(1).with_quorums(mydynamo::Quorums {
            r: Some(mydynamo::Quorum::All),
            ..Default::default()
        });
        assert!(
            mydynamo::Resolver::resolve(&SetUnion, &everywhere.get(&cart).await.unwrap().entries)
                .unwrap()
                .contains(&item),
            "{item}"
        );
    }
}

#[test]
fn siblings_that_arrived_in_opposite_orders_need_no_repair() {
    let trace = on_five(
        "put k a at 0 blind w=3 &; put k b at 1 blind w=3 &; wait; wait 10ms; gossip 0; gossip 1",
    );
    assert!(
        trace.contains("node 0 holds k: a @0.") && trace.contains("node 1 holds k: b @1."),
        "{trace}"
    );
    assert!(!trace.split_once("gossip").unwrap().1.contains("node 1 -> node 0"), "{trace}");
    assert!(!trace.split_once("gossip").unwrap().1.contains("node 0 -> node 1"), "{trace}");
}

#[test]
fn a_node_that_restarts_after_a_long_uptime_is_soon_alive() {
    // Node 0 hears of node 2 only by the others' gossip, and so greets it until it answers.
    let trace = on_five(
        "wait 10m; kill 2; wait 60s
         cut 2 to 0; restart 2; wait 4s; heal; wait 250ms
         put k v at 0; wait 10ms",
    );
    assert!(trace.contains("node 0 -> node 2: copy k"), "{trace}");
}

#[tokio::test]
async fn a_removed_node_stays_removed_when_another_restarts_with_old_state() {
    let mut test = ring(5).await;
    test.cluster.stop_node(4);
    test.cluster.stop_node(3);
    test.node(0).remove("4").await.unwrap();
    // All that node 3 knows is its configuration, which lists node 4.
    test.cluster.restart_node(3).await.unwrap();
    test.gossip(3).await;
    for node in 0..4 {
        assert_eq!(test.node(node).placement().await.unwrap().nodes().len(), 4);
    }
    assert!(test.cluster.restart_node(4).await.unwrap_err().to_string().contains("was removed"));
}

#[test]
fn writes_on_both_sides_of_a_partition_are_siblings() {
    on_five(
        "put k old at 0; partition 0 3; put k a at 0 over old; put k b at 4 over old; heal; wait 10s; get k at 2; expect a, b",
    );
}

#[test]
fn a_get_repairs_an_owner_that_is_behind() {
    // The stand-in is lost with its hint.
    on_five(
        "crash 2; put k v at 0 w=3; restart 3; recover 2; wait 5s; local k at 2; expect nothing; get k at 0; wait 10ms; local k at 2; expect v",
    );
}

#[tokio::test]
async fn dotted_versions_keep_the_write_that_plain_clocks_lose() {
    let cluster = TestCluster::with(2, 1, 1, &[("versioning", "dotted")]).await;
    cluster.put(0, "k", "a").await;
    let seen = cluster.put(1, "k", "b").await;
    // The context for `c` must not cover `a`, which this writer has not seen.
    let seen = cluster.put_over(0, "k", seen, "c").await;
    cluster.put_over(0, "k", seen, "d").await;
    let read = cluster.assert_get(0, "k", &["a", "d"]).await;
    assert!(read.entries.iter().all(|entry| entry.context == read.context));
}

#[tokio::test]
async fn a_context_stays_short_as_actors_come_and_go() {
    let mut test =
        TestCluster::with(2, 1, 2, &[("versioning", "dotted"), ("max_clock_entries", "3")]).await;
    for _ in 0..6 {
        test.cluster.restart_node(0).await.unwrap();
        let read = test.get(1, "k").await;
        test.put_over(0, "k", read.context, "v").await;
    }
    assert_eq!(test.assert_get(1, "k", &["v"]).await.context.iter().len(), 3);
}
