//! Which zone each member is in, and how far the copies have been spread over the zones.
//!
//! A ring is dealt out without regard to zones. Once every member has one, it spreads its copies in
//! *steps*, each of which moves at most one copy of a partition. A step is a change of the roster
//! like a join, and has a revision. So a new ring and one that is given zones later go the same way.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::causality::NodeId;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Zoning {
    pub zones: BTreeMap<NodeId, String>,
    /// The revision of each step.
    pub steps: Vec<u32>,
}

impl Zoning {
    pub fn is_empty(&self) -> bool {
        self.zones.is_empty() && self.steps.is_empty()
    }

    /// Nodes that disagree settle on the lesser, so any order gives the same result.
    pub fn merge(&mut self, other: &Zoning) {
        for (node, theirs) in &other.zones {
            if self.zones.get(node).is_none_or(|ours| theirs < ours) {
                self.zones.insert(node.clone(), theirs.clone());
            }
        }
        for (index, theirs) in other.steps.iter().enumerate() {
            match self.steps.get_mut(index) {
                Some(ours) => *ours = (*ours).min(*theirs),
                None => self.steps.push(*theirs),
            }
        }
    }
}
