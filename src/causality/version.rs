//! A version, and the one merge rule that replication, gossip and reads share.

use std::{cmp::Ordering, sync::Arc};

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use smallvec::{SmallVec, smallvec};

use super::{Dot, VectorClock, dotted};

/// What one put or delete wrote.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Version {
    pub clock: VectorClock,
    /// Always `None`, unless `versioning = dotted` is set: see `dotted`.
    pub dot: Option<Dot>,
    /// `None` is the tombstone of a delete.
    pub value: Option<Bytes>,
}

impl Version {
    pub fn new(clock: VectorClock, value: Option<Bytes>) -> Version {
        Version { clock, dot: None, value }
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
    /// Keeps every version of either side, unless another's clock is greater than its own.
    ///
    /// Equal clocks with different bytes are two versions: were one dropped, replicas that saw
    /// them in different orders would never agree.
    pub fn merge(&mut self, other: &Versions) {
        if self == other {
            return;
        }
        let mut all: SmallVec<[_; 4]> = self.iter().chain(other.iter()).cloned().collect();
        all.sort_by(|a, b| a.canonical_order(b));
        all.dedup();
        *self = if dotted::is_used_by(&all) { dotted::merge(&all) } else { newest(&all) };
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

fn newest(all: &[Arc<Version>]) -> Versions {
    let is_replaced = |old: &Version| all.iter().any(|new| old.clock.less_than(&new.clock));
    all.iter().filter(|version| !is_replaced(version)).cloned().collect()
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
