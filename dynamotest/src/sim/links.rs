//! What the script's faults have done to the links between nodes, and the calls that have passed.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::script::{Fault, Mishap, cuts_of};

#[derive(Default)]
pub struct Links {
    /// The directions in which nothing passes.
    pub cuts: BTreeSet<(usize, usize)>,
    pub mishaps: BTreeMap<(usize, usize), VecDeque<Mishap>>,
    pub calls: u64,
    /// For each direction, the number of the latest call that has arrived.
    pub latest: BTreeMap<(usize, usize), u64>,
}

impl Links {
    pub fn apply(&mut self, fault: &Fault, nodes: usize) {
        match fault {
            Fault::Partition(groups) => self.cuts = cuts_of(groups, nodes).collect(),
            Fault::Cut { from, to } => self.cuts.extend([(*from, *to)]),
            Fault::Next { from, to, mishap } => {
                self.mishaps.entry((*from, *to)).or_default().push_back(*mishap)
            }
            Fault::Heal => (self.cuts, self.mishaps) = Default::default(),
            Fault::Node(..) | Fault::Hold { .. } | Fault::Release(_) | Fault::Held { .. } => {}
        }
    }
}
