//! How a put becomes a version: the stale check, and the new clock.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{
    NodeId, Record, VectorClock, Version, Versions,
    bounds::{check_context, check_room, counter_at_maximum},
};
use crate::{Error, Result};

/// A put, or with no value a delete, before a node has stamped it with a clock.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Write {
    pub context: VectorClock,
    pub value: Option<Bytes>,
}

impl Write {
    pub fn value_bytes(&self) -> usize {
        self.value.as_ref().map_or(0, Bytes::len)
    }
}

/// A write that one node has stamped.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamped {
    /// What the other replicas are sent.
    pub versions: Versions,
    /// What the writer is told.
    pub context: VectorClock,
}

/// One node's way of giving writes their clocks.
pub trait Stamper: Send + Sync {
    /// Stamps `write`, and merges it into `record` with `pending` as its list. After an error the
    /// record is unchanged.
    fn stamp(
        &self,
        key: &str,
        record: &mut Record,
        write: Write,
        pending: &[NodeId],
    ) -> Result<Stamped>;
}

/// The handout's way.
pub struct VectorStamper {
    pub node: NodeId,
    pub is_lenient: bool,
}

impl Stamper for VectorStamper {
    fn stamp(
        &self,
        _key: &str,
        record: &mut Record,
        write: Write,
        pending: &[NodeId],
    ) -> Result<Stamped> {
        let stored = record.versions();
        // This and `check_size` only enforce limits on sizes.
        check_context(&write.context, &stored)?;
        if stored.iter().any(|held| self.is_stale(&write.context, held)) {
            return Err(Error::Stale);
        }
        let clock = self.next_clock(write.context, &stored)?;
        let version = Version::new(clock.clone(), write.value);
        check_size(&version, &stored)?;
        let versions = Versions::from(version);
        record.merge(&versions, pending);
        Ok(Stamped { versions, context: clock })
    }
}

fn check_size(new: &Version, stored: &Versions) -> Result<()> {
    let sizes = |are_replaced: bool| {
        let chosen =
            stored.iter().filter(move |old| old.clock.less_than(&new.clock) == are_replaced);
        chosen.map(|old| old.value_bytes())
    };
    check_room(new.value_bytes(), sizes(false), sizes(true))
}

impl VectorStamper {
    /// Whether holding `held` makes a write with this context stale.
    fn is_stale(&self, context: &VectorClock, held: &Version) -> bool {
        // A reader cannot see a tombstone, so it must not keep the key from coming back.
        if held.value.is_none() || !context.less_than(&held.clock) {
            return false;
        }
        // The lenient rule increments first. That leaves the clock at or below `held` only if this
        // node's counter was behind.
        !self.is_lenient || context.get(&self.node) < held.clock.get(&self.node)
    }

    /// The context with this node's counter increased. It also covers the tombstones that are newer.
    fn next_clock(&self, context: VectorClock, stored: &Versions) -> Result<VectorClock> {
        let mut clock = context.clone();
        for held in stored.iter() {
            if held.value.is_none() && context.less_than(&held.clock) {
                clock.combine([&held.clock]);
            }
        }
        if clock.get(&self.node) == u64::MAX {
            return Err(counter_at_maximum(&self.node));
        }
        clock.increment(&self.node);
        Ok(clock)
    }
}
