//! Dotted version vectors. Each write gets a name of its own, its *dot*, apart from the clock of
//! what its writer had seen. It then replaces exactly the writes whose dots that clock covers.
//!
//! A context keeps one counter for each actor, and so covers all of that actor's earlier dots. Two
//! rules make that safe. Nodes send each other all versions of a key together, so whoever sees a
//! dot has seen the earlier ones too. And a node goes on as the same actor only while its record
//! proves that it has all the dots which that actor issued.

use std::{
    fmt,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

use compact_str::format_compact;
use serde::{Deserialize, Serialize};

use super::{
    NodeId, Record, Stamped, Stamper, VectorClock, Version, Versions, Write,
    bounds::{check_context, check_room},
};
use crate::{Error, Result};

/// No key is written this often, so a context above it was made up.
const HIGHEST_COUNTER: u64 = u64::MAX / 2;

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
        VectorClock::from_iter([(&self.actor, self.counter)]).fmt(f)
    }
}

/// The names under which one node writes, from its start to its end.
pub struct Actors {
    /// The node's id and a random number. Every start has a new one, so nothing that a wipe, a
    /// power cut or an old backup has made the node forget is ever issued again.
    life: NodeId,
    /// How many records with dots of this life the node has dropped.
    forgotten: AtomicU64,
    most_entries: usize,
}

impl Stamper for Actors {
    fn stamp(&self, record: &mut Record, write: Write, pending: &[NodeId]) -> Result<Stamped> {
        let stored = record.versions();
        check_context(&write.context, &stored)?;
        let (version, context) = self.next_version(record, write)?;
        check_room(&version, &stored)?;
        record.last_own_dot = version.dot.clone().map(Box::new);
        record.merge(&Versions::from(version), pending);
        Ok(Stamped { versions: record.versions(), context })
    }
}

impl Actors {
    pub fn new(node: &str, random: u64, most_entries: usize) -> Actors {
        let life = format_compact!("{node}.{:x}", random % (1 << 52));
        Actors { life, forgotten: AtomicU64::new(0), most_entries }
    }

    /// Empties a record. If the key comes back, it gets an actor that has never written it.
    pub fn forget(&self, record: &mut Record) {
        self.forgotten.fetch_add(u64::from(self.last_dot(record).is_some()), Relaxed);
        *record = Record::default();
    }

    fn last_dot<'a>(&self, record: &'a Record) -> Option<&'a Dot> {
        record.last_own_dot.as_deref().filter(|dot| dot.actor.split('~').next() == Some(&self.life))
    }

    /// The version that `write` becomes, and the context that its writer may go on with.
    fn next_version(&self, record: &Record, write: Write) -> Result<(Version, VectorClock)> {
        let highest =
            |clock: &VectorClock| clock.iter().map(|(_, counter)| counter).max().unwrap_or(0);
        let previous = self.last_dot(record);
        let known =
            highest(&record.versions().context()).max(previous.map_or(0, |dot| dot.counter));
        let counter =
            Some(highest(&write.context)).filter(|claimed| *claimed <= known.max(HIGHEST_COUNTER));
        let counter = counter.and_then(|claimed| claimed.max(known).checked_add(1));
        let counter = counter.ok_or_else(|| {
            Error::Invalid("a counter is at its maximum, and counters never wrap".into())
        })?;
        let actor = match (previous, self.forgotten.load(Relaxed)) {
            (Some(previous), _) => previous.actor.clone(),
            (None, 0) => self.life.clone(),
            (None, forgotten) => format_compact!("{}~{forgotten}", self.life),
        };

        // The new dot in a context also covers this actor's previous one, seen or not.
        let has_seen_previous = previous.is_none_or(|dot| dot.is_in(&write.context));
        let version = Version {
            clock: self.pruned(write.context, record),
            dot: Some(Dot { actor, counter }),
            value: write.value,
        };
        let context = if has_seen_previous { version.context() } else { VectorClock::new() };
        Ok((version, context))
    }

    /// Drops the oldest entries that no stored version needs. At worst, a replica that is far behind
    /// brings an old value back as a sibling.
    fn pruned(&self, context: VectorClock, record: &Record) -> VectorClock {
        let excess = context.iter().len().saturating_sub(self.most_entries);
        if excess == 0 {
            return context;
        }
        let is_live = |actor: &str| {
            record.held().iter().flat_map(|held| &held.version.dot).any(|dot| dot.actor == actor)
        };
        let (live, mut idle): (Vec<_>, Vec<_>) =
            context.iter().partition(|(actor, _)| is_live(actor));
        idle.sort_by_key(|(_, counter)| *counter);
        live.into_iter().chain(idle.into_iter().skip(excess)).collect()
    }
}
