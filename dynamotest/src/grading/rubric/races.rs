//! Scenarios whose calls overlap. Each repeats its race many times, since most runs of a race
//! are harmless.

use rand::{RngExt, rngs::Xoshiro256PlusPlus};

use super::{item::Item, scenario::Scenario};
use crate::script::Script;

const ROUNDS: usize = 25;

pub fn scenario(item: Item, rng: &mut Xoshiro256PlusPlus) -> Scenario {
    let (name, script) = match item {
        Item::PutGet => ("racing_puts_with_one_context", one_context(rng)),
        Item::Conflicts => ("racing_siblings", siblings(rng)),
        Item::Gossip => ("puts_racing_with_gossips", with_gossip(rng, false)),
        Item::Quorums => ("racing_coordinators", coordinators(rng)),
        _ => ("racing_gossips_to_a_crashed_node", with_gossip(rng, true)),
    };
    Scenario::new(item, name, script)
}

fn rounds(cluster: &str, round: impl FnMut(usize) -> Vec<String>) -> Script {
    let steps: Vec<String> = (0..ROUNDS).flat_map(round).collect();
    format!("cluster {cluster}\n{}", steps.join("\n")).parse().expect("the steps are well-formed")
}

/// Exactly one of the puts of a key can win, and puts of other keys are not disturbed.
/// Six calls at once are as many as Python's servers let wait on a port.
fn one_context(rng: &mut Xoshiro256PlusPlus) -> Script {
    rounds("nodes=2 r=1 w=1", |round| {
        let node = rng.random_range(0..2);
        let mut steps: Vec<String> =
            (0..4).map(|n| format!("put k{round} v{n} at {node} blind &")).collect();
        steps.push(format!("put other{round} v at {node} &; get k{round} at {node} &; wait"));
        steps.push(format!("get k{round} at {node}; get other{round} at {node}"));
        steps
    })
}

/// Siblings arrive at every node from all sides at once.
fn siblings(rng: &mut Xoshiro256PlusPlus) -> Script {
    rounds("nodes=4 r=1 w=1", |round| {
        let mut steps: Vec<String> =
            (0..4).map(|n| format!("put k{round} v{n} at {n} blind")).collect();
        steps.extend((0..4).map(|node| format!("gossip {node} &")));
        steps.push(format!("wait; get k{round} at {}", rng.random_range(0..4)));
        steps
    })
}

/// A put during a gossip must stay pending, and the next gossip must deliver it.
fn with_gossip(rng: &mut Xoshiro256PlusPlus, has_crash: bool) -> Script {
    rounds("nodes=4 r=1 w=1", |round| {
        let node = rng.random_range(0..2);
        let mut steps =
            vec![if has_crash && round == 0 { "crash 3".into() } else { String::new() }];
        // Each put has a key of its own, so that no later one can mend what an earlier one lost.
        let keys = ["a", "b", "c"].map(|name| format!("{name}{round}"));
        steps.extend(keys.iter().map(|key| format!("put {key} first at {node}")));
        steps.push(format!("gossip {node} &; gossip {} &", rng.random_range(0..2)));
        // One after another, so that they are spread over the gossip's time.
        steps.extend(keys.iter().map(|key| format!("put {key} second at {node}")));
        steps.push(format!("put new{round} v at {node}; wait; gossip {node}"));
        steps.extend(keys.iter().map(|key| format!("get {key} at {}", 1 - node)));
        steps.push(format!("get new{round} at 2"));
        if has_crash && round == ROUNDS - 1 {
            steps.push("recover 3; gossip 0; gossip 1".into());
            steps
                .extend((0..ROUNDS).map(|round| format!("get a{round} at 3; get new{round} at 3")));
        }
        steps
    })
}

/// Nodes copy to each other at once, which locks up any that holds a lock while it calls.
fn coordinators(rng: &mut Xoshiro256PlusPlus) -> Script {
    rounds("nodes=3 r=2 w=3", |round| {
        let mut steps: Vec<String> =
            (0..3).map(|n| format!("put k{round} v{n} at {n} blind &")).collect();
        steps.extend((0..3).map(|node| format!("get k{round} at {node} &")));
        steps.push(format!("wait; get k{round} at {}", rng.random_range(0..3)));
        steps
    })
}
