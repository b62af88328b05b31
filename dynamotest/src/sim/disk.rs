//! A node's storage in the simulator. It reports every change, and it is slow, so that other
//! requests get their turn between any two uses of it.

use std::{ops::Bound, sync::Arc};

use mydynamo::unstable::{Edit, Index, MemoryStorage, Outcome, Page, Record, Storage};

use super::{labels, life::cause, world::Simulation};
use crate::picture::Mark;

pub struct Disk {
    sim: Arc<Simulation>,
    node: usize,
    records: MemoryStorage,
}

impl Disk {
    pub fn empty(sim: &Arc<Simulation>, node: usize) -> Disk {
        Disk { sim: sim.clone(), node, records: MemoryStorage::new(sim.script.setup.is_ring()) }
    }

    fn slowly<T: Send + 'static>(&self, outcome: Outcome<T>) -> Outcome<T> {
        let delay = self.sim.state().disk_delay();
        if delay.is_zero() {
            return outcome;
        }
        Box::pin(async move {
            tokio::time::sleep(delay).await;
            outcome.await
        })
    }
}

impl Storage for Disk {
    fn get(&self, key: &str) -> Outcome<Record> {
        self.slowly(self.records.get(key))
    }

    fn update(&self, key: &str, edit: Edit) -> Outcome<()> {
        let (sim, node, own_key) = (self.sim.clone(), self.node, key.to_owned());
        let watched = move |record: &mut Record| {
            let before = record.clone();
            edit(record);
            if *record != before {
                let now = sim.now();
                sim.state().history.stored(now, node, &own_key, record, cause());
                sim.mark(|| Mark::Holds { node, text: labels::record(&own_key, record) });
            }
        };
        self.slowly(self.records.update(key, Box::new(watched)))
    }

    fn scan(&self, index: &Index, from: Bound<&str>) -> Outcome<Page> {
        self.slowly(self.records.scan(index, from))
    }

    fn flush(&self) -> Outcome<()> {
        self.slowly(self.records.flush())
    }

    fn note(&self, name: &str) -> Outcome<Option<Vec<u8>>> {
        self.records.note(name)
    }

    fn set_note(&self, name: &str, note: Vec<u8>) -> Outcome<()> {
        self.slowly(self.records.set_note(name, note))
    }
}
