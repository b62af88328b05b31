//! A version, and the one merge rule that replication, gossip and reads share.

use std::{cmp::Ordering, collections::BTreeSet, sync::Arc};

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use smallvec::{SmallVec, smallvec};

use super::{Dot, VectorClock, ancestry};

/// What one put or delete wrote.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Version {
    /// With a dot, this is only what came before the write.
    pub clock: VectorClock,
    /// Only under `versioning = dotted`.
    pub dot: Option<Dot>,
    /// `None` is the tombstone of a delete.
    pub value: Option<Bytes>,
}

impl Version {
    pub fn new(clock: VectorClock, value: Option<Bytes>) -> Version {
        Version { clock, dot: None, value }
    }

    /// Whether this version descends from `other`, which is then no longer needed.
    pub fn replaces(&self, other: &Version) -> bool {
        match (&self.dot, &other.dot) {
            (Some(own), Some(dot)) => dot.is_in(&self.clock) && dot.counter < own.counter,
            _ => other.clock.less_than(&self.clock),
        }
    }

    /// Whether `other` can go. A dotted one must stay while its clock has something that this lacks.
    pub(super) fn supersedes(&self, other: &Version) -> bool {
        self.replaces(other)
            && (other.dot.is_none() || ancestry::has_inherited(&self.clock, &other.clock))
    }

    /// The smallest context that covers this version.
    pub fn context(&self) -> VectorClock {
        let mut context = self.clock.clone();
        self.dot.iter().for_each(|dot| context.raise(&dot.actor, dot.counter));
        context
    }

    pub fn value_bytes(&self) -> usize {
        self.value.as_ref().map_or(0, Bytes::len)
    }

    /// Roughly what it takes in a message.
    pub fn size(&self) -> usize {
        self.value_bytes() + 16 * self.clock.iter().len()
    }

    /// An order that means nothing, except that every node agrees on it.
    fn canonical_order(&self, other: &Version) -> Ordering {
        let by_clock = self.clock.iter().cmp(other.clock.iter());
        by_clock.then_with(|| (&self.dot, &self.value).cmp(&(&other.dot, &other.value)))
    }
}

/// Versions of one key. After a merge no value is replaced by another, and they are in canonical order.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<Arc<Version>>")]
pub struct Versions(SmallVec<[Arc<Version>; 2]>);

impl Versions {
    /// Keeps every version of either side, unless one that is kept replaces it.
    ///
    /// Equal clocks with different bytes are two versions: were one dropped, replicas that saw
    /// them in different orders would never agree.
    pub fn merge(&mut self, other: &Versions) {
        if self == other {
            return;
        }
        // The usual put, which needs none of the sorting below.
        if let [new] = &other[..]
            && new.dot.is_none()
            && self.iter().all(|old| new.supersedes(old))
        {
            return self.clone_from(other);
        }
        let mut all: Candidates = self.iter().chain(other.iter()).collect();
        all.sort_by(|a, b| a.canonical_order(b));
        all.dedup();
        let mut kept = all.clone();
        drop_replaced(&mut kept);
        let mut merged: SmallVec<_> = kept.iter().map(|v| emptied_if_replaced(v, &all)).collect();
        drop((all, kept));
        merged.dedup();
        self.0 = merged;
    }

    /// The context of a client that has read all of these.
    pub fn context(&self) -> VectorClock {
        let mut context = VectorClock::new();
        context.combine(self.iter().map(|version| &version.clock));
        self.iter()
            .flat_map(|version| &version.dot)
            .for_each(|dot| context.raise(&dot.actor, dot.counter));
        context
    }

    /// The same for a client. With dots it need not have all of their clocks: see `ancestry`.
    pub fn short_context(&self, most_entries: usize) -> VectorClock {
        ancestry::short_context(self.iter().map(Arc::as_ref), most_entries)
    }

    /// Whether one of these has that dot, or descends from it.
    pub(super) fn covers(&self, dot: &Dot) -> bool {
        let is_later = |own: &Dot| own.actor == dot.actor && own.counter >= dot.counter;
        self.iter().any(|version| dot.is_in(&version.clock) || version.dot.iter().any(is_later))
    }

    /// What a reader is shown: no tombstones, and one attempt of a write that was sent twice.
    pub fn shown(&self) -> impl Iterator<Item = (&Bytes, &Version)> {
        let mut writes = BTreeSet::new();
        let values = self.iter().filter_map(|version| Some((version.value.as_ref()?, &**version)));
        values
            .filter(move |(_, version)| version.mark().is_none_or(|mark| writes.insert(mark.write)))
    }

    /// Whether any is a value, not a tombstone.
    pub fn has_value(&self) -> bool {
        self.iter().any(|version| version.value.is_some())
    }

    /// Roughly what they take in a message.
    pub fn size(&self) -> usize {
        self.iter().map(|version| version.size()).sum()
    }
}

type Candidates<'a> = SmallVec<[&'a Arc<Version>; 4]>;

/// One pass leaves only the newest, unless a clock is so long that it has lost entries. Then `c` may
/// replace `b` but not `a`, which `b` replaced, and `a` stays: were a late `b` to take it away, a node's
/// versions would change with nothing new among them to pass on, and the nodes would never agree.
fn drop_replaced(all: &mut Candidates) {
    let is_replaced = |version: &Version, by: &Candidates| by.iter().any(|v| v.supersedes(version));
    loop {
        let before = all.len();
        let newest: Candidates = all.iter().copied().filter(|v| !is_replaced(v, all)).collect();
        all.retain(|version| !is_replaced(version, &newest));
        // A pass that drops nothing is the last, whatever the versions claim.
        if all.len() == newest.len() || all.len() == before {
            return;
        }
    }
}

/// A dotted version that is replaced and yet could not be dropped stays as a tombstone.
fn emptied_if_replaced(version: &Arc<Version>, all: &Candidates) -> Arc<Version> {
    if version.dot.is_none() || version.value.is_none() {
        return version.clone();
    }
    let mark = version.mark();
    // What has ended one copy or attempt of a write ends them all.
    let is_same_write = |other: &Version| {
        other.dot == version.dot || mark.is_some_and(|mark| other.is_attempt_of(mark))
    };
    let has_ended = |attempt: &Version| {
        attempt.value.is_none() || all.iter().any(|other| other.replaces(attempt))
    };
    let ends_it = |other: &&Arc<Version>| {
        is_same_write(other) && has_ended(other)
            || mark.is_some_and(|mark| other.replaces_write(mark))
    };
    if all.iter().any(ends_it) {
        return Arc::new(Version { value: None, ..(**version).clone() });
    }
    version.clone()
}

impl std::ops::Deref for Versions {
    type Target = [Arc<Version>];

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl FromIterator<Arc<Version>> for Versions {
    fn from_iter<I: IntoIterator<Item = Arc<Version>>>(versions: I) -> Self {
        Versions(versions.into_iter().collect())
    }
}

impl From<Version> for Versions {
    fn from(version: Version) -> Self {
        Versions(smallvec![Arc::new(version)])
    }
}

/// Decoding goes by a `Vec`, which does not reserve whatever length the input claims.
impl From<Vec<Arc<Version>>> for Versions {
    fn from(versions: Vec<Arc<Version>>) -> Self {
        versions.into_iter().collect()
    }
}
