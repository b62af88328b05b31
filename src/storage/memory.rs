//! The default storage: maps in memory.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    future::ready,
    ops::Bound,
};

use compact_str::CompactString as Key;
use itertools::Itertools;
use parking_lot::Mutex;

use super::{Edit, Index, Outcome, Page, Storage, fill_page};
use crate::{
    causality::{NodeId, Record},
    placement::position,
};

pub struct MemoryStorage {
    tables: Mutex<Tables>,
    /// It has a lock of its own. An edit may look at state whose owner holds it while storing metadata.
    metadata: Mutex<BTreeMap<String, Vec<u8>>>,
}

impl MemoryStorage {
    pub fn new(has_ring_index: bool) -> MemoryStorage {
        let tables = Tables { ring: has_ring_index.then(BTreeSet::new), ..Tables::default() };
        MemoryStorage { tables: Mutex::new(tables), metadata: Mutex::default() }
    }
}

#[derive(Default)]
struct Tables {
    /// No record here is empty.
    records: HashMap<Key, Record>,
    /// The keys with a value, and the others, in order. A put finds its record faster by hash.
    live: BTreeSet<Key>,
    deleted: BTreeSet<Key>,
    /// For each node, exactly the keys with a pending list that names it.
    pending: BTreeMap<NodeId, BTreeSet<Key>>,
    /// Every key, after its position.
    ring: Option<BTreeSet<(u64, Key)>>,
}

impl Storage for MemoryStorage {
    fn get(&self, key: &str) -> Outcome<Record> {
        Box::pin(ready(Ok(self.tables.lock().records.get(key).cloned().unwrap_or_default())))
    }

    fn update(&self, key: &str, edit: Edit) -> Outcome<()> {
        let Tables { records, live, deleted, pending, ring } = &mut *self.tables.lock();
        let record = records.entry(key.into()).or_default();
        let before = record.pending_nodes().into_owned();
        let was_empty = record.is_empty();
        let kind = |record: &Record| (!record.is_empty()).then(|| record.has_value());
        let kind_before = kind(record);
        edit(record);
        if kind(record) != kind_before {
            kind_before
                .map(|has_value| if has_value { &mut *live } else { &mut *deleted }.remove(key));
            kind(record).map(|has_value| if has_value { live } else { deleted }.insert(key.into()));
        }
        let after = record.pending_nodes();
        for node in before.iter().filter(|node| !after.contains(node)) {
            pending.entry(node.clone()).or_default().remove(key);
        }
        for node in after.iter().filter(|node| !before.contains(node)) {
            pending.entry(node.clone()).or_default().insert(key.into());
        }
        if record.is_empty() {
            records.remove(key);

            ring.as_mut().map(|ring| ring.remove(&(position(key), key.into())));
        } else if was_empty {
            ring.as_mut().map(|ring| ring.insert((position(key), key.into())));
        }
        Box::pin(ready(Ok(())))
    }

    fn scan(&self, index: &Index, from: Bound<&str>) -> Outcome<Page> {
        let tables = self.tables.lock();
        let range = (from, Bound::Unbounded);
        let with_record = |key: &Key| Ok((key.to_string(), tables.records[key].clone()));
        let [live, deleted] =
            [&tables.live, &tables.deleted].map(|keys| keys.range::<str, _>(range));
        let page = match index {
            Index::Keys => fill_page(live.merge(deleted).map(with_record)),
            Index::Live => fill_page(live.map(with_record)),
            Index::Deleted => fill_page(deleted.map(with_record)),
            Index::PendingFor(node) => {
                let keys = tables.pending.get(node).into_iter();
                fill_page(keys.flat_map(|keys| keys.range::<str, _>(range)).map(with_record))
            }
            Index::Ring { last } => {
                let from = from.map(|place| {
                    let (position, key) = place.split_at_checked(16).unwrap_or_default();
                    (u64::from_str_radix(position, 16).unwrap_or(0), key.into())
                });
                let keys = tables
                    .ring
                    .iter()
                    .flat_map(|ring| ring.range((from.clone(), Bound::Unbounded)));
                fill_page(
                    keys.take_while(|(position, _)| position <= last)
                        .map(|(_, key)| with_record(key)),
                )
            }
        };
        Box::pin(ready(page))
    }

    fn flush(&self) -> Outcome<()> {
        Box::pin(ready(Ok(())))
    }

    fn metadata(&self, name: &str) -> Outcome<Option<Vec<u8>>> {
        Box::pin(ready(Ok(self.metadata.lock().get(name).cloned())))
    }

    fn set_metadata(&self, name: &str, metadata: Vec<u8>) -> Outcome<()> {
        self.metadata.lock().insert(name.into(), metadata);
        Box::pin(ready(Ok(())))
    }
}
