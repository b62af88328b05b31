//! What a dotted version remembers of the writes before it.
//!
//! Its clock is what keeps a replaced value from coming back, out of an old backup for example. So a
//! version inherits the whole clocks of those that it replaces. A client's context need not carry
//! all that, since the node that stamps the next write adds it again. If that node lacks a replaced
//! version, that version stays elsewhere as a tombstone, until a later write inherits from it.

use super::Mark;
use crate::causality::{VectorClock, Version};

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Actor,
    Id,
    FirstTry,
}

impl Kind {
    pub const ALL: [Kind; 3] = [Kind::Actor, Kind::Id, Kind::FirstTry];

    pub fn of(entry: &str) -> Kind {
        match Mark::of_entry(entry) {
            None => Kind::Actor,
            Some(mark) if mark.is_first_try => Kind::FirstTry,
            Some(_) => Kind::Id,
        }
    }

    /// How many entries of this kind a clock keeps. Nodes agree on what a merge drops only if they
    /// agree on these numbers, so they are no settings.
    fn kept(self) -> usize {
        match self {
            Kind::Actor => 10_000,
            Kind::Id => 1000,
            Kind::FirstTry => 32,
        }
    }

    /// The counter below which `clock` has no room for an entry of this kind.
    pub fn oldest_kept(self, clock: &VectorClock) -> u64 {
        if clock.iter().len() < self.kept() {
            return 0;
        }
        let of_kind = clock.iter().filter(|(entry, _)| Kind::of(entry) == self);
        let mut counters: Vec<u64> = of_kind.map(|(_, counter)| counter).collect();
        match counters.len().checked_sub(self.kept()) {
            Some(index) => *counters.select_nth_unstable(index).1,
            None => 0,
        }
    }
}

/// The clock of a write with this context and this counter, which replaces versions with those.
pub fn next_clock(
    context: &VectorClock,
    replaced: impl Iterator<Item = VectorClock>,
    counter: u64,
) -> VectorClock {
    let mut clock = context.clone();
    replaced.for_each(|inherited| clock.combine([&inherited]));
    // A mark's age counts from now, when its write is replaced.
    for (entry, _) in context.iter().filter(|(entry, _)| Kind::of(entry) != Kind::Actor) {
        clock.raise(entry, counter - 1);
    }
    for kind in Kind::ALL {
        let oldest = kind.oldest_kept(&clock);
        if oldest > 0 {
            clock.retain(|entry, n| {
                n >= oldest || context.get(entry) > 0 || Kind::of(entry) != kind
            });
        }
    }
    clock
}

/// Whether `newer` and the key's window, `ids`, have all of `older`, but for entries that they have no
/// room for.
pub fn has_inherited(newer: &VectorClock, ids: &VectorClock, older: &VectorClock) -> bool {
    let mut oldest_kept = [None; Kind::ALL.len()];
    let mut lacking = older.iter().filter(|(entry, n)| newer.get(entry).max(ids.get(entry)) < *n);
    lacking.all(|(entry, counter)| {
        let kind = Kind::of(entry);
        let oldest = || kind.oldest_kept(newer).max(kind.oldest_kept(ids));
        counter < *oldest_kept[kind as usize].get_or_insert_with(oldest)
    })
}

/// A context that replaces these versions. It has their dots and marks, and then the newest of their
/// other actors, up to `most_entries` in all.
pub fn short_context<'a>(
    versions: impl IntoIterator<Item = &'a Version>,
    most_entries: usize,
) -> VectorClock {
    let mut needed = VectorClock::new();
    let mut actors = VectorClock::new();
    for version in versions {
        let Some(dot) = &version.dot else {
            needed.combine([&version.clock]);
            continue;
        };
        needed.raise(&dot.actor, dot.counter);
        version.mark().iter().for_each(|mark| needed.raise(&mark.entry(), dot.counter));
        for (actor, counter) in version.clock.iter().filter(|(e, _)| Kind::of(e) == Kind::Actor) {
            actors.raise(actor, counter);
        }
    }
    let mut newest_first: Vec<(&str, u64)> = actors.iter().collect();
    newest_first.sort_by_key(|(_, counter)| std::cmp::Reverse(*counter));
    for (actor, counter) in newest_first {
        if needed.iter().len() < most_entries || needed.get(actor) > 0 {
            needed.raise(actor, counter);
        }
    }
    needed
}
