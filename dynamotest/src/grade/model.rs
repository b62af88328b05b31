//! What the nodes of a right solution hold, as far as the calls so far decide it.
//!
//! Calls that overlap can end in several ways, and so can equal clocks. The model therefore keeps
//! two sets for each node: what it *must* hold and what it *may* hold. Without races and equal
//! clocks they are the same, and the model is exact.

use std::{collections::BTreeMap, fmt};

use bytes::Bytes;

use crate::{clock::Clock, script::quote};

/// The two right readings of when a put is stale.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Staleness {
    Vector,
    Lenient,
}

impl Staleness {
    pub const BOTH: [Staleness; 2] = [Staleness::Vector, Staleness::Lenient];

    pub fn name(self) -> &'static str {
        if self == Staleness::Vector { "vector" } else { "vector_lenient" }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Version {
    pub clock: Clock,
    pub value: Bytes,
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", quote(&self.value), self.clock)
    }
}

/// How a version came to a node.
#[derive(Clone, Copy, Debug)]
pub enum Route {
    Put,
    Copy { from: usize },
    Gossip { from: usize },
}

/// One key on one node.
#[derive(Clone, Debug, Default)]
pub struct Holding {
    /// The node holds each of these, a descendant, or another value with the same clock.
    pub must: Vec<(Version, Route)>,
    /// The node holds nothing but these.
    pub may: Vec<Version>,
}

impl Holding {
    pub fn allow(&mut self, version: &Version) {
        if !self.may.contains(version) {
            self.may.push(version.clone());
        }
    }

    pub fn require(&mut self, version: &Version, route: Route) {
        if self.must.iter().all(|(held, _)| held != version) {
            self.must.push((version.clone(), route));
        }
    }

    /// Forgets what has certainly been replaced.
    pub fn drop_ancestors(&mut self) {
        let certain: Vec<Clock> =
            self.must.iter().map(|(version, _)| version.clock.clone()).collect();
        let is_current =
            |version: &Version| !certain.iter().any(|clock| version.clock.before(clock));
        self.must.retain(|(version, _)| is_current(version));
        self.may.retain(is_current);
    }
}

pub struct Model {
    pub staleness: Staleness,
    /// Each node's id, once a put's reply has shown it.
    pub ids: Vec<Option<String>>,
    pub is_crashed: Vec<bool>,
    /// For each key, its holding on each node.
    pub keys: BTreeMap<String, Vec<Holding>>,
}

impl Model {
    pub fn new(nodes: usize, staleness: Staleness) -> Model {
        Model {
            staleness,
            ids: vec![None; nodes],
            is_crashed: vec![false; nodes],
            keys: BTreeMap::new(),
        }
    }

    pub fn key(&mut self, key: &str) -> &mut [Holding] {
        self.keys.entry(key.into()).or_insert_with(|| vec![Holding::default(); self.ids.len()])
    }

    /// `node` and the nodes that are up after it in its preference list, `count` in all.
    pub fn first_up(&self, node: usize, count: usize) -> Vec<usize> {
        let list = (node..self.ids.len()).chain(0..node);
        list.filter(|node| !self.is_crashed[*node]).take(count).collect()
    }

    /// Whether holding `stored` makes `node` refuse a put with `context`.
    pub fn is_stale(&self, node: usize, context: &Clock, stored: &Clock) -> bool {
        match (self.staleness, &self.ids[node]) {
            (Staleness::Vector, _) => context.before(stored),
            (Staleness::Lenient, Some(id)) => context.incremented(id).at_most(stored),
            // The node has stamped nothing yet, so no clock has its counter.
            (Staleness::Lenient, None) => false,
        }
    }

    /// Allows what gossips at `sources` can spread, in whatever order they run.
    pub fn allow_gossips(&mut self, sources: &[usize]) {
        let up = self.first_up(0, usize::MAX);
        for holdings in self.keys.values_mut() {
            let sent: Vec<Version> =
                sources.iter().flat_map(|from| holdings[*from].may.clone()).collect();
            for version in &sent {
                up.iter().for_each(|to| holdings[*to].allow(version));
            }
        }
    }

    /// Requires what gossips at `sources` must spread: what each held before any of them began.
    pub fn require_gossips(&mut self, sources: &[usize]) {
        let up = self.first_up(0, usize::MAX);
        for holdings in self.keys.values_mut() {
            let sent: Vec<_> =
                sources.iter().map(|from| (*from, holdings[*from].must.clone())).collect();
            for (from, versions) in sent {
                for (version, _) in &versions {
                    up.iter().for_each(|to| holdings[*to].require(version, Route::Gossip { from }));
                }
            }
        }
    }
}
