//! Failure detection. Each node counts up a heartbeat, and gossip spreads the counts. A node whose
//! count stands still is suspect, and later dead. That changes who is asked, never who owns what.
//!
//! Time is counted in the watcher's own beats, so one that has stood still itself blames nobody.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::causality::NodeId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Beat {
    /// Goes up with each restart, so that a new low count outranks an old high one.
    generation: u64,
    heartbeat: u64,
    /// Random for each start. By it a node knows a beat of an earlier life from its own.
    life: u64,
}

pub type Beats = Vec<(NodeId, Beat)>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    Alive,
    Suspect,
    Dead,
}

pub struct Heartbeats {
    me: NodeId,
    own: Beat,
    others: BTreeMap<NodeId, Watch>,
}

struct Watch {
    /// `None` if no node that we have talked to has ever heard of it.
    beat: Option<Beat>,
    /// Our own heartbeat when it last showed a sign of life.
    last_sign: u64,
    /// It has left one of our own requests unanswered, and has not been heard since.
    is_silent: bool,
}

impl Heartbeats {
    pub fn new(me: NodeId, life: u64) -> Heartbeats {
        Heartbeats { me, own: Beat { generation: 1, heartbeat: 0, life }, others: BTreeMap::new() }
    }

    /// Watches exactly these nodes from now on.
    pub fn watch(&mut self, nodes: impl Iterator<Item = NodeId>) {
        let mut before = std::mem::take(&mut self.others);
        for node in nodes.filter(|node| *node != self.me) {
            let watch = before.remove(&node).unwrap_or(Watch {
                beat: None,
                last_sign: self.own.heartbeat,
                is_silent: false,
            });
            self.others.insert(node, watch);
        }
    }

    pub fn beat(&mut self) {
        self.own.heartbeat += 1;
    }

    pub fn all(&self) -> Beats {
        let others =
            self.others.iter().filter_map(|(node, watch)| Some((node.clone(), watch.beat?)));
        others.chain([(self.me.clone(), self.own)]).collect()
    }

    /// Returns whether they told of an earlier life of this node.
    pub fn merge(&mut self, beats: &Beats) -> bool {
        let generation = self.own.generation;
        for (node, beat) in beats {
            if *node == self.me && beat.life != self.own.life {
                // A node without a disk cannot count its restarts, so the others do it for it.
                self.own.generation = self.own.generation.max(beat.generation.saturating_add(1));
            } else if let Some(watch) =
                self.others.get_mut(node).filter(|watch| watch.beat < Some(*beat))
            {
                (watch.beat, watch.last_sign) = (Some(*beat), self.own.heartbeat);
            }
        }
        self.own.generation != generation
    }

    /// A message from the node itself is the best sign of life.
    pub fn heard(&mut self, node: &str) {
        if let Some(watch) = self.others.get_mut(node) {
            (watch.last_sign, watch.is_silent) = (self.own.heartbeat, false);
        }
    }

    /// Returns whether that is news.
    pub fn fell_silent(&mut self, node: &str) -> bool {
        self.others
            .get_mut(node)
            .is_some_and(|watch| !std::mem::replace(&mut watch.is_silent, true))
    }

    pub fn is_silent(&self, node: &str) -> bool {
        self.others.get(node).is_some_and(|watch| watch.is_silent)
    }

    pub fn has_ever_run(&self, node: &str) -> bool {
        self.others.get(node).is_none_or(|watch| watch.beat.is_some())
    }

    pub fn health(&self, node: &str) -> Health {
        let Some(watch) = self.others.get(node) else { return Health::Alive };
        // A beat needs about log2 of the cluster's size in rounds to reach everyone.
        let rounds = u64::from(3 + (self.others.len() + 1).ilog2());
        let quiet = self.own.heartbeat - watch.last_sign;
        if quiet > 2 * rounds {
            Health::Dead
        } else if watch.is_silent || quiet > rounds {
            Health::Suspect
        } else {
            Health::Alive
        }
    }
}
