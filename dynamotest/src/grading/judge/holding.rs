//! What the nodes hold of one key, as far as the calls so far decide it.
//!
//! Calls that overlap can end in several ways, and so can equal clocks. So there are two sets for
//! each node: what it *must* hold and what it *may* hold. Without races and equal clocks they are the
//! same.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    rc::Rc,
};

use bytes::Bytes;
use mydynamo::{Entry, GetReply, VectorClock, unstable::preview};

use crate::{clock::Clock, script::quote};

#[derive(Debug, PartialEq, Eq)]
pub struct Version {
    pub clock: Clock,
    pub value: Bytes,
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", preview(quote(&self.value)), self.clock)
    }
}

/// The reply of a get that returns these.
pub fn reply_with<'a>(versions: impl Iterator<Item = &'a Rc<Version>>) -> GetReply {
    let entry = |version: &Rc<Version>| Entry {
        context: (&version.clock).into(),
        value: version.value.clone(),
    };
    let entries: Vec<Entry> = versions.map(entry).collect();
    let mut context = VectorClock::new();
    context.combine(entries.iter().map(|entry| &entry.context));
    GetReply { entries, context, acks: 0, required: 0 }
}

/// How a version came to a node.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Route {
    Put,
    Copy { from: usize },
    Gossip { from: usize },
}

/// One key on one node. [`Key::add`] makes each version once, so here they are compared by address.
#[derive(Clone, Debug, Default)]
pub struct Holding {
    /// The node holds each of these, a descendant, or another value with the same clock.
    pub must: Vec<(Rc<Version>, Route)>,
    /// The node holds nothing but these.
    pub may: Vec<Rc<Version>>,
}

impl Holding {
    pub fn allow(&mut self, version: &Rc<Version>) {
        if !self.may.iter().any(|held| Rc::ptr_eq(held, version)) {
            self.may.push(version.clone());
        }
    }

    pub fn require(&mut self, version: &Rc<Version>, route: Route) {
        if !self.certain().any(|held| Rc::ptr_eq(held, version)) {
            self.must.push((version.clone(), route));
        }
    }

    pub fn certain(&self) -> impl Iterator<Item = &Rc<Version>> {
        self.must.iter().map(|(version, _)| version)
    }

    /// Each right reply of a get that finds this, with only the first few open questions varied.
    pub fn right_replies(&self) -> Vec<GetReply> {
        const MOST_OPEN: usize = 8;
        let may_go = |version: &Rc<Version>| {
            self.may.iter().any(|other| other != version && version.clock.at_most(&other.clock))
        };
        let is_open = |version: &&Rc<Version>| {
            may_go(version) || !self.certain().any(|certain| certain == *version)
        };
        let open: Vec<_> = self.may.iter().filter(is_open).take(MOST_OPEN).collect();
        let fixed = self.certain().filter(|version| !open.contains(version));
        let mut choices: Vec<Vec<&Rc<Version>>> = vec![fixed.collect()];
        for version in open {
            let fits = |chosen: &&Vec<&Rc<Version>>| {
                let is_related = |other: &&Rc<Version>| {
                    other.clock.before(&version.clock) || version.clock.before(&other.clock)
                };
                !chosen.iter().any(is_related)
            };
            let with_it =
                choices.iter().filter(fits).map(|chosen| [chosen, &[version][..]].concat());
            choices.extend(with_it.collect::<Vec<_>>());
        }
        choices.retain(|chosen| {
            self.certain().all(|must| chosen.iter().any(|own| must.clock.at_most(&own.clock)))
        });
        choices.into_iter().map(|chosen| reply_with(chosen.into_iter())).collect()
    }

    /// Forgets what has certainly been replaced.
    pub fn drop_ancestors(&mut self) {
        if self.may.len() < 2 {
            return;
        }
        let certain: Vec<Rc<Version>> = self.certain().cloned().collect();
        let is_current =
            |version: &Rc<Version>| !certain.iter().any(|newer| version.clock.before(&newer.clock));
        self.must.retain(|(version, _)| is_current(version));
        self.may.retain(is_current);
    }
}

/// One key on all nodes.
#[derive(Debug, Default)]
pub struct Key {
    pub holdings: Vec<Holding>,
    /// The versions that puts have made, by value and clock.
    pub made: BTreeMap<Bytes, BTreeMap<Clock, Rc<Version>>>,
    /// The values of puts that were refused.
    pub refused: BTreeSet<Bytes>,
    /// The versions that no other has replaced, wherever they are.
    pub newest: Holding,
    pub had_siblings: bool,
    pub was_overwritten: bool,
    /// The values of overlapping puts at one node, of which it can have taken only one.
    pub rivals: Vec<[Bytes; 2]>,
    /// The clock with which a get first returned each value.
    pub first_shown: BTreeMap<Bytes, Clock>,
}

impl Key {
    pub fn new(nodes: usize) -> Key {
        Key { holdings: vec![Holding::default(); nodes], ..Key::default() }
    }

    /// Takes note of a put's version.
    pub fn add(&mut self, clock: Clock, value: &Bytes) -> Rc<Version> {
        let made = self.made.entry(value.clone()).or_default().entry(clock.clone());
        let version =
            made.or_insert_with(|| Rc::new(Version { clock, value: value.clone() })).clone();
        for newest in self.newest.certain() {
            let replaces = newest.clock.before(&version.clock);
            self.was_overwritten |= replaces;
            self.had_siblings |= !replaces;
        }
        self.newest.allow(&version);
        self.newest.require(&version, Route::Put);
        self.newest.drop_ancestors();
        version
    }

    /// Forgets what no longer matters for judging.
    pub fn tidy(&mut self) {
        self.holdings.iter_mut().for_each(Holding::drop_ancestors);
    }

    /// What a get finds if it reads all of `surely`, and none but `perhaps`.
    pub fn merge(&self, surely: &[usize], perhaps: &[usize]) -> Holding {
        let mut merged = Holding::default();
        for (version, route) in surely.iter().flat_map(|node| &self.holdings[*node].must) {
            merged.require(version, *route);
        }
        for version in perhaps.iter().flat_map(|node| &self.holdings[*node].may) {
            merged.allow(version);
        }
        merged.drop_ancestors();
        merged
    }

    /// Lets each of `to` hold whatever one of `from` may hold.
    pub fn allow_spread(&mut self, from: &[usize], to: &[usize]) {
        let sent = self.merge(&[], from);
        for node in to {
            sent.may.iter().for_each(|version| self.holdings[*node].allow(version));
        }
    }
}
