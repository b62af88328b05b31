//! The checks must be able to fail. Each test takes the history of a good run, and spoils it.

use std::sync::Arc;

use mydynamo::{Entry, Error};

use super::Run;
use crate::{
    clock::Clock,
    play::{Reply, Transcript, play},
    sim::{
        cluster::Simulation,
        history::{COMPARISONS, History},
        settle::settle,
        world::SimulatedWorld,
    },
};

/// Facts 0, 1 and 2 are `a`, `b` and `c`. Step 3 is the get, and step 4 is refused.
const GOOD: &str = "cluster nodes=3 r=1 w=2; put k a at 0; put k b at 0; put k c at 2 blind; get k at 0; put k d at 0 blind";

pub async fn rule_broken_by(
    script: &str,
    spoil: impl FnOnce(&mut Transcript, &mut History),
) -> &'static str {
    let script = script.parse().unwrap();
    let sim = Simulation::start(&script, false).await.unwrap();
    let mut transcript = play(&script, Arc::new(SimulatedWorld(sim.clone()))).await.unwrap();
    settle(&sim).await.unwrap();
    let mut history = std::mem::take(&mut sim.state().history);
    spoil(&mut transcript, &mut history);
    let run = Run::new(&script, &transcript, &history);
    run.during_faults()
        .and_then(|()| run.after_faults())
        .err()
        .map_or("", |objection| objection.rule)
}

fn entries(transcript: &mut Transcript) -> &mut Vec<Entry> {
    let Ok(Reply::Read(reply)) = &mut transcript.0[3].reply else { panic!("step 3 is a get") };
    &mut reply.entries
}

pub type Spoil = fn(&mut Transcript, &mut History);

#[tokio::test(start_paused = true)]
async fn each_check_finds_its_bad_history() {
    let cases: &[(&str, Spoil)] = &[
        ("", |_, _| {}),
        ("a read returned a value that nobody wrote", |calls, _| {
            entries(calls)[0].value = "x".into()
        }),
        ("a read returned a version twice, or with its ancestor", |calls, _| {
            entries(calls).push(Entry { value: "a".into(), context: "0:1".parse().unwrap() });
        }),
        ("a read missed what its own node held", |calls, _| drop(entries(calls).pop())),
        ("a refused put changed something", |calls, _| calls.0[1].reply = Err(Error::Stale)),
        ("a put's reply counts the wrong copies", |calls, _| calls.0[0].ended = calls.0[0].began),
        ("a store holds a version that nobody wrote", |_, history| {
            history.facts[1].value = Some("x".into())
        }),
        ("a put got the wrong clock", |_, history| {
            history.facts[0].clock = history.facts[1].clock.clone()
        }),
        ("a stale put was taken", |calls, _| {
            let crate::play::Request::Write { context, .. } = &mut calls.0[1].request else {
                return;
            };
            *context = Default::default();
        }),
        ("a node left a pending list without taking the version", |_, history| {
            history.changes[0].after[0].1 = vec![1]
        }),
        ("a store dropped a version that nothing replaces", |_, history| {
            history.changes.last_mut().unwrap().after.clear()
        }),
        ("a store holds a version together with its ancestor", |_, history| {
            history.changes.last_mut().unwrap().after.push((0, Vec::new()));
        }),
        ("a crashed node served a peer", |_, history| history.answered(1, true, true)),
        ("the nodes disagree after gossip", |_, history| history.converged[2].clear()),
        ("a version is still pending after gossip", |_, history| {
            history.stores[1].get_mut("k").unwrap()[0].1.push(2)
        }),
        ("an acknowledged write is lost", |_, history| {
            history.stores.iter_mut().for_each(|store| store.get_mut("k").unwrap().truncate(1));
        }),
    ];
    for (rule, spoil) in cases {
        assert_eq!(rule_broken_by(GOOD, spoil).await, *rule);
    }
}

/// Facts 0 and 1 are `a` and `b`, and 2 is its sibling `c`. Step 3 is the get, and step 5 fails.
const GOOD_RING: &str = "cluster nodes=4 r=2 w=2 mode=ring partitions=1
    put k a at 0; put k b at 0 pw=2; put k c at 0 blind pw=2; get k at 0 pr=2
    partition 0; put k d at 0";

#[tokio::test(start_paused = true)]
async fn each_check_of_a_ring_finds_its_bad_history() {
    let cases: &[(&str, Spoil)] = &[
        ("", |_, _| {}),
        ("a dot was issued twice", |_, history| {
            history.facts[2].dot = history.facts[1].dot.clone()
        }),
        ("a put covers more than its context", |_, history| {
            history.facts[2].clock = Clock(history.facts[1].dot.clone().into_iter().collect())
        }),
        ("a context covers a write that nobody has seen", |calls, _| {
            entries(calls).retain(|entry| entry.value == "c")
        }),
        ("a read with pr + pw > N missed an earlier write", |calls, _| {
            let Ok(Reply::Read(reply)) = &mut calls.0[3].reply else { return };
            (reply.entries, reply.context) = Default::default();
        }),
        ("a put failed though W nodes were reachable", |_, history| history.failed_calls.clear()),
        ("a node dropped a record before N others had it", |_, history| {
            history.changes[3].after.clear()
        }),
        ("a node keeps a key that it does not own", |_, history| {
            history.converged[3] = history.converged[0].clone()
        }),
        ("a replaced version has come back", |_, history| {
            history.stores[0].get_mut("k").unwrap().push((0, Vec::new()))
        }),
    ];
    for (rule, spoil) in cases {
        assert_eq!(rule_broken_by(GOOD_RING, spoil).await, *rule);
    }
}

#[test]
fn the_work_of_the_checks_grows_in_step_with_the_script() {
    let round = "get k at 0 pr=2; put k a at 0 pw=2; crash 1; get k at 2; delete k at 2
        recover 1; gossip 2; get k at 1; put k b at 1; gossip 1\n";
    for cluster in ["nodes=3", "nodes=3 versioning=dotted", "nodes=5 mode=ring"] {
        let [short, long] = [10, 40].map(|rounds| {
            let script = format!("cluster r=2 w=2 {cluster}\n{}", round.repeat(rounds));
            COMPARISONS.set(0);
            let outcome = crate::sim::simulate(&script.parse().unwrap(), false).unwrap();
            assert_eq!(outcome.objection, None);
            COMPARISONS.get()
        });
        assert!(long < 5 * short, "{cluster}: {short} comparisons, and then {long}");
    }
}
