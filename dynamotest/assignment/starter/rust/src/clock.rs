//! The vector clock. Stage 1: `cargo test --test stage1_clock`.

// Remove this line when the stubs are gone.
#![allow(unused_variables)]

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// A counter for each node id. A missing node counts as 0.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct VectorClock {
    /// This field travels to the grader, so keep it, and add no other.
    pub counters: BTreeMap<String, u64>,
}

impl VectorClock {
    /// The smallest clock.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether no counter is above `other`'s, and the two differ.
    pub fn less_than(&self, other: &Self) -> bool {
        todo!()
    }

    /// Whether the two differ, and neither is less than the other.
    pub fn concurrent(&self, other: &Self) -> bool {
        todo!()
    }

    /// Adds one to a node's counter.
    pub fn increment(&mut self, id: &str) {
        todo!()
    }

    /// Becomes the pointwise maximum of itself and all of `clocks`. It increments nothing.
    pub fn combine(&mut self, clocks: &[VectorClock]) {
        todo!()
    }
}

/// `{a:0}` equals `{}`, so this cannot be derived.
impl PartialEq for VectorClock {
    fn eq(&self, other: &Self) -> bool {
        todo!()
    }
}
