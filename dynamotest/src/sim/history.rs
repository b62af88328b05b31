//! What the nodes' stores went through, in plain data for the checks.

use std::{collections::BTreeMap, fmt, sync::Arc, time::Duration};

use bytes::Bytes;
use mydynamo::unstable::{Record, Version};

use crate::{clock::Clock, script::quote};

/// The index of a [`Fact`].
pub type FactId = usize;

/// A version that some store has held.
#[derive(Clone, Debug)]
pub struct Fact {
    pub key: String,
    pub clock: Clock,
    pub value: Option<Bytes>,
    /// The step that was being served when it first appeared, and when that was.
    pub step: Option<usize>,
    pub born: Duration,
}

impl fmt::Display for Fact {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.value.as_ref().map_or("(deleted)".into(), quote), self.clock)
    }
}

/// One key on one node: each version, with the nodes on its pending list.
pub type Holding = Vec<(FactId, Vec<usize>)>;

#[derive(Clone, Debug)]
pub struct Change {
    pub at: Duration,
    pub node: usize,
    pub key: String,
    pub before: Holding,
    pub after: Holding,
    /// The step that was being served.
    pub step: Option<usize>,
}

/// Every key on one node.
pub type Store = BTreeMap<String, Holding>;

#[derive(Default)]
pub struct History {
    pub facts: Vec<Fact>,
    /// The versions behind the facts.
    versions: Vec<Arc<Version>>,
    pub changes: Vec<Change>,
    /// When which node lost its store, and how many changes there had been by then.
    pub wipes: Vec<(Duration, usize, usize)>,
    /// Now.
    pub stores: Vec<Store>,
    /// At the first moment when they should have agreed.
    pub converged: Vec<Store>,
    /// A node that served a peer during its crash.
    pub answered_while_crashed: Option<usize>,
}

impl History {
    pub fn new(nodes: usize) -> History {
        History { stores: vec![Store::new(); nodes], ..History::default() }
    }

    pub fn stored(
        &mut self,
        at: Duration,
        node: usize,
        key: &str,
        record: &Record,
        step: Option<usize>,
    ) {
        let mut after = Holding::new();
        for held in record.held() {
            let version = &held.version;
            let known = (0..self.facts.len())
                .rfind(|id| self.versions[*id] == *version && self.facts[*id].key == key);
            if known.is_none() {
                let (clock, value) = (Clock::from(&version.clock), version.value.clone());
                self.facts.push(Fact { key: key.into(), clock, value, step, born: at });
                self.versions.push(version.clone());
            }
            let pending = held.pending.iter().filter_map(|node| node.parse().ok()).collect();
            after.push((known.unwrap_or(self.facts.len() - 1), pending));
        }
        self.change(at, node, key, after, step);
    }

    pub fn change(
        &mut self,
        at: Duration,
        node: usize,
        key: &str,
        after: Holding,
        step: Option<usize>,
    ) {
        let before = self.stores[node].insert(key.into(), after.clone()).unwrap_or_default();
        self.changes.push(Change { at, node, key: key.into(), before, after, step });
    }

    pub fn wiped(&mut self, at: Duration, node: usize) {
        self.stores[node].clear();
        self.wipes.push((at, node, self.changes.len()));
    }

    pub fn answered(&mut self, node: usize, was_crashed: bool, is_served: bool) {
        if was_crashed && is_served {
            self.answered_while_crashed = Some(node);
        }
    }

    pub fn should_agree_now(&mut self) {
        self.converged = self.stores.clone();
    }

    /// The changes to stores that have not been wiped since.
    pub fn surviving_changes(&self) -> impl Iterator<Item = &Change> {
        let survives = |(index, change): &(usize, &Change)| {
            !self.wipes.iter().any(|(_, node, changes)| *node == change.node && index < changes)
        };
        self.changes.iter().enumerate().filter(survives).map(|(_, change)| change)
    }

    pub fn show(&self, holding: &Holding) -> String {
        let facts: Vec<String> =
            holding.iter().map(|(id, _)| self.facts[*id].to_string()).collect();
        if facts.is_empty() { "nothing".into() } else { facts.join(", ") }
    }
}

pub fn ids(holding: &Holding) -> impl Iterator<Item = FactId> + Clone {
    holding.iter().map(|(id, _)| *id)
}
