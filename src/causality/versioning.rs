//! How a put becomes a version: the stale check, the new clock, and the limits on a key.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{Actors, NodeId, Record, VectorClock, Version, Versions};
use crate::{Error, Result, limits};

/// The `versioning` setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Versioning {
    /// Stale if the context is less than a stored clock.
    Vector,
    /// Stale only if the incremented context is less than or equal to a stored clock.
    VectorLenient,
    /// Never stale, and replaces only what the context covers.
    Dotted,
}

/// A put, or with no value a delete, before a node has stamped it with a clock.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Write {
    pub context: VectorClock,
    pub value: Option<Bytes>,
}

/// A write that one node has stamped and stored.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamped {
    /// What the other replicas are sent.
    pub versions: Versions,
    /// What the writer is told.
    pub context: VectorClock,
}

impl Versioning {
    /// Stamps `write` at `node` and merges it into `record`. On an error the record is unchanged.
    pub fn stamp(
        self,
        record: &mut Record,
        (node, actors): (&str, &Actors),
        write: Write,
        pending: &[NodeId],
    ) -> Result<Stamped> {
        let stored = record.versions();
        check_context(&write.context, &stored)?;
        let (version, context) = if self == Versioning::Dotted {
            actors.stamp(record, write)?
        } else {
            let clock = self.next_clock(&stored, node, write.context)?;
            (Version { clock: clock.clone(), dot: None, value: write.value }, clock)
        };
        check_room(&version, &stored)?;
        record.last_own_dot = version.dot.clone().map(Box::new);
        let new = Versions::from(version);
        record.merge(&new, pending);
        Ok(Stamped {
            versions: if self == Versioning::Dotted { record.versions() } else { new },
            context,
        })
    }

    fn next_clock(
        self,
        stored: &Versions,
        node: &str,
        context: VectorClock,
    ) -> Result<VectorClock> {
        let mut clock = context.clone();
        for newer in stored.iter().filter(|version| context.less_than(&version.clock)) {
            if newer.value.is_none() {
                // A reader cannot see a tombstone, so it must not keep the key from coming back.
                clock.combine([&newer.clock]);
            } else if self == Versioning::Vector || context.get(node) < newer.clock.get(node) {
                // The second test is the lenient rule: even incremented, it would not be ahead.
                return Err(Error::Stale);
            }
        }
        if clock.get(node) == u64::MAX {
            return Err(counter_at_maximum(node));
        }
        clock.increment(node);
        Ok(clock)
    }
}

fn counter_at_maximum(actor: &str) -> Error {
    Error::Invalid(format!("the counter of {actor:?} is at its maximum, and counters never wrap"))
}

/// Bounds what a client can make up. What the key already holds is always allowed, or a context
/// that a read gave out could be refused.
fn check_context(context: &VectorClock, stored: &Versions) -> Result<()> {
    let is_held =
        |actor: &str, counter: u64| stored.iter().any(|v| v.context().get(actor) >= counter);
    let entries = context.iter().len();
    if entries > limits::CONTEXT_ENTRIES && !context.iter().all(|(actor, _)| is_held(actor, 1)) {
        let limit = limits::CONTEXT_ENTRIES;
        return Err(Error::TooLarge(format!(
            "the context has {entries} entries; the limit is {limit}"
        )));
    }
    for (actor, counter) in context.iter() {
        if !(1..=limits::ACTOR_BYTES).contains(&actor.len()) {
            let limit = limits::ACTOR_BYTES;
            return Err(Error::Invalid(format!("an actor in a context has 1 to {limit} bytes")));
        }
        if counter == u64::MAX && !is_held(actor, counter) {
            return Err(counter_at_maximum(actor));
        }
    }
    Ok(())
}

/// Refuses one sibling too many. A write that replaces something is always taken.
fn check_room(version: &Version, stored: &Versions) -> Result<()> {
    let bytes = version.value_bytes() + stored.iter().map(|v| v.value_bytes()).sum::<usize>();
    let fits = stored.len() < limits::SIBLINGS && bytes <= limits::SIBLING_BYTES;
    if fits || stored.iter().any(|old| version.replaces(old)) {
        return Ok(());
    }
    Err(Error::TooLarge(format!(
        "the key has {} siblings, and one more would pass the limit of {} siblings or 16 MiB; \
         resolve them: get the key, and put one value with the context of that read",
        stored.len(),
        limits::SIBLINGS,
    )))
}
