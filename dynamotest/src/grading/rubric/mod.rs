//! The assignment's rubric and its scenarios, for both `cargo test` and the grader.

mod bounds;
mod edition;
mod file;
mod item;
mod losses;
mod points;
mod races;
mod random;
mod rules;
mod scenario;
mod tidy;

use rand::{SeedableRng, rngs::Xoshiro256PlusPlus};

pub use bounds::{check_scenario, ungradable_step};
pub use edition::Edition;
pub use file::{
    Objection, Section, as_one_script, is_scenario_file, read as read_file, scenario_files_below,
    sections,
};
pub use item::{Item, Part};
pub use points::{Rubric, TESTS_POINTS, Tests};
pub use rules::{Ability, Rule};
pub use scenario::Scenario;
pub use tidy::{tidy, with_waits};

const RANDOM_PER_ITEM: usize = 6;

pub const RING_FILE: &str = include_str!("../../../assignment/rubric/ring.dyn");
const FILES: &[(Item, &str)] = &[
    (Item::Remote, include_str!("../../../assignment/rubric/remote.dyn")),
    (Item::PutGet, include_str!("../../../assignment/rubric/put_get.dyn")),
    (Item::Conflicts, include_str!("../../../assignment/rubric/conflicts.dyn")),
    (Item::Gossip, include_str!("../../../assignment/rubric/gossip.dyn")),
    (Item::Quorums, include_str!("../../../assignment/rubric/quorums.dyn")),
    (Item::Recovery, include_str!("../../../assignment/rubric/recovery.dyn")),
    (Item::Network, include_str!("../../../assignment/rubric/network.dyn")),
];

/// The scenarios of part one, by item. The same seed gives the same ones.
pub fn scenarios(seed: u64) -> Vec<Scenario> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut all = Vec::new();
    for item in Item::PART_ONE.iter().copied() {
        all.extend(named(item));
        for number in 1..=RANDOM_PER_ITEM {
            let script = random::script(item, number, &mut rng);
            all.push(Scenario::new(item, &format!("random_{number}"), script));
        }
        all.push(races::scenario(item, &mut rng));
    }
    all
}

/// The scenarios of part two.
pub fn network_scenarios(seed: u64) -> Vec<Scenario> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut all = named(Item::Network);
    for number in 1..=RANDOM_PER_ITEM {
        let script = losses::script(number, &mut rng);
        all.push(Scenario::new(Item::Network, &format!("random_{number}"), script));
    }
    all
}

/// The scenarios of part three. Each comes after those that it needs.
pub fn ring_scenarios() -> Vec<Scenario> {
    let all = file::read("ring", RING_FILE.as_bytes(), |_| Ok(()));
    all.unwrap_or_else(|cause| panic!("ring.dyn: {cause}"))
}

/// The scenarios of the rule `remote`.
pub fn remote_scenarios() -> Vec<Scenario> {
    named(Item::Remote)
}

fn named(item: Item) -> Vec<Scenario> {
    let texts = FILES.iter().filter(|(own, _)| *own == item).map(|(_, text)| text);
    let read = |text: &&str| {
        let named = file::read(item.name(), text.as_bytes(), |_| Ok(()));
        named.unwrap_or_else(|cause| panic!("{}.dyn: {cause}", item.name()))
    };
    texts.flat_map(read).collect()
}
