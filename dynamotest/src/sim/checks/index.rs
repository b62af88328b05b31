//! The history, arranged so that no check has to go through all of it for each call.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use bytes::Bytes;

use super::Run;
use crate::{
    clock::Clock,
    play::Request,
    sim::history::{Change, FactId, History, ids},
};

/// An actor and a counter that every clock which covers a fact must have reached: the fact's dot,
/// or else the entry that its writer incremented.
pub type Stamp<'a> = (&'a str, u64);

/// Stands in where neither is known. Every clock has reached it.
const NO_STAMP: Stamp = ("", 0);

/// Facts in the order of their stamps, which narrows down those that a clock may cover.
#[derive(Clone, Default)]
pub struct Stamped<'a>(BTreeSet<(Stamp<'a>, FactId)>);

impl Stamped<'_> {
    /// The facts whose stamp `clock` has reached, from the counter on that `lowest` gives an actor.
    pub fn reached_by<'b>(
        &'b self,
        clock: &'b Clock,
        lowest: impl Fn(&str) -> u64,
    ) -> impl Iterator<Item = FactId> {
        let entries = clock.0.iter().map(|(actor, counter)| (actor.as_str(), *counter));
        entries.chain([NO_STAMP]).flat_map(move |highest| {
            let from = self.0.range(((highest.0, lowest(highest.0)), 0)..);
            from.take_while(move |(stamp, _)| *stamp <= highest).map(|(_, id)| *id)
        })
    }
}

/// All about one key. Every list is in the order of time.
#[derive(Default)]
pub struct KeyIndex<'a> {
    pub facts: Vec<FactId>,
    pub stamped: Stamped<'a>,
    /// Tombstones are under `None`.
    pub by_value: BTreeMap<Option<&'a Bytes>, Stamped<'a>>,
    /// By node, each with its place in the history.
    changes: BTreeMap<usize, Vec<(usize, &'a Change)>>,
    /// For each actor, whenever a writer's context had a higher counter for it than any before.
    seen_by_writers: BTreeMap<String, Vec<(Duration, u64)>>,
}

impl KeyIndex<'_> {
    /// The latest first.
    pub fn changes_until(&self, node: usize, time: Duration) -> impl Iterator<Item = &Change> {
        let changes = self.changes.get(&node).map_or(&[][..], Vec::as_slice);
        let count = changes.partition_point(|(_, change)| change.at <= time);
        changes[..count].iter().rev().map(|(_, change)| *change)
    }

    /// The actor's highest counter in the context of any write until `time`.
    pub fn replaced_until(&self, actor: &str, time: Duration) -> u64 {
        let rises = self.seen_by_writers.get(actor).map_or(&[][..], Vec::as_slice);
        let count = rises.partition_point(|(at, _)| *at <= time);
        rises[..count].last().map_or(0, |(_, counter)| *counter)
    }
}

#[derive(Default)]
pub struct Index<'a> {
    /// Has every key that a call names or a store has held.
    pub keys: BTreeMap<&'a str, KeyIndex<'a>>,
    pub facts_by_step: BTreeMap<usize, Vec<FactId>>,
    pub steps_with_changes: BTreeSet<usize>,
    /// By node.
    pub last_wipes: BTreeMap<usize, Duration>,
    /// For each fact and node, the first change that gave the node this fact or a descendant.
    pub taken: Vec<BTreeMap<usize, usize>>,
}

impl<'a> Run<'a> {
    pub(super) fn build_index(&mut self) {
        let History { facts, changes, wipes, .. } = self.history;
        let mut index = Index::default();
        for key in self.transcript.0.iter().filter_map(|played| key_of(&played.request)) {
            index.keys.entry(key).or_default();
        }
        for (id, fact) in facts.iter().enumerate() {
            let (of_key, entry) = (index.keys.entry(&fact.key).or_default(), (self.stamp(id), id));
            of_key.facts.push(id);
            of_key.stamped.0.insert(entry);
            of_key.by_value.entry(fact.value.as_ref()).or_default().0.insert(entry);
            for (actor, counter) in self.context_of(id).unwrap_or_default().0 {
                let rises = of_key.seen_by_writers.entry(actor).or_default();
                if rises.last().is_none_or(|(_, highest)| counter > *highest) {
                    rises.push((fact.born, counter));
                }
            }
            if let Some(step) = fact.step {
                index.facts_by_step.entry(step).or_default().push(id);
            }
        }
        for (place, change) in changes.iter().enumerate() {
            let of_key = index.keys.entry(&change.key).or_default();
            of_key.changes.entry(change.node).or_default().push((place, change));
            index.steps_with_changes.extend(change.step);
        }
        index.last_wipes = wipes.iter().map(|(at, node, _)| (*node, *at)).collect();
        index.taken = self.first_takings(&index.keys);
        self.index = index;
    }

    fn first_takings(&self, keys: &BTreeMap<&str, KeyIndex<'a>>) -> Vec<BTreeMap<usize, usize>> {
        let mut taken = vec![BTreeMap::new(); self.history.facts.len()];
        for of_key in keys.values() {
            for (node, changes) in &of_key.changes {
                let mut open = of_key.stamped.clone();
                for (place, change) in changes {
                    for fact in self.strike_accounted(&mut open, ids(&change.after)) {
                        taken[fact].insert(*node, *place);
                    }
                }
            }
        }
        taken
    }

    /// Takes out of `open`, and returns, every fact that `is_accounted_for` by `held`. It follows
    /// the same lines, but backwards, and so needs each only once.
    pub(super) fn strike_accounted(
        &self,
        open: &mut Stamped<'a>,
        held: impl Iterator<Item = FactId>,
    ) -> Vec<FactId> {
        let mut struck = Vec::new();
        // Each fact to follow, with the id that its ancestors must be below.
        let mut newer_ones = Vec::new();
        for fact in held {
            struck.extend(open.0.remove(&(self.stamp(fact), fact)).then_some(fact));
            newer_ones.push((fact, FactId::MAX));
        }
        while let Some((newer, below)) = newer_ones.pop() {
            let candidates = open.reached_by(&self.history.facts[newer].clock, |_| 0);
            let replaced: Vec<FactId> =
                candidates.filter(|older| *older < below && self.replaces(newer, *older)).collect();
            for older in replaced {
                open.0.remove(&(self.stamp(older), older));
                struck.push(older);
                newer_ones.extend(self.rules.is_dotted.then_some((older, older)));
            }
        }
        struck
    }

    pub(super) fn stamp(&self, id: FactId) -> Stamp<'a> {
        let fact = &self.history.facts[id];
        let incremented = || {
            let writer = self.transcript.of_step(fact.step?)?.node.to_string();
            fact.clock.0.get_key_value(&writer)
        };
        let stamp = fact.dot.as_ref().map(|(actor, counter)| (actor, counter)).or_else(incremented);
        stamp
            .map(|(actor, counter)| (actor.as_str(), *counter))
            .filter(|stamp| stamp.1 > 0)
            .unwrap_or(NO_STAMP)
    }

    /// The facts with this key and value whose clock is `clock`.
    pub(super) fn facts_with_clock(
        &self,
        key: &str,
        value: Option<&Bytes>,
        clock: &Clock,
    ) -> Vec<FactId> {
        let alike = self.index.keys[key].by_value.get(&value).into_iter();
        let candidates =
            alike.flat_map(|alike| alike.reached_by(clock, |actor| clock.counter(actor)));
        candidates.filter(|id| self.history.facts[*id].clock == *clock).collect()
    }
}

fn key_of(request: &Request) -> Option<&str> {
    match request {
        Request::Write { key, .. } | Request::Get { key, .. } | Request::Local { key } => Some(key),
        _ => None,
    }
}
