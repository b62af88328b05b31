//! The checks that follow clients must be able to fail too, and an excuse must not reach too far.

use std::{sync::Arc, time::Duration};

use mydynamo::{Entry, Error, GetReply, Peer};
use serde_json::json;

use super::tests::{Spoil, rule_broken_by};
use crate::{
    play::{Reply, Transcript, play},
    sim::{
        cluster::Simulation,
        history::Setback,
        history::{History, Loss, Wipe},
        settle::settle,
        simulate,
        world::SimulatedWorld,
    },
};

/// Key `k` ends with `c` alone, and `gone` with nothing. The owners are nodes 0, 1 and 2.
const GOOD: &str = "cluster nodes=4 r=2 w=2 mode=ring partitions=1
    put k a at 0 pw=all; get k at 0; put k b at 0; put k c at 0
    put gone x at 0 pw=all; delete gone at 0 found";

fn read(calls: &mut Transcript) -> &mut Vec<Entry> {
    let Ok(Reply::Read(reply)) = &mut calls.0[1].reply else { panic!("step 1 is a get") };
    &mut reply.entries
}

fn find_nothing(calls: &mut Transcript) {
    let Ok(Reply::Read(reply)) = &mut calls.0[1].reply else { panic!("step 1 is a get") };
    reply.entries.clear();
    reply.context = Default::default();
    // The next put begins at that very moment, and would count as one that may have replaced the value.
    calls.0[1].ended -= Duration::from_nanos(1);
}

/// Makes every last read of the key in the first survey show these values.
fn end_with(history: &mut History, key: &str, values: &[&'static str]) {
    let survey = &mut history.surveys[0];
    let reads = survey.reads.iter_mut().find(|reads| reads.key == key).unwrap();
    for (_, reply) in reads.at_owners.iter_mut().chain([&mut reads.get]) {
        let GetReply { entries, context, .. } = reply.as_mut().unwrap();
        let entry =
            |value: &&'static str| Entry { value: (*value).into(), context: context.clone() };
        *entries = values.iter().map(entry).collect();
    }
    survey.listing = None;
}

fn set_back(history: &mut History, step: usize, is_answered: bool, well: &[usize]) {
    let (working, owners, full_owners) = (well.to_vec(), well.to_vec(), well.to_vec());
    let outcome = is_answered.then(|| "error quorum".into());
    history.setbacks.push(Setback { step, node: 0, outcome, working, owners, full_owners });
}

/// As if the node had lost its store at the start of the run, but after so many changes.
fn wipe(history: &mut History, node: usize, loss: Loss, changes: usize) {
    history.wipes.push(Wipe { at: Duration::ZERO, node, loss, changes });
}

const NOT_FOUND: &str = "a get found nothing of a key that all its owners had";
const IS_BACK: &str = "a value that was read and then replaced is there in the end";

#[tokio::test(start_paused = true)]
async fn each_promise_finds_its_bad_history() {
    let cases: &[(&str, Spoil)] = &[
        ("", |_, _| {}),
        ("a read shows one put's value twice", |calls, _| read(calls).extend_from_within(..)),
        ("a read shows one put's value twice", |_, history| end_with(history, "k", &["c", "c"])),
        (NOT_FOUND, |calls, _| read(calls).clear()),
        (IS_BACK, |_, history| end_with(history, "k", &["a", "c"])),
        ("a write has not removed what its writer had written", |_, history| {
            end_with(history, "k", &["b", "c"])
        }),
        ("a delete without a context has not removed what a get would find", |_, history| {
            end_with(history, "gone", &["x"])
        }),
        ("a value is gone that no writer had seen", |_, history| end_with(history, "k", &[])),
        ("the last reads disagree", |_, history| {
            history.surveys[0].reads[1].get.1.as_mut().unwrap().entries.clear()
        }),
        ("a write was refused for siblings, though the key has few values", |calls, _| {
            calls.0[3].reply = Err(Error::TooLarge("the key has 100 siblings".into()))
        }),
        ("a call never ended", |_, history| set_back(history, 0, false, &[])),
        ("a put fell short though W working nodes were in reach", |_, history| {
            set_back(history, 2, true, &[1, 2])
        }),
        ("", |_, history| set_back(history, 2, true, &[1])),
        ("a get fell short though R owners were in reach", |_, history| {
            set_back(history, 1, true, &[1, 2])
        }),
        ("the list of keys disagrees with the reads", |_, history| {
            history.surveys[0].listing = Some(Ok(Vec::new()))
        }),
    ];
    for (rule, spoil) in cases {
        assert_eq!(rule_broken_by(GOOD, spoil).await, *rule);
    }
}

#[tokio::test(start_paused = true)]
async fn the_promises_hold_while_a_node_stays_dead() {
    let cases: &[(&str, Spoil)] = &[
        ("", |_, history| assert_eq!(history.surveys[0].dead, [2])),
        (IS_BACK, |_, history| end_with(history, "k", &["a", "c"])),
        ("a read fails though R owners are up", |_, history| {
            history.surveys[0].reads[0].get.1 = Err(Error::Overloaded)
        }),
        ("the keys are not listed though R owners of each are up", |_, history| {
            history.surveys[0].listing = Some(Err(Error::Overloaded))
        }),
    ];
    for (rule, spoil) in cases {
        assert_eq!(rule_broken_by(&format!("{GOOD}; kill 2"), spoil).await, *rule);
    }
}

#[tokio::test(start_paused = true)]
async fn a_lost_store_excuses_only_what_it_held() {
    let cases: &[(&str, Spoil)] = &[
        (NOT_FOUND, |calls, history| {
            read(calls).clear();
            wipe(history, 1, Loss::SinceBackup, 0);
        }),
        (NOT_FOUND, |calls, history| {
            read(calls).clear();
            wipe(history, 1, Loss::Everything, 3);
        }),
        // It has lost the value, but has it again.
        (NOT_FOUND, |calls, history| {
            read(calls).clear();
            wipe(history, 1, Loss::SinceBackup, 3);
            history.wipes[0].at = calls.0[1].began - Duration::from_nanos(1);
        }),
        (IS_BACK, |_, history| {
            end_with(history, "k", &["a", "c"]);
            (0..4).for_each(|node| wipe(history, node, Loss::Everything, 3));
        }),
    ];
    for (rule, spoil) in cases {
        assert_eq!(rule_broken_by(GOOD, spoil).await, *rule);
    }
}

/// As if the owners had changed until then, or with `moves` false only the members.
fn unsettle(history: &mut History, moves: bool, until: Duration) {
    let peers: Vec<_> = (0..4).map(|id| Peer::new(id.to_string(), "host:1")).collect();
    history.unrests.begin(Duration::ZERO);
    for owners in [[0, 1, 2], if moves { [0, 1, 3] } else { [2, 1, 0] }] {
        let placement = json!({ "nodes": peers, "owners": [owners] });
        history.unrests.note(serde_json::from_value(placement).unwrap());
    }
    history.unrests.end(until);
}

#[tokio::test(start_paused = true)]
async fn unrest_excuses_only_a_partition_that_moves_then_and_only_amid_faults() {
    let with_a_fault = format!("{GOOD}; reboot 3").replace("mode=ring", "mode=ring sync=always");
    for (script, moves, has_ended, is_excused) in [
        (&*with_a_fault, true, false, true),
        (&*with_a_fault, false, false, false),
        (&*with_a_fault, true, true, false),
        (GOOD, true, false, false),
    ] {
        for rule in [NOT_FOUND, "a get fell short though R owners were in reach"] {
            let spoil = |calls: &mut Transcript, history: &mut History| {
                let get = &calls.0[1];
                unsettle(history, moves, if has_ended { get.began } else { get.ended });
                match rule {
                    NOT_FOUND => find_nothing(calls),
                    _ => set_back(history, 1, true, &[1, 2]),
                }
            };
            let expected = if is_excused { "" } else { rule };
            assert_eq!(
                rule_broken_by(script, spoil).await,
                expected,
                "{moves} {has_ended} {script}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn without_faults_only_a_long_wait_amid_a_leave_excuses_a_get() {
    const SHORT: &str = "a get fell short though R owners were in reach";
    let script = format!("{GOOD}; leave 3").replace("mode=ring", "mode=ring request_timeout=80ms");
    for (waited, is_amid_the_leave, expected) in
        [(160, true, ""), (159, true, SHORT), (160, false, SHORT)]
    {
        let spoil = |calls: &mut Transcript, history: &mut History| {
            let began = calls.0[1].began;
            let ended = began + Duration::from_millis(waited);
            calls.0[1].ended = ended;
            let leave = calls.0.last_mut().unwrap();
            leave.began = if is_amid_the_leave { began } else { ended };
            leave.ended = leave.began + Duration::from_millis(1);
            unsettle(history, true, ended);
            set_back(history, 1, true, &[1, 2]);
        };
        assert_eq!(rule_broken_by(&script, spoil).await, expected, "{waited} {is_amid_the_leave}");
    }
}

#[test]
fn the_summary_counts_each_excuse() {
    let script = "cluster nodes=1 mode=ring; put j a at 0; put k b at 0; restart 0; put l c at 0";
    let outcome = simulate(&script.parse().unwrap(), false).unwrap();
    assert_eq!(outcome.objection, None);
    assert!(outcome.tally.to_string().contains(" 2  excuse: a read lacks a value"));
}

#[tokio::test(start_paused = true)]
async fn owners_that_differ_while_a_node_is_dead_are_found() {
    let script = format!("{GOOD}; kill 2").parse().unwrap();
    let sim = Simulation::start(&script, false).await.unwrap();
    play(&script, Arc::new(SimulatedWorld(sim.clone()))).await.unwrap();
    sim.state().history.stores[1].clear();
    let objection = settle(&sim).await.unwrap_err();
    assert_eq!(objection.rule, "the nodes that are up do not settle while others stay dead");
}
