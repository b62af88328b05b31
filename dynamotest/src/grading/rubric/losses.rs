//! Seeded random scenarios for part two: puts, gets and gossips among cuts and lost messages.

use rand::{RngExt, rngs::Xoshiro256PlusPlus};

use crate::script::{Action, Context, Fault, Mishap, Script, Setup, Step};

const ROUNDS: usize = 4;
const CALLS_PER_ROUND: usize = 5;
const KEYS: [&str; 2] = ["k0", "k1"];

pub fn script(number: usize, rng: &mut Xoshiro256PlusPlus) -> Script {
    let nodes = 3 + number % 3;
    let (r, w) = [(1, 1), (1, 2), (2, 3)][number / 2 % 3];
    let get = |key: &str, node| Step::from(Action::Get { key: key.into() }.at(node));
    let mut steps = Vec::new();
    for _ in 0..ROUNDS {
        steps.extend([fault(nodes, rng), fault(nodes, rng)].map(Step::Fault));
        for _ in 0..CALLS_PER_ROUND {
            let (key, node) = (KEYS[rng.random_range(0..KEYS.len())], rng.random_range(0..nodes));
            steps.push(get(key, node));
            let put = Action::Write {
                key: key.into(),
                value: Some(format!("v{}", steps.len()).into()),
                context: Context::Remembered,
            };
            steps.push(if rng.random_bool(0.5) { put } else { Action::Gossip }.at(node).into());
        }
        steps.push(Step::Fault(Fault::Heal));
    }
    steps.extend((0..nodes).map(|node| Step::from(Action::Gossip.at(node))));
    steps.extend(KEYS.into_iter().flat_map(|key| (0..nodes).map(move |node| get(key, node))));
    Script { setup: Setup::new(nodes, r, w), steps }
}

fn fault(nodes: usize, rng: &mut Xoshiro256PlusPlus) -> Fault {
    let from = rng.random_range(0..nodes);
    let to = (from + rng.random_range(1..nodes)) % nodes;
    match rng.random_range(0..4) {
        0 => Fault::Partition(vec![vec![from, to]]),
        1 => Fault::Cut { from, to },
        2 => Fault::Next { from, to, mishap: Mishap::LoseRequest },
        _ => Fault::Next { from, to, mishap: Mishap::LoseReply },
    }
}
