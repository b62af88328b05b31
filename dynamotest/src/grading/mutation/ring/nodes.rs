//! What the nodes of a ring in memory know and hold, and a call between two of them.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use parking_lot::{Mutex, MutexGuard};
use tokio::time::{Instant, timeout};

use crate::{
    grading::mutation::{
        design::Habit,
        mutants::Mutant::{self, *},
        network::{Network, NoAnswer, PEER_TIMEOUT, Timing},
        store::{Arrival, Build, Store, Stored, Version},
    },
    relay::Message,
    script::{NodeFault, Script, Setup, Way},
};

/// Of a message without values, roughly.
const HEADER_BYTES: usize = 150;

pub type Versions = Vec<Arc<Version>>;

pub struct Ring {
    pub setup: Setup,
    pub n: usize,
    pub build: Build,
    pub network: Network,
    nodes: Vec<Mutex<Node>>,
    /// What each node is called in the hash. With `order=`, they are chosen so that no step needs other numbers.
    labels: Vec<usize>,
    pub shared: Mutex<Shared>,
}

pub struct Shared {
    founders: usize,
    pub loaded_keys: usize,
    pub puts: u64,
    pub last_handoff: Instant,
}

#[derive(Default)]
pub struct Node {
    /// A version's pending list is its hints.
    pub store: Store,
    pub crash_end: Option<Instant>,
    /// Each with the gossips of this node in which it has not answered.
    pub members: BTreeMap<usize, u32>,
    pub gossips: u32,
}

impl Node {
    fn knowing(members: impl IntoIterator<Item = usize>) -> Node {
        Node { members: members.into_iter().map(|member| (member, 0)).collect(), ..Node::default() }
    }
}

impl Ring {
    pub fn new(script: &Script, build: Build, timing: Timing) -> Ring {
        let (founders, all) = (script.setup.nodes, 0..script.node_count());
        let mut ring = Ring {
            setup: script.setup.clone(),
            n: script.setup.n(),
            build,
            network: Network::new(script, timing),
            nodes: all.clone().map(|_| Mutex::new(Node::knowing(0..founders))).collect(),
            labels: all.collect(),
            shared: Mutex::new(Shared {
                founders,
                loaded_keys: 0,
                puts: 0,
                last_handoff: Instant::now(),
            }),
        };
        if let Some(key) = &script.setup.order {
            let order = ring.list(0, key);
            ring.labels[..founders].copy_from_slice(&order);
        }
        ring
    }

    pub fn is(&self, mutant: Mutant) -> bool {
        self.build.is(mutant)
    }

    pub fn has(&self, habit: Habit) -> bool {
        self.build.design.habit == habit
    }

    pub fn node(&self, node: usize) -> MutexGuard<'_, Node> {
        self.nodes[node].lock()
    }

    pub fn note_load(&self, keys: usize) {
        self.shared.lock().loaded_keys = keys;
    }

    pub fn strike(&self, fault: NodeFault, node: usize) {
        let founders = &mut self.shared.lock().founders;
        match fault {
            NodeFault::Grow => {
                *founders = node + 1;
                (0..=node).for_each(|each| *self.node(each) = Node::knowing(0..=node));
            }
            _ if node >= *founders => *self.node(node) = Node::knowing([0, node]),
            _ => *self.node(node) = Node::knowing(0..*founders),
        }
    }

    /// Rendezvous hashing: each member draws a number for the key, and the highest comes first.
    pub fn list(&self, node: usize, key: &str) -> Vec<usize> {
        let mix = |seed: u64, more: u64| {
            let mixed = (seed ^ more).wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
            (mixed ^ mixed >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9) ^ mixed >> 32
        };
        let hash =
            key.bytes().fold(self.build.design.hash << 8, |hash, byte| mix(hash, byte.into()));
        let mut members: Vec<usize> = self.node(node).members.keys().copied().collect();
        let count = members.len() as u64;
        members.sort_by_cached_key(|member| {
            let label = self.labels[*member] as u64;
            Reverse(match self.build.mutant {
                Some(HashModNodes) => (hash % count + count - label % count) % count,
                Some(HasOneToken) if label == 1 => mix(hash, label) | 1 << 63,
                _ => mix(hash, label),
            })
        });
        members
    }

    pub fn owners(&self, node: usize, key: &str) -> Vec<usize> {
        let mut list = self.list(node, key);
        list.truncate(self.n);
        list
    }

    pub fn is_crashed(&self, node: usize) -> bool {
        self.node(node).crash_end.is_some_and(|end| Instant::now() < end)
    }

    pub fn is_dead(&self, node: usize, member: usize) -> bool {
        let rounds = if self.has(Habit::DoubtsLong) { 8 } else { 3 };
        self.node(node).members.get(&member).is_some_and(|missed| *missed >= rounds)
            && !self.is(NobodyDies)
    }

    pub fn versions(&self, node: usize, key: &str) -> Versions {
        let node = self.node(node);
        node.store.get(key).into_iter().flatten().map(|held| held.version.clone()).collect()
    }

    pub fn store(&self, node: usize, versions: &[Arc<Version>], hints: &BTreeSet<usize>) {
        let mut node = self.node(node);
        for version in versions {
            let siblings = node.store.entry(version.key.clone()).or_default();
            let incoming = Stored { version: version.clone(), pending: BTreeSet::new() };
            self.build.merge(siblings, incoming, Arrival::Copy);
            siblings.iter_mut().for_each(|held| held.pending.extend(hints));
        }
    }

    /// A request that carries `versions`, and its reply. `serve` runs at the peer, unless that is
    /// crashed, and returns what the reply carries.
    pub async fn call(
        self: &Arc<Self>,
        way: (usize, usize),
        versions: &[Arc<Version>],
        more_bytes: usize,
        serve: impl FnOnce(&Ring) -> Versions + Send + 'static,
    ) -> Result<Versions, NoAnswer> {
        let (caller, callee) = way;
        if caller == callee {
            return Ok(serve(self));
        }
        let message = move |is_reply, versions: &[Arc<Version>], answers, more_bytes: usize| {
            let values = versions.iter().map(|version| version.value.clone()).collect();
            let bytes = HEADER_BYTES
                + more_bytes
                + versions.iter().map(|version| version.value.len()).sum::<usize>();
            Message { bytes, ..Message::new(Way { caller, callee, is_reply }, values, answers) }
        };
        let (ring, request) = (self.clone(), message(false, versions, None, more_bytes));
        // A task of its own, since a held request can still arrive after its sender has given up.
        let exchange = tokio::spawn(async move {
            let request = ring.network.carry(request).await.ok_or(NoAnswer::Lost)?;
            let answer =
                if ring.is_crashed(callee) { Err(NoAnswer::Crashed) } else { Ok(serve(&ring)) };
            let reply = message(true, answer.as_deref().unwrap_or_default(), Some(request), 0);
            ring.network.carry(reply).await.ok_or(NoAnswer::Lost)?;
            answer
        });
        let answer = timeout(PEER_TIMEOUT, exchange).await.or(Err(NoAnswer::Silent))?;
        answer.expect("a node in memory does not panic")
    }

    /// Has the peer merge these versions.
    pub async fn send(
        self: &Arc<Self>,
        way: (usize, usize),
        versions: Versions,
        hints: BTreeSet<usize>,
    ) -> Result<Versions, NoAnswer> {
        let sent = versions.clone();
        let take = move |ring: &Ring| {
            ring.store(way.1, &sent, &hints);
            Vec::new()
        };
        self.call(way, &versions, 0, take).await
    }
}
