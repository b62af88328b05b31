//! What every part of a run shares: the time, the source of chance, and the record of what happened.

use std::{
    collections::BTreeMap,
    sync::{OnceLock, Weak},
    time::Duration,
};

use mydynamo::{Config, Result, unstable::Node};
use parking_lot::{Mutex, MutexGuard};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use tokio::time::Instant;

use super::{Objection, history::History, links::Links, tally::Tally};
use crate::{
    picture::{Mark, Trace},
    script::{Fault, NodeFault, Script, Step},
};

pub struct Shared {
    pub script: Script,
    /// The founders, and the nodes that join.
    pub node_count: usize,
    pub config: Config,
    founded: Instant,
    /// When the script began, once it has.
    started: OnceLock<Instant>,
    state: Mutex<State>,
}

pub struct State {
    pub rng: Xoshiro256PlusPlus,
    /// The most milliseconds that a message, and a use of storage, takes by chance.
    jitter: (u64, u64),
    pub draws: u64,
    pub is_booting: bool,
    pub links: Links,
    /// The last incarnation of each node.
    pub nodes: BTreeMap<usize, Weak<Node>>,
    /// Whether the file has its `zones` line yet.
    pub are_zones_given: bool,
    /// How often each node has moved. All that are here start with `--moved`.
    pub moves: BTreeMap<usize, u32>,
    /// Of the nodes that have stopped.
    pub highest_epoch: u64,
    /// Whether some node has started with records, and in an earlier epoch than another had reached.
    pub has_booted_an_old_store: bool,
    pub history: History,
    pub is_traced: bool,
    pub trace: Trace,
    pub tally: Tally,
    pub panic: Option<Objection>,
}

impl State {
    pub fn latency(&mut self) -> Duration {
        Duration::from_millis(1 + self.rng.random_range(0..=self.jitter.0))
    }

    pub fn disk_delay(&mut self) -> Duration {
        Duration::from_millis(self.rng.random_range(0..=self.jitter.1))
    }

    /// A disk so slow that peers time out is a fault, and ends with the others.
    pub fn quicken_disks(&mut self) {
        self.history.had_slow_disks = self.jitter.1 > 2;
        self.jitter.1 = self.jitter.1.min(2);
    }

    /// How long after a message its duplicate comes.
    pub fn echo_delay(&mut self) -> Duration {
        self.latency() * 20
    }
}

impl Shared {
    pub fn new(script: &Script, is_traced: bool) -> Result<Shared> {
        let (seed, nodes) = (script.setup.seed, script.node_count());
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let state = State {
            jitter: if seed == 0 {
                (0, 0)
            } else {
                (rng.random_range(1..=6), [0, 0, 1, 2, 2, 25][rng.random_range(0..6)])
            },
            draws: 0,
            is_booting: false,
            highest_epoch: 0,
            has_booted_an_old_store: false,
            rng,
            links: Links::default(),
            nodes: BTreeMap::new(),
            are_zones_given: !script
                .steps
                .iter()
                .any(|step| matches!(step, Step::Fault(Fault::Node(NodeFault::Zone, _)))),
            moves: BTreeMap::new(),
            history: History::new(nodes),
            is_traced,
            trace: Trace { nodes, marks: Vec::new() },
            tally: Tally::default(),
            panic: None,
        };
        let config = script.setup.config()?;
        Ok(Shared {
            script: script.clone(),
            node_count: nodes,
            config,
            started: OnceLock::new(),
            founded: Instant::now(),
            state: state.into(),
        })
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    pub fn begin_script(&self) {
        self.started.get_or_init(Instant::now);
    }

    /// The time of the script, which the history and the trace use.
    pub fn now(&self) -> Duration {
        self.started.get().map_or(Duration::ZERO, Instant::elapsed)
    }

    /// The time of the nodes, which began earlier.
    pub fn uptime(&self) -> Duration {
        self.founded.elapsed()
    }

    /// Whether a node takes itself for an owner of a ring's key.
    pub fn owns(&self, node: usize, key: &str) -> bool {
        let running = self.state().nodes.get(&node).and_then(Weak::upgrade);
        let list = running.and_then(|running| running.preference_list(key));
        list.is_some_and(|(owners, _)| owners.iter().any(|owner| *owner == node.to_string()))
    }

    /// Adds to the trace, if there is one, and returns the mark's number.
    pub fn mark(&self, mark: impl FnOnce() -> Mark) -> Option<usize> {
        let state = &mut *self.state();
        state.is_traced.then(|| {
            state.trace.marks.push((self.now(), mark()));
            state.trace.marks.len() - 1
        })
    }
}
