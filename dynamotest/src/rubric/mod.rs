//! The assignment's rubric and its scenarios, for both `cargo test` and the grader.

mod races;
mod random;

use rand::{SeedableRng, rngs::Xoshiro256PlusPlus};

use crate::script::Script;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Item {
    PutGet,
    Conflicts,
    Gossip,
    Quorums,
    Recovery,
}

impl Item {
    pub const ALL: [Item; 5] =
        [Item::PutGet, Item::Conflicts, Item::Gossip, Item::Quorums, Item::Recovery];

    pub fn number(self) -> usize {
        self as usize + 1
    }

    /// The name of its suite.
    pub fn name(self) -> &'static str {
        ["put_get", "conflicts", "gossip", "quorums", "recovery"][self as usize]
    }

    pub fn title(self) -> &'static str {
        match self {
            Item::PutGet => "Put and Get work",
            Item::Conflicts => "Conflicts are returned, and can be resolved",
            Item::Gossip => "Gossip replicates to all other nodes",
            Item::Quorums => "R and W reach exactly the right nodes",
            Item::Recovery => "Values reach nodes after they recover",
        }
    }

    fn file(self) -> &'static str {
        match self {
            Item::PutGet => include_str!("../../rubric/put_get.dyn"),
            Item::Conflicts => include_str!("../../rubric/conflicts.dyn"),
            Item::Gossip => include_str!("../../rubric/gossip.dyn"),
            Item::Quorums => include_str!("../../rubric/quorums.dyn"),
            Item::Recovery => include_str!("../../rubric/recovery.dyn"),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Scenario {
    pub item: Item,
    /// `suite::name`, as `cargo test` shows it.
    pub name: String,
    pub script: Script,
    /// Written by hand, and so the same for every seed.
    pub is_named: bool,
}

const RANDOM_PER_ITEM: usize = 6;

/// All scenarios, by item. The same seed gives the same ones.
pub fn scenarios(seed: u64) -> Vec<Scenario> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut all = Vec::new();
    for item in Item::ALL {
        let mut add = |name: &str, script, is_named| {
            all.push(Scenario { item, name: format!("{}::{name}", item.name()), script, is_named });
        };
        for (name, script) in named(item.file()) {
            add(name, script, true);
        }
        for number in 1..=RANDOM_PER_ITEM {
            add(&format!("random_{number}"), random::script(item, number, &mut rng), false);
        }
        for (name, script) in races::scripts(item, &mut rng) {
            add(name, script, false);
        }
    }
    all
}

/// The scenarios of a file. Each keeps the file's line numbers.
fn named(file: &str) -> impl Iterator<Item = (&str, Script)> {
    file.match_indices("\n## ").map(|(start, heading)| {
        let text = file[start + heading.len()..].split("\n## ").next().unwrap_or_default();
        let (name, steps) = text.split_once('\n').unwrap_or_default();
        let lines_before = "\n".repeat(file[..start].matches('\n').count() + 2);
        (
            name.trim(),
            (lines_before + steps).parse().unwrap_or_else(|error| panic!("{name}: {error}")),
        )
    })
}
