//! Counts and Merkle trees over all of a node's records, kept in step with every update.
//!
//! An update takes the old record out of the totals, and puts the new one in. That cannot work for
//! a record that has become unreadable, so the node then counts everything again, while it serves.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::{
    causality::{NodeId, Record},
    encoding,
    placement::merkle::{Forest, digest},
    storage::Page,
};

/// Roughly what a record in memory takes besides its versions, and its key in three indexes.
const RECORD_BYTES: usize = 450;
/// Goes up whenever `Totals` changes its meaning. A summary of another version is counted anew.
const VERSION: u32 = 1;

pub struct Summary {
    pub totals: Totals,
    partitions: Option<usize>,
    recount: Option<Recount>,
}

#[derive(Serialize, Deserialize)]
pub struct Totals {
    pub counts: Counts,
    /// Only if the store was opened with partitions.
    pub trees: Option<Forest>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Counts {
    /// Keys with a value.
    pub keys: u64,
    /// Keys with only tombstones.
    pub tombstones: u64,
    /// Roughly what the records take in memory.
    pub bytes: u64,
    /// Versions with a pending list that is not empty.
    pub pending: u64,
    /// Versions pending for each node. A node at 0 may be missing.
    pub pending_by_node: BTreeMap<NodeId, u64>,
}

struct Recount {
    totals: Totals,
    /// The last key that the scan has counted.
    reached: String,
    /// Later keys that were counted because an update came first.
    ahead: BTreeSet<String>,
}

impl Summary {
    pub fn new(partitions: Option<usize>) -> Summary {
        Summary { totals: Totals::new(partitions), partitions, recount: None }
    }

    pub fn save(&self) -> Vec<u8> {
        encoding::encode(&((VERSION, self.partitions), &self.totals))
    }

    /// Returns whether `saved` was of use.
    pub fn load(&mut self, saved: &[u8]) -> bool {
        let saved =
            encoding::decode(saved).ok().filter(|(kind, _)| *kind == (VERSION, self.partitions));
        saved.map(|(_, totals): ((u32, Option<usize>), Totals)| self.totals = totals).is_some()
    }

    pub fn track<T>(
        &mut self,
        key: &str,
        record: &mut Record,
        change: impl FnOnce(&mut Record) -> T,
    ) -> T {
        let Some(Recount { totals, reached, ahead }) = &mut self.recount else {
            return self.totals.track(key, record, change);
        };
        if key > reached.as_str() && ahead.insert(key.into()) {
            totals.add(key, record.clone());
        }
        self.totals.track(key, record, |record| totals.track(key, record, change))
    }

    /// All records must follow, in the order of their keys, as a scan that begins after this has them.
    pub fn begin_count(&mut self) {
        let totals = Totals::new(self.partitions);
        self.recount = Some(Recount { totals, reached: String::new(), ahead: BTreeSet::new() });
    }

    pub fn count(&mut self, page: Page) {
        let Some(Recount { totals, reached, ahead }) = &mut self.recount else { return };
        for (key, record) in page {
            if !ahead.remove(&key) {
                totals.add(&key, record);
            }
            *reached = key;
        }
    }

    /// Only a count that is complete takes the place of the old totals.
    pub fn end_count(&mut self, is_complete: bool) {
        if let Some(recount) = self.recount.take().filter(|_| is_complete) {
            self.totals = recount.totals;
        }
    }
}

impl Totals {
    fn new(partitions: Option<usize>) -> Totals {
        Totals { counts: Counts::default(), trees: partitions.map(Forest::new) }
    }

    fn add(&mut self, key: &str, record: Record) {
        self.track(key, &mut Record::default(), |empty| *empty = record);
    }

    fn track<T>(
        &mut self,
        key: &str,
        record: &mut Record,
        change: impl FnOnce(&mut Record) -> T,
    ) -> T {
        let before = self.trees.as_ref().map(|_| record.versions());
        self.counts.add(key, record, -1);
        let result = change(record);
        self.counts.add(key, record, 1);
        if let (Some(trees), Some(before)) = (&mut self.trees, before) {
            let after = record.versions();
            if after != before {
                trees.replace(key, digest(key, &before), digest(key, &after));
            }
        }
        result
    }
}

impl Counts {
    /// Roughly what the records need on a disk, with their outlines.
    pub fn stored_bytes(&self) -> u64 {
        self.bytes - (self.keys + self.tombstones) * (RECORD_BYTES as u64 - 150)
    }

    /// Counts a record in (`sign` 1) or out (-1).
    fn add(&mut self, key: &str, record: &Record, sign: i64) {
        if record.is_empty() {
            return;
        }
        let bytes = RECORD_BYTES + 3 * key.len() + record.size();
        self.bytes = self.bytes.wrapping_add_signed(sign * bytes as i64);
        let add = |count: &mut u64| *count = count.wrapping_add_signed(sign);
        add(if record.has_value() { &mut self.keys } else { &mut self.tombstones });
        for held in record.held().iter().filter(|held| !held.pending.is_empty()) {
            add(&mut self.pending);
            for node in &held.pending {
                match self.pending_by_node.get_mut(node) {
                    Some(count) => add(count),
                    None => add(self.pending_by_node.entry(node.clone()).or_default()),
                }
            }
        }
    }
}

#[test]
fn a_count_is_exact_though_updates_overtake_its_scan() {
    use crate::{VectorClock, causality::Version};

    let mut stored = Record::default();
    stored.merge(&Version::new(VectorClock::new(), Some("v".into())).into(), &[]);
    let page = |keys: &[&str]| keys.iter().map(|key| (key.to_string(), stored.clone())).collect();
    let mut summary = Summary::new(Some(1));
    summary.begin_count();
    summary.count(page(&["a", "c"]));
    // One comes behind the scan, one comes ahead of it, and one goes that it has read already.
    for new in ["b", "e"] {
        summary.track(new, &mut Record::default(), |record| *record = stored.clone());
    }
    summary.track("d", &mut stored.clone(), |record| *record = Record::default());
    summary.count(page(&["d", "e", "f"]));
    summary.end_count(true);

    let mut expected = Totals::new(Some(1));
    ["a", "b", "c", "e", "f"].iter().for_each(|key| expected.add(key, stored.clone()));
    let root =
        |totals: Totals| totals.trees.unwrap().hash(crate::placement::merkle::Branch::root(0));
    assert_eq!(summary.totals.counts.keys, 5);
    assert_eq!(root(summary.totals), root(expected));
}
