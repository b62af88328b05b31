//! The history, arranged so that no check has to go through all of it for each call.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use bytes::Bytes;

use crate::{
    clock::Clock,
    sim::history::{Change, FactId},
};

/// An actor and a counter that every clock which covers a fact must have reached: the fact's dot,
/// or else the entry that its writer incremented.
pub type Stamp<'a> = (&'a str, u64);

/// Stands in where neither is known. Every clock has reached it.
pub const NO_STAMP: Stamp = ("", 0);

/// Facts in the order of their stamps, which narrows down those that a clock may cover.
#[derive(Clone, Default)]
pub struct Stamped<'a>(pub BTreeSet<(Stamp<'a>, FactId)>);

impl<'a> Stamped<'a> {
    pub fn with(&self, stamp: Stamp<'a>) -> impl Iterator<Item = FactId> {
        self.0.range((stamp, 0)..=(stamp, FactId::MAX)).map(|(_, id)| *id)
    }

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
    /// The attempts of each write that had an id.
    pub by_mark: BTreeMap<&'a str, Vec<FactId>>,
    /// By node, each with its place in the history.
    pub changes: BTreeMap<usize, Vec<(usize, &'a Change)>>,
    /// For each actor, whenever a dotted version's clock had a higher counter for it than any before.
    pub replaced: BTreeMap<&'a str, Vec<(Duration, u64)>>,
}

impl KeyIndex<'_> {
    /// The latest first.
    pub fn changes_until(&self, node: usize, time: Duration) -> impl Iterator<Item = &Change> {
        let changes = self.changes.get(&node).map_or(&[][..], Vec::as_slice);
        let count = changes.partition_point(|(_, change)| change.at <= time);
        changes[..count].iter().rev().map(|(_, change)| *change)
    }

    /// The actor's highest counter in the clock of any version until `time`.
    pub fn replaced_until(&self, actor: &str, time: Duration) -> u64 {
        let rises = self.replaced.get(actor).map_or(&[][..], Vec::as_slice);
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
    /// The facts that some store has kept through all faults, themselves or in a descendant.
    pub kept: BTreeSet<FactId>,
    /// For each fact and node, the first change that gave the node this fact or a descendant.
    pub taken: Vec<BTreeMap<usize, usize>>,
}
