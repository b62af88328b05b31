//! From a seed to a script: a cluster, concurrent clients, and a mix of faults.

mod stories;
mod troubles;
mod writer;

use std::time::Duration;

use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus, seq::IndexedRandom};

use crate::script::{Call, NodeFault, Script, Setup, Step, Sync, Wait};
use troubles::Trouble;
use writer::{CLIENTS, Writer};

const OPERATIONS: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Mode {
    Course,
    Ring,
}

/// Without a mode, even seeds are course mode's and odd ones ring mode's.
pub fn script_of_seed(seed: u64, mode: Option<Mode>) -> Script {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let is_ring = mode.map_or(seed % 2 == 1, |mode| mode == Mode::Ring);
    let nodes = [1, 2, 2, 3, 3, 3, 4, 4, 4, 5, 5, 6][rng.random_range(0..12)];
    let replicas =
        if is_ring { nodes.min([1, 2, 2, 3, 3, 3][rng.random_range(0..6)]) } else { nodes };
    let mut setup =
        Setup::new(nodes, rng.random_range(1..=replicas), rng.random_range(1..=replicas));
    setup.seed = rng.random_range(1..1_000_000);
    setup.set("request_timeout", "80ms");
    use Trouble::*;
    let mut troubles = vec![Mishap, Mishap, Partition, Cut, Crash, Freeze, Restart, Flap];
    if is_ring {
        setup.set("mode", "ring");
        setup.set("n_value", replicas);
        setup.set("partitions", rng.random_range(1..=12));
        setup.set("gossip_interval", "200ms");
        setup.set("anti_entropy_interval", "1s");
        troubles.extend([Exile, Join, Leave, Remove, Mistake(NodeFault::Misjoin)]);
    } else {
        setup.set("versioning", ["vector", "vector_lenient", "dotted"][rng.random_range(0..3)]);
        if rng.random_bool(0.15) {
            setup.set("gossip_interval", "80ms");
        }
    }
    let is_dotted = is_ring || setup.key("versioning") == Some("dotted");
    if is_dotted {
        setup.set("max_clock_entries", [1, 2, 10, 100][rng.random_range(0..4)]);
    }
    setup.sync = [
        None,
        None,
        Some(Sync::Always),
        Some(Sync::Always),
        Some(Sync::After(Duration::from_millis(50))),
    ][rng.random_range(0..5)];
    if setup.sync.is_some() {
        troubles.extend(
            [
                NodeFault::Reboot,
                NodeFault::PowerCut,
                NodeFault::PowerCut,
                NodeFault::BreakDisk,
                NodeFault::Restore,
                NodeFault::Stop,
                NodeFault::Stall,
            ]
            .map(Disk),
        );
        troubles.extend([Blackout, SlowSync]);
    }
    if is_ring && setup.sync.is_some() {
        troubles.extend([Move, Mistake(NodeFault::Copy), Mistake(NodeFault::Misconfigure)]);
    }
    let reaps = is_ring && rng.random_bool(0.3);
    if reaps {
        setup.set("tombstone_lifetime", "100ms");
    }
    let mut zones = Vec::new();
    if is_ring && rng.random_bool(0.3) {
        let count = rng.random_range(2..=4);
        zones = (0..nodes).map(|_| ["a", "b", "c", "d"][rng.random_range(0..count)]).collect();
        setup.set("zones", zones.join(","));
        troubles.extend([CutOffZone, KillZone]);
        troubles.extend(setup.sync.map(|_| GiveZones));
    }
    // A run with only some kinds of fault gets deeper into each than a run with all of them.
    troubles.retain(|trouble| {
        rng.random_bool(if matches!(trouble, Restart | Flap | Exile | Disk(NodeFault::Restore)) {
            0.3
        } else {
            0.5
        })
    });
    if troubles.iter().any(|trouble| matches!(trouble, Move)) {
        setup.set("cluster_name", "sim");
    }
    // Some rings have no trouble but that all their members are told to leave, or that some come and go.
    let has_an_exodus = is_ring && rng.random_bool(0.02);
    let has_only_changes = is_ring && rng.random_bool(0.08);
    let most_keys = if rng.random_bool(0.1) { 40 } else { 4 };
    let mut writer = Writer {
        nodes,
        replicas,
        is_ring,
        has_disks: setup.sync.is_some(),
        members: (0..nodes).collect(),
        clients: rng.random_range(1..=CLIENTS.len()),
        keys: rng.random_range(1..=most_keys),
        gives_up: rng.random_bool(0.4),
        // A key forgets the ids of its writes with its tombstone.
        reaps,
        retries: is_ring && !reaps && rng.random_bool(0.5),
        mixes_up_keys: is_dotted && rng.random_bool(0.2),
        has_moved: false,
        zones,
        repeats: Vec::new(),
        steps: Vec::new(),
        endings: Vec::new(),
        rng,
    };
    if has_an_exodus {
        writer.exodus()
    } else if has_only_changes {
        writer.come_and_go()
    } else {
        writer.write_all(&troubles)
    }
    Script { setup, steps: writer.steps }
}

impl Writer {
    fn write_all(&mut self, troubles: &[Trouble]) {
        let (trouble_rate, gossip_rate) =
            (self.rng.random_range(0.03..0.3), self.rng.random_range(0.0..0.25));
        // A ring gossips by itself.
        let gossip_rate = if self.is_ring { gossip_rate / 8.0 } else { gossip_rate };
        let (mut operations, mut story_at) = (0, Some(self.rng.random_range(0..OPERATIONS)));
        while operations < OPERATIONS {
            if story_at.take_if(|at| *at <= operations).is_some() {
                operations += self.perhaps_tell_a_story();
            }
            if !self.repeats.is_empty() && self.rng.random_bool(0.3) {
                let first = self.repeats.swap_remove(self.rng.random_range(0..self.repeats.len()));
                let repeat = Call { node: self.node(), within: None, ..first };
                self.steps.push(repeat.into());
                operations += 1;
            }
            if self.rng.random_bool(trouble_rate)
                && let Some(trouble) = troubles.choose(&mut self.rng)
            {
                self.begin(*trouble);
            }
            if self.rng.random_bool((0.1 * self.endings.len() as f64).min(1.0)) {
                let ending = self.endings.swap_remove(self.rng.random_range(0..self.endings.len()));
                self.steps.push(ending);
            }
            operations += self.operate(gossip_rate);
            // Clients take about 20 ms for an operation, and should neither idle nor fall behind.
            let pause = self.milliseconds(0, 50 / self.clients as u64);
            self.steps.extend((!pause.is_zero()).then_some(Step::Wait(Wait::Time(pause))));
        }
        if self.rng.random_bool(0.15) {
            self.end_with_dead_nodes();
        }
    }
}
