//! A key's *window*: the marks of the last writes that have been replaced.
//!
//! A version inherits the marks of those that it replaces. On a key that is written often, every put
//! would then send and store a thousand of them, and every sibling would have its own copy. So from a
//! few marks on, they belong to the key, and a put carries only those that are new:
//!
//! | | the version's clock | the window |
//! |---|---|---|
//! | a replica holds | `{A:40, id=c1:41}` | `{id=07:1, ..., id=b0:40}` |
//! | the next put sends | `{A:41, id=d2:42}` | `{id=c1:41}` |
//! | the replica then holds | `{A:41, id=d2:42}` | `{id=07:1, ..., id=b0:40, id=c1:41}` |
//!
//! The window has the form of a version without a value, whose dot has the counter 0. So it is read,
//! compared, repaired and handed over like any other. Windows merge by union, and keep the newest.

use std::sync::Arc;

use super::{Dot, Issued, Mark, ancestry::Kind};
use crate::causality::{Record, VectorClock, Version, Versions};

const ACTOR: &str = "ids";
/// A key with no more marks than this needs no window, and so no newer release or folder format.
const MARKS_IN_A_CLOCK: usize = 8;

impl Version {
    pub fn window(ids: VectorClock) -> Version {
        Version { clock: ids, dot: Some(Dot { actor: ACTOR.into(), counter: 0 }), value: None }
    }

    pub fn is_window(&self) -> bool {
        self.dot.as_ref().is_some_and(|dot| dot.counter == 0)
    }
}

impl Versions {
    pub fn has_a_window(&self) -> bool {
        self.iter().any(|version| version.is_window())
    }

    /// All but the window.
    pub fn writes(&self) -> impl Iterator<Item = &Arc<Version>> + Clone {
        self.iter().filter(|version| !version.is_window())
    }
}

impl Record {
    pub fn window(&self) -> Option<&VectorClock> {
        self.held.last().filter(|held| held.version.is_window()).map(|held| &held.version.clock)
    }

    /// Replaces what the window has, if there is one. A disk stores that apart from the record.
    pub fn set_window(&mut self, ids: VectorClock) {
        if let Some(held) = self.held.last_mut().filter(|held| held.version.is_window()) {
            held.version = Arc::new(Version::window(ids));
        }
    }
}

impl Issued {
    pub fn has_many_marks(&self) -> bool {
        let entries = self.version.iter().flat_map(|version| version.clock.iter());
        entries.filter_map(|(entry, _)| Mark::of_entry(entry)).count() > MARKS_IN_A_CLOCK
    }

    /// Leaves the new version only its own mark.
    pub fn move_marks_to_window(&mut self) {
        let Some(Version { clock, dot: Some(dot), .. }) = &mut self.version else { return };
        let is_inherited = |entry: &str, n: u64| n < dot.counter && Mark::of_entry(entry).is_some();
        let ids: VectorClock = clock.iter().filter(|(entry, n)| is_inherited(entry, *n)).collect();
        if ids != VectorClock::new() {
            clock.retain(|entry, n| !is_inherited(entry, n));
            self.others =
                self.others.iter().cloned().chain([Version::window(ids).into()]).collect();
        }
    }
}

pub fn union(windows: &[&Arc<Version>]) -> Option<Arc<Version>> {
    let largest = *windows.iter().max_by_key(|window| window.clock.iter().len())?;
    if windows.len() == 1 {
        return Some(largest.clone());
    }
    let mut ids = largest.clock.clone();
    ids.combine(windows.iter().filter(|it| !Arc::ptr_eq(it, largest)).map(|it| &it.clock));
    let oldest = Kind::ALL.map(|kind| kind.oldest_kept(&ids));
    if oldest != [0; Kind::ALL.len()] {
        let newest_limit = oldest.into_iter().max().unwrap_or(0);
        ids.retain(|entry, n| n >= newest_limit || n >= oldest[Kind::of(entry) as usize]);
    }
    Some(Arc::new(Version::window(ids)))
}
