//! Counts of what a node has done since it started.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

#[derive(Clone, Copy)]
pub enum Count {
    ReadRepairs,
    HintsDelivered,
    KeysRepaired,
    KeysFilled,
    KeysHandedOver,
}

#[derive(Default)]
pub struct Metrics {
    counts: [AtomicU64; 5],
}

impl Metrics {
    pub fn add(&self, count: Count, amount: u64) {
        self.counts[count as usize].fetch_add(amount, Relaxed);
    }

    pub fn get(&self, count: Count) -> u64 {
        self.counts[count as usize].load(Relaxed)
    }
}
