//! The vector clock of a short solution, which CI writes into the starter and grades.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct VectorClock {
    pub counters: BTreeMap<String, u64>,
}

impl VectorClock {
    pub fn new() -> Self {
        Self::default()
    }

    fn at_most(&self, other: &Self) -> bool {
        self.counters.iter().all(|(id, counter)| counter <= other.counters.get(id).unwrap_or(&0))
    }

    pub fn less_than(&self, other: &Self) -> bool {
        self.at_most(other) && !other.at_most(self)
    }

    pub fn concurrent(&self, other: &Self) -> bool {
        !self.at_most(other) && !other.at_most(self)
    }

    pub fn increment(&mut self, id: &str) {
        *self.counters.entry(id.into()).or_default() += 1;
    }

    pub fn combine(&mut self, clocks: &[VectorClock]) {
        for (id, counter) in clocks.iter().flat_map(|clock| &clock.counters) {
            let own = self.counters.entry(id.clone()).or_default();
            *own = (*own).max(*counter);
        }
    }
}

impl PartialEq for VectorClock {
    fn eq(&self, other: &Self) -> bool {
        self.at_most(other) && other.at_most(self)
    }
}
