//! What the nodes of a cluster in memory hold.

use std::{collections::BTreeSet, sync::Arc};

use parking_lot::{Mutex, MutexGuard};
use tokio::time::Instant;

use crate::{
    grading::mutation::{
        mutants::Mutant::{self, *},
        network::{Network, Timing},
        store::{Arrival, Build, Store, Stored, Version},
    },
    script::{Script, Setup},
};

pub struct Cluster {
    pub setup: Setup,
    pub build: Build,
    pub network: Network,
    nodes: Vec<Mutex<Node>>,
    /// One for each node. Only the mutants that hold a lock during a call take it.
    pub locks: Vec<tokio::sync::Mutex<()>>,
    /// For the mutant that gossips by itself.
    pub last_background_gossip: Mutex<Instant>,
}

#[derive(Default)]
pub struct Node {
    pub store: Store,
    pub crash_end: Option<Instant>,
    /// What follows is remembered only for mutants.
    pub puts: u64,
    pub gossiped_keys: BTreeSet<String>,
    pub broken_connections: BTreeSet<usize>,
}

impl Cluster {
    pub fn new(script: &Script, build: Build, timing: Timing) -> Cluster {
        let nodes = 0..script.setup.nodes;
        Cluster {
            setup: script.setup.clone(),
            build,
            network: Network::new(script, timing),
            nodes: nodes.clone().map(|_| Mutex::default()).collect(),
            locks: nodes.map(|_| tokio::sync::Mutex::new(())).collect(),
            last_background_gossip: Mutex::new(Instant::now()),
        }
    }

    pub fn is(&self, mutant: Mutant) -> bool {
        self.build.is(mutant)
    }

    pub fn node(&self, node: usize) -> MutexGuard<'_, Node> {
        self.nodes[node].lock()
    }

    /// The other nodes, in the order of `node`'s preference list.
    pub fn peers(&self, node: usize) -> Vec<usize> {
        (node + 1..self.setup.nodes).chain(0..node).collect()
    }

    pub fn is_crashed(&self, node: usize) -> bool {
        self.node(node).crash_end.is_some_and(|end| Instant::now() < end)
    }

    pub fn versions(&self, node: usize, key: &str) -> Vec<Arc<Version>> {
        let node = self.node(node);
        node.store.get(key).into_iter().flatten().map(|held| held.version.clone()).collect()
    }

    /// Merges a version into the node's own. It is pending for every peer but `spared`.
    pub fn store(
        &self,
        node: usize,
        version: Arc<Version>,
        arrival: Arrival,
        spared: Option<usize>,
    ) {
        let is_passed_on = match arrival {
            Arrival::Copy => !self.is(GossipsOnlyItsOwnPuts),
            Arrival::Gossip => !self.is(RelaysOnlyCopies),
            Arrival::Put | Arrival::Read => true,
        };
        let pending =
            self.peers(node).into_iter().filter(|peer| is_passed_on && Some(*peer) != spared);
        let incoming = Stored { pending: pending.collect(), version };
        let mut node = self.node(node);
        let siblings = node.store.entry(incoming.version.key.clone()).or_default();
        self.build.merge(siblings, incoming, arrival);
    }

    /// Takes `peer` off the pending lists of the chosen versions.
    pub fn strike_off(&self, node: usize, peer: usize, is_chosen: impl Fn(&Arc<Version>) -> bool) {
        for held in self.node(node).store.values_mut().flatten() {
            if held.pending.contains(&peer) && is_chosen(&held.version) {
                held.pending.remove(&peer);
            }
        }
    }
}
