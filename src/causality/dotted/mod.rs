//! Dotted version vectors. Each write gets a name of its own, its *dot*, apart from the clock of
//! what its writer had seen. It then replaces exactly the writes whose dots that clock covers.
//!
//! A context keeps one counter for each actor, and so covers all of that actor's earlier dots. That
//! is safe because an actor goes on only from a write that is replaced. A writer that has not seen
//! an actor's value gets another actor. Here one node stamps three puts of a key:
//!
//! | put | its context | its dot | the key then holds |
//! |---|---|---|---|
//! | Alice: milk | `{}` | `A:1` | milk |
//! | Bob: eggs | `{}` | `A~1:2`, since `A:2` would cover the milk | milk, eggs |
//! | Bob: ham | `{A~1:2}` | `A~1:3` | milk, ham |
//!
//! `issue` gives a write its dot, under a name from `actors`. `merge` drops what is replaced, and
//! `ancestry` says what a clock remembers. `mark` and `window` recognise a write that is sent twice.

mod actors;
mod ancestry;
mod issue;
mod mark;
mod merge;
#[cfg(test)]
mod tests;
mod window;

use std::{collections::BTreeSet, fmt, sync::Arc};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{NodeId, VectorClock, Version, Versions};
pub use actors::Actors;
pub use issue::{Draft, Issued};
pub use mark::{Mark, WriteId};
pub use merge::merge;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Dot {
    pub actor: NodeId,
    /// Above every counter that the node knew for the key. Smaller therefore means older, also
    /// between actors, and no two versions can replace each other.
    pub counter: u64,
}

impl Dot {
    pub fn is_in(&self, clock: &VectorClock) -> bool {
        self.counter <= clock.get(&self.actor)
    }
}

impl fmt::Display for Dot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.counter {
            0 => self.actor.fmt(f),
            counter => VectorClock::from_iter([(&self.actor, counter)]).fmt(f),
        }
    }
}

pub fn is_used_by(versions: &[Arc<Version>]) -> bool {
    versions.iter().any(|version| version.dot.is_some())
}

/// A version keeps its dot, and so its pending list, when a merge turns it into a tombstone.
pub fn have_one_dot(one: &Version, other: &Version) -> bool {
    one.dot.is_some() && one.dot == other.dot
}

/// Dotted versions travel, and are acknowledged, only all together. A node of the first release that
/// has had each of them at some time may have dropped one.
pub fn is_bound_to_siblings(version: &Version) -> bool {
    version.dot.is_some()
}

/// With a dot, a version's clock is only what came before its write.
impl Version {
    /// Whether this version descends from `other`, which is then no longer needed.
    pub fn replaces(&self, other: &Version) -> bool {
        match (&self.dot, &other.dot) {
            (Some(own), Some(dot)) => dot.is_in(&self.clock) && dot.counter < own.counter,
            _ => other.clock.less_than(&self.clock),
        }
    }

    /// The smallest context that covers this version.
    pub fn context(&self) -> VectorClock {
        let mut context = self.clock.clone();
        self.dot.iter().for_each(|dot| context.raise(&dot.actor, dot.counter));
        context
    }
}

impl Versions {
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
        ancestry::short_context(self.writes().map(Arc::as_ref), most_entries)
    }

    /// Whether one of these has that dot, or descends from it.
    fn covers(&self, dot: &Dot) -> bool {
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
}
