//! What the nodes' stores went through and what the simulator saw, in plain data for the checks.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    time::Duration,
};

use bytes::Bytes;
use mydynamo::{GetReply, Result, unstable::Record};

use super::unrest::Unrests;
use crate::{clock::Clock, script::quote};

/// The index of a [`Fact`].
pub type FactId = usize;

/// A version that some store has held.
#[derive(Clone, Debug)]
pub struct Fact {
    pub key: String,
    pub clock: Clock,
    /// The actor and its counter.
    pub dot: Option<(String, u64)>,
    pub value: Option<Bytes>,
    /// The step that was being served when its version first appeared.
    pub step: Option<usize>,
    pub born: Duration,
}

#[cfg(test)]
thread_local! {
    /// A measure of the checks' work that is the same on every machine.
    pub static COMPARISONS: std::cell::Cell<u64> = const { std::cell::Cell::new(0) };
}

impl Fact {
    /// Whether a put with this context would replace it.
    pub fn is_covered_by(&self, context: &Clock) -> bool {
        #[cfg(test)]
        COMPARISONS.set(COMPARISONS.get() + 1);
        self.dot.as_ref().map_or_else(
            || self.clock.at_most(context),
            |(actor, counter)| *counter <= context.counter(actor),
        )
    }

    /// What names its write, if that had an id: an entry with the counter of its own dot.
    pub fn mark(&self) -> Option<&str> {
        let (_, own) = self.dot.as_ref()?;
        self.clock.0.iter().filter(|(_, counter)| *counter == own).find_map(|(e, _)| mark_in(e))
    }

    /// The marks of the writes that it replaces, in whatever attempt.
    pub fn replaced_marks(&self) -> impl Iterator<Item = &str> {
        let own = self.dot.as_ref().map_or(0, |(_, counter)| *counter);
        let own = if self.is_window() { u64::MAX } else { own };
        let older = self.clock.0.iter().filter(move |(_, counter)| **counter < own);
        older.filter_map(|(entry, _)| mark_in(entry))
    }

    /// Whether it is no write, but the marks of a key's replaced writes.
    pub fn is_window(&self) -> bool {
        self.dot.as_ref().is_some_and(|(_, counter)| *counter == 0)
    }

    /// Whether both are one dotted version, which may have lost its value when it was replaced.
    pub fn is_twin_of(&self, other: &Fact) -> bool {
        self.dot.is_some() && (&self.dot, &self.clock) == (&other.dot, &other.clock)
    }
}

/// `None` if this entry of a clock is an actor's.
pub fn mark_in(entry: &str) -> Option<&str> {
    entry.strip_prefix("id=").or_else(|| entry.strip_prefix("try="))
}

impl fmt::Display for Fact {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let dot = self
            .dot
            .as_ref()
            .map_or(String::new(), |(actor, counter)| format!("@{actor}:{counter} "));
        write!(f, "{} {dot}{}", self.value.as_ref().map_or("(deleted)".into(), quote), self.clock)
    }
}

/// What tells one fact from another: its key, dot, clock and value.
type Identity = (String, Option<(String, u64)>, Clock, Option<Bytes>);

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

/// A node has lost what it may have acknowledged.
#[derive(Clone, Copy, Debug)]
pub struct Wipe {
    pub at: Duration,
    pub node: usize,
    pub loss: Loss,
    /// How many changes there had been by then.
    pub changes: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Loss {
    Everything,
    SinceBackup,
    Unsynced,
}

/// A put or a get that failed, fell short or never ended, at a node that served all the while.
#[derive(Clone, Debug)]
pub struct Setback {
    pub step: usize,
    pub node: usize,
    /// `None` if it never ended.
    pub outcome: Option<String>,
    /// The members that worked, and that the node could reach, from start to end.
    pub working: Vec<usize>,
    /// Those of them that own the key.
    pub owners: Vec<usize>,
    /// Those of the owners that had not lost their stores.
    pub full_owners: Vec<usize>,
}

/// The last reads of a run.
#[derive(Clone, Debug)]
pub struct Survey {
    /// The members that stayed dead.
    pub dead: Vec<usize>,
    /// The stores of the nodes that were running, and what had been reaped.
    pub stores: Vec<Store>,
    pub reads: Vec<LastReads>,
    /// In a ring, the reply to `keys`.
    pub listing: Option<Result<Vec<String>>>,
    /// The fewest owners that any partition had up, with their stores.
    pub fewest_full_owners: usize,
}

impl Survey {
    pub fn moment(&self) -> String {
        match self.dead.as_slice() {
            [] => "in the end".into(),
            dead => format!("in the end, with nodes {dead:?} dead"),
        }
    }
}

/// Of one key.
#[derive(Clone, Debug)]
pub struct LastReads {
    pub key: String,
    /// What each owner that is up holds itself.
    pub at_owners: Vec<(usize, Result<GetReply>)>,
    /// How many of those have not lost their stores.
    pub full_owners: usize,
    /// A get, and the node that was asked.
    pub get: (usize, Result<GetReply>),
}

#[derive(Default)]
pub struct History {
    pub facts: Vec<Fact>,
    known: BTreeMap<Identity, FactId>,
    /// The step that made each dot of each key.
    dots: BTreeMap<(String, (String, u64)), Option<usize>>,
    pub changes: Vec<Change>,
    pub wipes: Vec<Wipe>,
    /// Now.
    pub stores: Vec<Store>,
    /// All stores when the faults ended, and once more when their last message had arrived.
    pub at_end_of_faults: Vec<Store>,
    /// All that an owner has dropped. None of it counts as lost.
    pub reaped: Store,
    /// The same by the epoch of its reaping, for as long as any store knows of that epoch. Until then
    /// it counts as stored: nothing that it replaces may come back.
    pub fenced: BTreeMap<u64, Store>,
    /// The changes that have dropped it.
    pub reapings: BTreeSet<usize>,
    /// At the first moment when they should have agreed.
    pub converged: Vec<Store>,
    /// A node that served a peer during its crash.
    pub answered_while_crashed: Option<usize>,
    /// The step and the called node, for each call between nodes that failed.
    pub failed_calls: BTreeSet<(usize, usize)>,
    /// For each put that a ring's node took on and stayed fit for, the members that it knew of.
    pub members_known: BTreeMap<usize, Vec<usize>>,
    pub unrests: Unrests,
    /// Whether the seed has made disks so slow that peers time out.
    pub had_slow_disks: bool,
    /// The step of a get and a node, if the node's store showed no value when that get arrived.
    pub lacked: BTreeSet<(usize, usize)>,
    pub setbacks: Vec<Setback>,
    /// What clients saw in the end: first while some nodes stayed dead, if any did.
    pub surveys: Vec<Survey>,
    /// Each key's owners, once a ring has settled.
    pub owners: BTreeMap<String, Vec<usize>>,
}

impl History {
    pub fn new(nodes: usize) -> History {
        History { stores: vec![Store::new(); nodes], ..History::default() }
    }

    fn holding(
        &mut self,
        at: Duration,
        key: &str,
        record: &Record,
        step: Option<usize>,
    ) -> Holding {
        let mut after = Holding::new();
        for held in record.held() {
            let version = &held.version;
            let (clock, value) = (Clock::from(&version.clock), version.value.clone());
            let dot = version.dot.as_ref().map(|dot| (dot.actor.to_string(), dot.counter));
            let known = self.known.entry((key.into(), dot, clock, value));
            let id = *known.or_insert_with_key(|identity| {
                let (key, dot, clock, value) = identity.clone();
                let first = dot.clone().map(|dot| self.dots.entry((key.clone(), dot)));
                let step = first.map_or(step, |first| *first.or_insert(step));
                let step = step.filter(|_| !version.is_window());
                self.facts.push(Fact { key, clock, dot, value, step, born: at });
                self.facts.len() - 1
            });
            let pending = held.pending.iter().filter_map(|node| node.parse().ok()).collect();
            after.push((id, pending));
        }
        after
    }

    pub fn stored(
        &mut self,
        at: Duration,
        node: usize,
        key: &str,
        record: &Record,
        step: Option<usize>,
    ) {
        let after = self.holding(at, key, record, step);
        let before = self.stores[node].insert(key.into(), after.clone()).unwrap_or_default();
        self.changes.push(Change { at, node, key: key.into(), before, after, step });
    }

    pub fn last_change_was_a_reaping(&mut self, epoch: Option<u64>) {
        let Some(Change { key, before, .. }) = self.changes.last() else { return };
        let fenced = epoch.map(|epoch| self.fenced.entry(epoch).or_default());
        for store in fenced.into_iter().chain([&mut self.reaped]) {
            store.entry(key.clone()).or_default().extend(before.iter().cloned());
        }
        self.reapings.insert(self.changes.len() - 1);
    }

    /// A node starts again with these records. With a `loss`, it is a wipe.
    pub fn rolled_back(
        &mut self,
        at: Duration,
        node: usize,
        records: &BTreeMap<String, Record>,
        loss: Option<Loss>,
    ) {
        self.wipes.extend(loss.map(|loss| Wipe { at, node, loss, changes: self.changes.len() }));
        self.stores[node].clear();
        for (key, record) in records {
            let held = self.holding(at, key, record, None);
            self.stores[node].insert(key.clone(), held);
        }
    }

    pub fn answered(&mut self, node: usize, was_crashed: bool, is_served: bool) {
        if was_crashed && is_served {
            self.answered_while_crashed = Some(node);
        }
    }

    pub fn faults_have_ended(&mut self) {
        self.at_end_of_faults = self.stores.clone();
    }

    /// A node may have dropped a key since, on the word of an owner that a fault had wiped by then.
    pub fn echoes_have_ended(&mut self) {
        for (then, now) in self.at_end_of_faults.iter_mut().zip(&self.stores) {
            then.retain(|key, _| now.get(key).is_some_and(|holding| !holding.is_empty()));
        }
        self.at_end_of_faults.extend(self.stores.clone());
    }

    /// An outdated store is lost by the faults that made it so, even if that shows only after them.
    pub fn given_up(&mut self, node: usize) {
        self.at_end_of_faults
            .iter_mut()
            .skip(node)
            .step_by(self.stores.len())
            .for_each(Store::clear);
    }

    pub fn should_agree_now(&mut self) {
        self.converged = self.stores.clone();
    }

    /// The changes to stores that have not been wiped since.
    pub fn surviving_changes(&self) -> impl Iterator<Item = &Change> {
        let last_wipes: BTreeMap<usize, usize> =
            self.wipes.iter().map(|wipe| (wipe.node, wipe.changes)).collect();
        let survives = move |(index, change): &(usize, &Change)| {
            last_wipes.get(&change.node).is_none_or(|changes| index >= changes)
        };
        self.changes.iter().enumerate().filter(survives).map(|(_, change)| change)
    }

    /// Every key that a store has held.
    pub fn keys(&self) -> Vec<String> {
        let keys: BTreeSet<&String> = self.facts.iter().map(|fact| &fact.key).collect();
        keys.into_iter().cloned().collect()
    }

    /// What a node holds of a key now.
    pub fn held(&self, node: usize, key: &str) -> impl Iterator<Item = FactId> + use<'_> {
        self.stores[node].get(key).into_iter().flat_map(ids)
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
