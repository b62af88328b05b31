//! The merge of dotted versions. It drops what is replaced, but nothing that the key must remember.

use std::sync::Arc;

use smallvec::SmallVec;

use super::{ancestry, window};
use crate::causality::{VectorClock, Version, Versions};

type Candidates<'a> = SmallVec<[&'a Arc<Version>; 4]>;

/// `all` is in canonical order, and has no version twice. The key's window, if any, comes last.
pub fn merge(all: &[Arc<Version>]) -> Versions {
    let (windows, writes): (Candidates, Candidates) = all.iter().partition(|it| it.is_window());
    let window = window::union(&windows);
    let no_ids = VectorClock::new();
    let ids = window.as_ref().map_or(&no_ids, |window| &window.clock);

    let mut kept = writes.clone();
    drop_superseded(&mut kept, ids);
    let mut merged: SmallVec<[_; 2]> =
        kept.iter().map(|version| emptied_if_replaced(version, &writes, ids)).collect();
    merged.dedup();
    merged.into_iter().chain(window).collect()
}

/// Whether `older` can go. It must stay while its clock has something that neither the newer clock
/// nor the key's window has.
pub fn supersedes(newer: &Version, older: &Version, ids: &VectorClock) -> bool {
    newer.replaces(older)
        && (older.dot.is_none() || ancestry::has_inherited(&newer.clock, ids, &older.clock))
}

/// One pass leaves only the newest, unless a clock is so long that it has lost entries. Then `c` may
/// replace `b` but not `a`, which `b` replaced, and `a` stays: were a late `b` to take it away, a node's
/// versions would change with nothing new among them to pass on, and the nodes would never agree.
fn drop_superseded(all: &mut Candidates, ids: &VectorClock) {
    let can_go = |old: &Version, by: &Candidates| by.iter().any(|new| supersedes(new, old, ids));
    loop {
        let before = all.len();
        let newest: Candidates = all.iter().copied().filter(|v| !can_go(v, all)).collect();
        all.retain(|version| !can_go(version, &newest));
        // A pass that drops nothing is the last, whatever the versions claim.
        if all.len() == newest.len() || all.len() == before {
            return;
        }
    }
}

/// A version that is replaced, and yet could not be dropped, stays as a tombstone.
fn emptied_if_replaced(
    version: &Arc<Version>,
    all: &Candidates,
    ids: &VectorClock,
) -> Arc<Version> {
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
    if all.iter().any(ends_it) || mark.is_some_and(|mark| mark.is_in(ids)) {
        return Arc::new(Version { value: None, ..(**version).clone() });
    }
    version.clone()
}
