//! Failure detection. Each node counts up a heartbeat, and gossip spreads the counts. A node whose
//! count stands still is suspect, and later dead. That changes who is asked, never who owns what.
//!
//! A heartbeat shows only that a node can send. One that does not answer our own calls is suspect
//! too, and later dead, however lively it is otherwise.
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
    /// Random for each start. By it a node knows a beat of an earlier incarnation from its own.
    incarnation: u64,
}

pub type Beats = Vec<(NodeId, Beat)>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    Alive,
    /// It answers, but says that it cannot store anything.
    Unwell,
    Suspect,
    Dead,
}

/// What another node's beats have told.
#[derive(Default)]
pub struct News {
    /// This node has had an incarnation that it knows nothing of, and so has lost what it stored then.
    pub of_forgotten_incarnation: bool,
    /// Another node has started.
    pub of_a_start: bool,
}

#[derive(Clone)]
pub struct Heartbeats {
    me: NodeId,
    own: Beat,
    others: BTreeMap<NodeId, Watch>,
}

#[derive(Clone)]
struct Watch {
    /// `None` if no node that we have talked to has ever heard of it.
    beat: Option<Beat>,
    /// Our own heartbeat when it last showed a sign of life.
    last_sign: u64,
    /// Our own heartbeat when a call to it failed, if it has answered none since.
    silent_since: Option<u64>,
    is_silence_reported: bool,
    is_unwell: bool,
    /// Whether a task is asking it how it is.
    is_probed: bool,
}

impl Heartbeats {
    pub fn new(me: NodeId, incarnation: u64) -> Heartbeats {
        Heartbeats {
            me,
            own: Beat { generation: 1, heartbeat: 0, incarnation },
            others: BTreeMap::new(),
        }
    }

    /// Watches exactly these nodes from now on.
    pub fn watch(&mut self, nodes: impl Iterator<Item = NodeId>) {
        let mut before = std::mem::take(&mut self.others);
        for node in nodes.filter(|node| *node != self.me) {
            let watch = before.remove(&node).unwrap_or(Watch {
                beat: None,
                last_sign: self.own.heartbeat,
                silent_since: None,
                is_silence_reported: false,
                is_unwell: false,
                is_probed: false,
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

    pub fn of<'a>(&self, nodes: impl IntoIterator<Item = &'a NodeId>) -> Beats {
        let beat = |node: &NodeId| {
            if *node == self.me { Some(self.own) } else { self.others.get(node)?.beat }
        };
        nodes.into_iter().filter_map(|node| Some((node.clone(), beat(node)?))).collect()
    }

    pub fn merge(&mut self, beats: &Beats) -> News {
        let mut news = News::default();
        for (node, beat) in beats {
            if *node == self.me && beat.incarnation != self.own.incarnation {
                // A node without a disk cannot count its restarts, so the others do it for it.
                let generation = self.own.generation.max(beat.generation.saturating_add(1));
                news.of_forgotten_incarnation |= generation != self.own.generation;
                self.own.generation = generation;
            } else if let Some(watch) =
                self.others.get_mut(node).filter(|watch| watch.beat < Some(*beat))
            {
                if watch.beat.is_none_or(|known| known.incarnation != beat.incarnation) {
                    (news.of_a_start, watch.silent_since) = (true, None);
                }
                (watch.beat, watch.last_sign) = (Some(*beat), self.own.heartbeat);
            }
        }
        news
    }

    /// A request has come from the node.
    pub fn heard(&mut self, node: &str) {
        if let Some(watch) = self.others.get_mut(node) {
            watch.last_sign = self.own.heartbeat;
        }
    }

    pub fn answered(&mut self, node: &str, is_unwell: bool) {
        if let Some(watch) = self.others.get_mut(node) {
            (watch.last_sign, watch.silent_since) = (self.own.heartbeat, None);
            (watch.is_unwell, watch.is_silence_reported) = (is_unwell, false);
        }
    }

    pub fn fell_silent(&mut self, node: &str) {
        if let Some(watch) = self.others.get_mut(node) {
            watch.silent_since.get_or_insert(self.own.heartbeat);
        }
    }

    /// Returns whether the caller is to probe the node: only one does.
    pub fn begin_probing(&mut self, node: &str) -> bool {
        self.others
            .get_mut(node)
            .is_some_and(|watch| !std::mem::replace(&mut watch.is_probed, true))
    }

    /// Returns whether the probing goes on.
    pub fn go_on_probing(&mut self, node: &str) -> bool {
        let goes_on = self.others.get(node).is_some_and(|watch| self.is_in_doubt(watch));
        if let Some(watch) = self.others.get_mut(node) {
            watch.is_probed = goes_on;
        }
        goes_on
    }

    /// The nodes that are worth probing.
    pub fn in_doubt(&self) -> Vec<NodeId> {
        let doubted = self.others.iter().filter(|(_, watch)| self.is_in_doubt(watch));
        doubted.map(|(node, _)| node.clone()).collect()
    }

    /// It is in trouble, but has not stopped beating.
    fn is_in_doubt(&self, watch: &Watch) -> bool {
        let is_beating = self.own.heartbeat - watch.last_sign <= 2 * self.rounds();
        is_beating && (watch.silent_since.is_some() || watch.is_unwell)
    }

    /// A beat needs about log2 of the cluster's size in rounds to reach everyone.
    fn rounds(&self) -> u64 {
        u64::from(3 + (self.others.len() + 1).ilog2())
    }

    pub fn has_ever_run(&self, node: &str) -> bool {
        self.others.get(node).is_none_or(|watch| watch.beat.is_some())
    }

    /// Returns whether a node's silence is news, which it is once. Nodes start in any order, so that of
    /// one that has never run is none.
    pub fn report_silence(&mut self, node: &str) -> bool {
        let watch = self.others.get_mut(node).filter(|watch| watch.beat.is_some());
        watch.is_some_and(|watch| !std::mem::replace(&mut watch.is_silence_reported, true))
    }

    pub fn health(&self, node: &str) -> Health {
        let Some(watch) = self.others.get(node) else { return Health::Alive };
        let quiet =
            self.own.heartbeat - watch.last_sign.min(watch.silent_since.unwrap_or(u64::MAX));
        if quiet > 2 * self.rounds() {
            Health::Dead
        } else if watch.silent_since.is_some() || quiet > self.rounds() {
            Health::Suspect
        } else if watch.is_unwell {
            Health::Unwell
        } else {
            Health::Alive
        }
    }
}
