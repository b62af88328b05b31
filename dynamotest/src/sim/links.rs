//! What the script's faults have done to the links between nodes, and the calls that have passed.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    time::Duration,
};

use crate::script::{Fault, Mishap, cuts_of};

#[derive(Default)]
pub struct Links {
    /// The directions in which nothing passes.
    pub cuts: BTreeSet<(usize, usize)>,
    pub mishaps: BTreeMap<(usize, usize), VecDeque<Mishap>>,
    pub calls: u64,
    /// For each direction, the number of the latest call that has arrived.
    pub latest: BTreeMap<(usize, usize), u64>,
    /// For each direction, the last moment at which a message was lost or held up.
    troubled_until: BTreeMap<(usize, usize), Duration>,
}

impl Links {
    pub fn note_trouble(&mut self, from: usize, to: usize, until: Duration) {
        let latest = self.troubled_until.entry((from, to)).or_default();
        *latest = until.max(*latest);
    }

    /// Whether all messages between two nodes have passed in good time since then, and still do.
    pub fn is_clear_since(&self, one: usize, other: usize, time: Duration) -> bool {
        [(one, other), (other, one)].iter().all(|way| {
            !self.cuts.contains(way) && self.troubled_until.get(way).is_none_or(|end| *end < time)
        })
    }

    pub fn apply(&mut self, fault: &Fault, nodes: usize) {
        match fault {
            Fault::Partition(groups) => self.cuts = cuts_of(groups, nodes).collect(),
            Fault::Cut { from, to } => self.cuts.extend([(*from, *to)]),
            Fault::Next { from, to, mishap } => {
                self.mishaps.entry((*from, *to)).or_default().push_back(*mishap)
            }
            Fault::Heal => (self.cuts, self.mishaps) = Default::default(),
            Fault::Node(..)
            | Fault::SlowSync { .. }
            | Fault::Hold { .. }
            | Fault::Release(_)
            | Fault::Held { .. } => {}
        }
    }
}
