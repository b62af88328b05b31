//! Giving a write its dot and its clock.

use std::sync::Arc;

use compact_str::format_compact;
use serde::{Deserialize, Serialize};

use super::{Dot, Mark, ancestry, merge::supersedes};
use crate::{
    Error, Result,
    causality::{
        NodeId, Stamped, VectorClock, Version, Versions, Write,
        bounds::{self, check_context},
    },
};

/// No key is written this often, so a context above it was made up.
const HIGHEST_COUNTER: u64 = u64::MAX / 2;

/// All that a node must know of a write to stamp it. The value itself need not travel.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Draft {
    pub context: VectorClock,
    pub mark: Option<Mark>,
    /// `None` for a delete.
    pub value_bytes: Option<u32>,
}

/// What a node makes of a [`Draft`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Issued {
    /// The new version, still without its value. `None` if the write repeats one that the node has.
    pub version: Option<Version>,
    /// The node's other versions of the key, which travel with the new one. An actor of the first
    /// release may have several values, and whoever sees one of its dots must see them all.
    pub others: Versions,
    /// What the writer is told.
    pub context: VectorClock,
}

impl Draft {
    pub fn of(write: &Write, mark: Option<Mark>) -> Draft {
        let value_bytes = write.value.as_ref().map(|value| value.len() as u32);
        Draft { context: write.context.clone(), mark, value_bytes }
    }

    fn has_seen(&self, version: &Version) -> bool {
        version.dot.as_ref().is_some_and(|dot| dot.is_in(&self.context))
            || version.mark().is_some_and(|mark| mark.is_in(&self.context))
    }

    /// Stamps the write for a node that holds `stored`, and whose first actor for the key is
    /// `first_actor`. `elsewhere` has the dots that the node has issued and `stored` does not show.
    pub(super) fn issue(
        self,
        stored: Versions,
        first_actor: &str,
        elsewhere: &[&Dot],
        context_entries: usize,
    ) -> Result<Issued> {
        check_context(&self.context, &stored)?;
        if let Some(context) = self.mark.and_then(|mark| stored.context_of(mark, context_entries)) {
            return Ok(Issued { version: None, others: stored, context });
        }
        let values = stored.iter().filter(|version| version.value.is_some());
        let (seen, unseen): (Vec<_>, Vec<_>) = values.partition(|value| self.has_seen(value));
        let bytes = |value: &&Arc<Version>| value.value_bytes();
        self.check_room(unseen.iter().map(bytes), seen.iter().map(bytes))?;

        // The writer's next context must cover none of these.
        let mut to_spare: Vec<&Dot> = unseen.iter().flat_map(|value| &value.dot).collect();
        to_spare.extend(elsewhere.iter().filter(|dot| !dot.is_in(&self.context)));
        let dot = Dot {
            actor: free_actor(first_actor, &to_spare),
            counter: self.next_counter(&stored, elsewhere)?,
        };

        // Tombstones are replaced even unseen, or blind deletes would pile up.
        let replaced = stored
            .writes()
            .filter(|version| version.value.is_none() || self.has_seen(version))
            .map(|version| version.context())
            .filter(|context| !to_spare.iter().any(|dot| dot.is_in(context)));
        let mut clock = ancestry::next_clock(&self.context, replaced, dot.counter);
        if let Some(mark) = self.mark {
            // A retry whose first try has been replaced must say so wherever it goes.
            for window in stored.iter().filter(|version| version.is_window()) {
                mark.entries().iter().for_each(|entry| clock.raise(entry, window.clock.get(entry)));
            }
            clock.raise(&mark.entry(), dot.counter);
        }

        let version = Version { clock, dot: Some(dot), value: None };
        let stays = |other: &&Arc<Version>| !supersedes(&version, other, &VectorClock::new());
        let others = stored.writes().filter(stays).cloned().collect();
        let context = ancestry::short_context([&version], context_entries);
        Ok(Issued { version: Some(version), others, context })
    }

    /// Each argument has the sizes of some values. A delete always fits.
    pub(super) fn check_room(
        &self,
        staying: impl Iterator<Item = usize>,
        replaced: impl Iterator<Item = usize>,
    ) -> Result<()> {
        self.value_bytes.map_or(Ok(()), |own| bounds::check_room(own as usize, staying, replaced))
    }

    fn next_counter(&self, stored: &Versions, elsewhere: &[&Dot]) -> Result<u64> {
        let highest = |clock: &VectorClock| clock.iter().map(|(_, n)| n).max().unwrap_or(0);
        let dots = stored.iter().flat_map(|version| &version.dot).chain(elsewhere.iter().copied());
        let clocks = stored.iter().map(|version| highest(&version.clock));
        let known = dots.map(|dot| dot.counter).chain(clocks).max().unwrap_or(0);
        let claimed = highest(&self.context);
        match claimed.max(known).checked_add(1) {
            Some(counter) if claimed <= known.max(HIGHEST_COUNTER) => Ok(counter),
            _ => Err(Error::Invalid("a counter is at its maximum, and counters never wrap".into())),
        }
    }
}

impl Issued {
    /// What the key's replicas are sent.
    pub fn with_value(self, value: Option<bytes::Bytes>) -> Stamped {
        let mut versions = self.others;
        if let Some(version) = self.version {
            versions.merge(&Versions::from(Version { value, ..version }));
        }
        Stamped { versions, context: self.context }
    }
}

/// The first of `A`, `A~1`, `A~2` and so on that has none of these dots.
fn free_actor(first: &str, dots: &[&Dot]) -> NodeId {
    let mut actor = NodeId::from(first);
    let mut number = 0;
    while dots.iter().any(|dot| dot.actor == actor) {
        number += 1;
        actor = format_compact!("{first}~{number}");
    }
    actor
}
