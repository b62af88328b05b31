//! A Merkle tree for each partition, kept up to date as records change.
//!
//! A branch covers a range of the ring, and its hash is the *sum* of the digests of the records in
//! it. So a write changes one number on each level, and the order of writes cannot matter.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

pub use super::digest::digest;
use super::{Partition, position, slice_of, slice_range};

const FAN_OUT: usize = 16;
/// The levels below a root.
const DEPTH: u8 = 2;
const LEAVES: usize = FAN_OUT.pow(DEPTH as u32);

/// One of the ranges on a level. Those of level 0 are the partitions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Branch {
    level: u8,
    index: u32,
}

impl Branch {
    pub fn root(partition: Partition) -> Branch {
        Branch { level: 0, index: partition.into() }
    }

    /// None for a leaf.
    pub fn children(self) -> Vec<Branch> {
        let child = |n| Branch { level: self.level + 1, index: self.index * FAN_OUT as u32 + n };
        (0..FAN_OUT as u32).filter(|_| self.level < DEPTH).map(child).collect()
    }

    pub fn range(self, partitions: usize) -> RangeInclusive<u64> {
        slice_range(self.index as usize, partitions * FAN_OUT.pow(self.level.into()))
    }
}

#[derive(Serialize, Deserialize)]
pub struct Forest {
    /// `None` for a partition without records.
    trees: Vec<Option<Box<Tree>>>,
}

#[derive(Serialize, Deserialize)]
struct Tree {
    records: u64,
    root: u64,
    /// The level between is added up when it is asked for.
    leaves: Vec<u64>,
}

impl Forest {
    pub fn new(partitions: usize) -> Forest {
        Forest { trees: (0..partitions).map(|_| None).collect() }
    }

    /// Adjusts the hashes above a key whose digest has changed.
    pub fn replace(&mut self, key: &str, before: u64, after: u64) {
        let leaf = slice_of(position(key), self.trees.len() * LEAVES);
        let slot = &mut self.trees[leaf / LEAVES];
        let tree = slot
            .get_or_insert_with(|| Box::new(Tree { records: 0, root: 0, leaves: vec![0; LEAVES] }));
        for hash in [&mut tree.root, &mut tree.leaves[leaf % LEAVES]] {
            *hash = hash.wrapping_sub(before).wrapping_add(after);
        }
        tree.records =
            (tree.records + u64::from(after != 0)).saturating_sub(u64::from(before != 0));
        slot.take_if(|tree| tree.records == 0);
    }

    /// 0 for a branch that is empty, or does not exist.
    pub fn hash(&self, branch: Branch) -> u64 {
        let Some(below) = DEPTH.checked_sub(branch.level) else { return 0 };
        let width = FAN_OUT.pow(below.into());
        let first = branch.index as usize * width;
        match self.trees.get(first / LEAVES) {
            Some(Some(tree)) if branch.level == 0 => tree.root,
            Some(Some(tree)) => tree.leaves[first % LEAVES..][..width]
                .iter()
                .fold(0, |sum, leaf| sum.wrapping_add(*leaf)),
            _ => 0,
        }
    }

    /// The partitions that have records, with their number.
    pub fn sizes(&self) -> impl Iterator<Item = (Partition, u64)> {
        self.trees
            .iter()
            .zip(0..)
            .filter_map(|(tree, partition)| Some((partition, tree.as_ref()?.records)))
    }
}

#[test]
fn a_difference_shows_on_exactly_the_path_to_its_key() {
    let mut left = Forest::new(3);
    let mut right = Forest::new(3);
    for n in 1..=500 {
        left.replace(&n.to_string(), 0, n);
        right.replace(&(501 - n).to_string(), 0, 501 - n);
    }
    right.replace("77", 77, 1000);
    let mut branches: Vec<Branch> = (0..3).map(Branch::root).collect();
    for _ in 0..=DEPTH {
        branches.retain(|branch| left.hash(*branch) != right.hash(*branch));
        assert!(branches.len() == 1 && branches[0].range(3).contains(&position("77")));
        branches = branches[0].children();
    }
    assert_eq!(left.hash(Branch { level: 9, index: u32::MAX }), 0);
}
