//! The default storage: ordered maps behind one lock.

use std::{
    collections::{BTreeMap, BTreeSet},
    future::ready,
    ops::Bound,
};

use compact_str::CompactString as Key;
use parking_lot::Mutex;

use super::{Edit, Index, Outcome, Page, Storage, fill_page};
use crate::causality::{NodeId, Record};

#[derive(Default)]
pub struct MemoryStorage(Mutex<Tables>);

#[derive(Default)]
struct Tables {
    /// No record here is empty.
    records: BTreeMap<Key, Record>,
    /// For each node, exactly the keys with a pending list that names it.
    pending: BTreeMap<NodeId, BTreeSet<Key>>,
}

impl Storage for MemoryStorage {
    fn get(&self, key: &str) -> Outcome<Record> {
        Box::pin(ready(Ok(self.0.lock().records.get(key).cloned().unwrap_or_default())))
    }

    fn update(&self, key: &str, edit: Edit) -> Outcome<()> {
        let Tables { records, pending } = &mut *self.0.lock();
        let record = records.entry(key.into()).or_default();
        let before = record.pending_nodes();
        edit(record);
        let after = record.pending_nodes();
        if record.is_empty() {
            records.remove(key);
        }
        for node in before.iter().filter(|node| !after.contains(node)) {
            pending.entry(node.clone()).or_default().remove(key);
        }
        for node in after.into_iter().filter(|node| !before.contains(node)) {
            pending.entry(node).or_default().insert(key.into());
        }
        Box::pin(ready(Ok(())))
    }

    fn scan(&self, index: &Index, from: Bound<&str>) -> Outcome<Page> {
        let tables = self.0.lock();
        let range = (from, Bound::Unbounded);
        let with_record = |key: &Key| Ok((key.to_string(), tables.records[key].clone()));
        let page = match index {
            Index::Keys => {
                let records = tables.records.range::<str, _>(range);
                fill_page(records.map(|(key, record)| Ok((key.to_string(), record.clone()))))
            }
            Index::PendingFor(node) => {
                let keys = tables.pending.get(node).into_iter();
                fill_page(keys.flat_map(|keys| keys.range::<str, _>(range)).map(with_record))
            }
        };
        Box::pin(ready(page))
    }
}
