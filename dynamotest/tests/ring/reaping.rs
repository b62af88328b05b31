//! Nothing comes back once its tombstone has gone. The simulator's own checks see to that.

use dynamotest::internal;

use crate::simulate;

const RING: &str =
    "cluster nodes=3 r=1 w=1 mode=ring n_value=2 partitions=1 sync=always anti_entropy_interval=1s";

fn reaps(steps: &str) -> String {
    let trace = simulate(&format!(
        "{RING} tombstone_lifetime=1s\n{steps}\nwait 1m; get k at 0 r=2; expect nothing"
    ));
    assert!(trace.contains("holds k: nothing"), "{trace}");
    trace
}

#[test]
fn not_from_a_late_message() {
    reaps("delay 0 to 1 by 30s; delay 0 to 2 by 30s; put k v at 0; delete k at 0");
}

#[test]
#[ignore = "slow"]
fn not_from_a_hint_on_a_node_that_returns() {
    for away in 0..3 {
        for owner in (0..3).filter(|owner| *owner != away) {
            reaps(&format!(
                "stop {owner}; put k v at {away}; wait 100ms; stop {away}; reboot {owner}; delete k at {owner}; wait 1m; reboot {away}"
            ));
        }
    }
}

#[test]
fn not_from_a_backup_that_starts_where_nobody_can_tell_it() {
    for node in 0..3 {
        reaps(&format!(
            "put k v at 0 w=2; backup {node}; delete k at 0 w=2; wait 20s; partition {node}; restore {node}; wait 5s; heal; wait 5s; restart {node}"
        ));
    }
}

#[test]
fn not_from_a_removed_node() {
    for (node, other) in [(0, 1), (1, 2), (2, 0)] {
        simulate(&format!(
            "{RING} tombstone_lifetime=1s
             put k v at 0 w=2; stop {node}; remove {node} at {other}; delete k at {other} w=2; wait 1m
             reboot {node}; wait 1m; get k at {other} r=2; expect nothing"
        ));
    }
}

#[test]
fn a_tombstone_stays_for_its_lifetime_through_restarts_and_by_default_for_ever() {
    let steps = "put k v at 0; delete k at 0; wait 40m; reboot 0; reboot 1; reboot 2; wait 15m; put mark v at 0; wait 45m";
    let trace = simulate(
        &format!("{RING} gossip_interval=1m tombstone_lifetime=1h\n{steps}").replace("=1s", "=1m"),
    );
    let (before, after) = trace.split_once("put mark").unwrap();
    assert!(!before.contains("holds k: nothing") && after.contains("holds k: nothing"), "{trace}");
    assert!(
        !simulate(&format!("{RING} gossip_interval=1m\n{steps}").replace("=1s", "=1m"))
            .contains("holds k: nothing")
    );
}

#[test]
fn a_ring_goes_back_to_a_backup_if_all_its_nodes_do() {
    simulate(&format!(
        "{RING} tombstone_lifetime=1s
         put k v at 0 w=2; backup 0; backup 1; backup 2; delete k at 0 w=2; wait 20s
         stop 0; stop 1; stop 2; restore 0; restore 1; restore 2; wait 5s; get k at 0; expect v"
    ));
}

#[test]
fn not_from_a_backup_that_takes_itself_for_the_whole_ring() {
    simulate(
        "cluster nodes=1 r=1 w=1 mode=ring n_value=1 partitions=1 sync=always tombstone_lifetime=1s
         put old v at 0; put k v at 0; delete old at 0; backup 0; join 1; wait 100ms; delete k at 0
         wait 10s; partition 0; restore 0; wait 10s; heal; wait 1m",
    );
}

#[test]
fn a_new_disk_that_is_up_first_and_takes_a_put_is_not_outdated() {
    for (new_disks, outcome, old_disks) in [
        ("restart 0", "error quorum", "reboot 1; reboot 2"),
        ("restart 0; restart 1", "ok", "reboot 2"),
    ] {
        reaps(&format!(
            "put k v at 0 w=2; delete k at 0 w=2; wait 20s; stop 0; stop 1; stop 2
             {new_disks}; wait 2s; put early v at 0 w=2; expect {outcome}
             {old_disks}; wait 20s; get early at 0 r=2; expect v"
        ));
    }
}

#[test]
fn nor_is_one_that_has_tried_in_vain_to_reap() {
    reaps(
        "put k v at 0 w=2; delete k at 0 w=2; wait 20s; stop 0; stop 1; stop 2
         restart 0; wait 2s; delete early at 0; wait 5s; reboot 1; reboot 2",
    );
}

#[test]
fn a_new_disk_that_has_met_a_backup_is_outdated_with_it() {
    reaps(
        "put k v at 0 w=2; backup 2; delete k at 0 w=2; wait 20s; stop 0; stop 1; stop 2
         restart 0; restore 2; wait 5s; reboot 1; wait 5s
         get k at 0; expect error unreachable; restart 0; restart 2",
    );
}

/// The simulator objects to a node that is outdated though it has left.
#[test]
fn a_node_that_has_left_stays_so_when_the_ring_reaps() {
    reaps("put k v at 0 w=2; leave 1; wait 5s; delete k at 0 w=2; wait 20s; leave 1; expect ok");
}

/// The only founder restarts empty, is cut off, and takes itself for the whole ring. It alone gets a
/// delete. If it reaps that before it meets the others, it is outdated, and the delete is lost.
#[test]
fn unless_only_an_outdated_store_had_the_tombstone() {
    for (cut_off_for, is_lost) in [("10s", true), ("10ms", false)] {
        let script = format!(
            "cluster nodes=1 r=1 w=1 mode=ring n_value=1 partitions=2 tombstone_lifetime=1s
             join 1; wait 2s; put b v at 1; delete brief at 1; wait 10s
             partition 0; restart 0; wait 10ms; delete b at 0; expect ok
             wait {cut_off_for}; heal; wait 20s; get b at 1; expect {}",
            if is_lost { "v" } else { "nothing" }
        );
        let outcome = internal::simulate(&script.parse().unwrap(), true).unwrap();
        assert_eq!(outcome.objection, None, "{}", outcome.trace);
        let summary = outcome.tally.to_string();
        let was_used = |line: &&str| line.trim_start().starts_with(|it| ('1'..='9').contains(&it));
        let excuses: Vec<_> = summary.lines().filter(|it| it.contains("excuse")).collect();
        assert_eq!(excuses.iter().any(was_used), is_lost, "{excuses:?}");
    }
}
