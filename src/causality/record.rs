//! All that a node stores for one key: its versions, each with its list of pending replicas.
//!
//! The questions to `dotted` are all answered with no, unless `versioning = dotted` is set.

use std::{borrow::Cow, sync::Arc};

use serde::{Deserialize, Deserializer, Serialize};
use smallvec::SmallVec;

use super::{Dot, NodeId, Version, Versions, dotted};
use crate::encoding::Additions;

type Nodes = SmallVec<[NodeId; 4]>;

/// A version, and the nodes that are not known to have it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Held {
    pub version: Arc<Version>,
    /// Sorted, and each node once.
    pub pending: Vec<NodeId>,
}

/// A pending list lives inside its version. The two are therefore stored in one step, and the
/// list goes when the version is replaced.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    /// Merged, and so in canonical order. Nearly always there is one.
    #[serde(deserialize_with = "by_way_of_a_vec")]
    pub(super) held: SmallVec<[Held; 1]>,
    /// Only the first release uses it, but it is a part of the format.
    last_own_dot: Option<Box<Dot>>,
    /// What later features keep about the key. A node keeps those that it does not know, and no
    /// digest covers them. A disk stores them after the rest. Boxed, since most records have none.
    #[serde(skip)]
    pub additions: Option<Box<Additions>>,
}

impl Record {
    pub fn held(&self) -> &[Held] {
        &self.held
    }

    pub fn is_empty(&self) -> bool {
        self.held.is_empty()
    }

    pub fn has_value(&self) -> bool {
        self.held.iter().any(|held| held.version.value.is_some())
    }

    /// As [`Versions::size`].
    pub fn size(&self) -> usize {
        self.held.iter().map(|held| held.version.size()).sum()
    }

    pub fn value_bytes(&self) -> usize {
        self.held.iter().map(|held| held.version.value_bytes()).sum()
    }

    pub fn versions(&self) -> Versions {
        self.held.iter().map(|held| held.version.clone()).collect()
    }

    /// Merges versions in. Those that are new here start with `pending` as their list.
    pub fn merge(&mut self, incoming: &Versions, pending: &[NodeId]) {
        let mut merged = self.versions();
        merged.merge(incoming);
        let before = std::mem::take(&mut self.held);
        self.held.reserve_exact(merged.len());
        for version in merged.iter() {
            let is_same = |held: &&Held| {
                held.version == *version || dotted::have_one_dot(&held.version, version)
            };
            let pending = match before.iter().find(is_same) {
                Some(held) => held.pending.clone(),
                None if pending.is_sorted_by(|a, b| a < b) => pending.to_vec(),
                None => sorted(pending.iter()).into_vec(),
            };
            self.held.push(Held { version: version.clone(), pending });
        }
    }

    /// What to send `node`: the versions whose lists name it.
    pub fn pending_for(&self, node: &NodeId) -> Versions {
        let is_owed = |held: &&Held| {
            held.pending.contains(node) || dotted::is_bound_to_siblings(&held.version)
        };
        self.held.iter().filter(is_owed).map(|held| held.version.clone()).collect()
    }

    /// Every node that some list names, sorted.
    pub fn pending_nodes(&self) -> Cow<'_, [NodeId]> {
        match &self.held[..] {
            [only] => Cow::Borrowed(&only.pending),
            all => sorted(all.iter().flat_map(|held| &held.pending)).into_vec().into(),
        }
    }

    /// Takes `node` off the lists of exactly these versions. One written since stays pending.
    pub fn acknowledge(&mut self, node: &NodeId, versions: &Versions) {
        let mut bound = self.held.iter().filter(|held| dotted::is_bound_to_siblings(&held.version));
        if !bound.all(|held| versions.contains(&held.version)) {
            return;
        }
        for held in self.held.iter_mut().filter(|held| versions.contains(&held.version)) {
            held.pending.retain(|pending| pending != node);
        }
    }

    /// Puts `node` on every list.
    pub fn owe(&mut self, node: &NodeId) {
        for held in &mut self.held {
            if let Err(index) = held.pending.binary_search(node) {
                held.pending.insert(index, node.clone());
            }
        }
    }

    /// Takes `node` off every list.
    pub fn forget(&mut self, node: &NodeId) {
        for held in &mut self.held {
            held.pending.retain(|pending| pending != node);
        }
    }
}

fn sorted<'a>(nodes: impl Iterator<Item = &'a NodeId>) -> Nodes {
    let mut nodes: Nodes = nodes.cloned().collect();
    nodes.sort_unstable();
    nodes.dedup();
    nodes
}

/// Unlike a `SmallVec`, a `Vec` does not reserve whatever length the input claims.
fn by_way_of_a_vec<'de, D: Deserializer<'de>>(input: D) -> Result<SmallVec<[Held; 1]>, D::Error> {
    Ok(Vec::deserialize(input)?.into_iter().collect())
}
