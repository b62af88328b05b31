//! The times in which a ring's members change, and which partitions move in each.

use std::{collections::BTreeSet, ops::Range, time::Duration};

use mydynamo::Placement;

/// Each lasts from a change of members, or any start after one, until the ring is seen at rest.
#[derive(Default)]
pub struct Unrests(Vec<Unrest>);

struct Unrest {
    /// The last may end at `Duration::MAX`.
    times: Range<Duration>,
    /// Each that some node has believed in meanwhile.
    placements: Vec<Placement>,
}

impl Unrests {
    pub fn has_had_any(&self) -> bool {
        !self.0.is_empty()
    }

    pub fn is_going_on(&self) -> bool {
        self.0.last().is_some_and(|unrest| unrest.times.end == Duration::MAX)
    }

    pub fn begin(&mut self, now: Duration) {
        if !self.is_going_on() {
            self.0.push(Unrest { times: now..Duration::MAX, placements: Vec::new() });
        }
    }

    pub fn end(&mut self, now: Duration) {
        self.0.last_mut().expect("one is going on").times.end = now;
    }

    /// A newcomer that knows of no node yet believes nothing.
    pub fn note(&mut self, placement: Placement) {
        let known = &mut self.0.last_mut().expect("one is going on").placements;
        if !placement.nodes().is_empty() && !known.contains(&placement) {
            known.push(placement);
        }
    }

    /// Whether the key's owners changed in an unrest that overlaps these times.
    pub fn moved(&self, key: &str, from: Duration, to: Duration) -> bool {
        let owners = |placement: &Placement| -> BTreeSet<String> {
            placement.owners(key).iter().map(|owner| owner.id().into()).collect()
        };
        let mut overlapping =
            self.0.iter().filter(|it| it.times.start <= to && from < it.times.end);
        overlapping.any(|it| it.placements.windows(2).any(|two| owners(&two[0]) != owners(&two[1])))
    }
}
