//! The members that have changed their address.
//!
//! A roster cannot say which of two addresses is the newer. So a node that moves counts its move,
//! and the highest count wins. Only the node itself says where it is.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::roster::Roster;
use crate::{Peer, causality::NodeId};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Moves(BTreeMap<NodeId, Move>);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Move {
    count: u64,
    to: Peer,
}

impl Moves {
    pub fn add(&mut self, to: &Peer) {
        let count = self.0.get(&to.id).map_or(0, |last| last.count).saturating_add(1);
        self.0.insert(to.id.clone(), Move { count, to: to.clone() });
    }

    /// Takes in the moves of the roster's members.
    pub fn merge(&mut self, other: &Moves, roster: &Roster) {
        for theirs in other.0.values().filter(|theirs| roster.get(&theirs.to.id).is_some()) {
            if self.0.get(&theirs.to.id).is_none_or(|ours| ours < theirs) {
                self.0.insert(theirs.to.id.clone(), theirs.clone());
            }
        }
    }

    pub fn forget_all_but(&mut self, id: &str) {
        self.0.retain(|moved, _| moved == id);
    }

    /// Each node that has moved, with its last address.
    pub fn peers(&self) -> impl Iterator<Item = &Peer> {
        self.0.values().map(|last| &last.to)
    }
}

#[test]
fn the_last_move_wins_in_any_order() {
    let roster = Roster::of_founders(&[Peer::new("0", "first:1")], &[1]);
    let mut once = Moves::default();
    once.add(&Peer::new("0", "z:1"));
    let mut twice = once.clone();
    twice.add(&Peer::new("0", "a:1"));
    for (mut ours, theirs) in [(once.clone(), &twice), (twice.clone(), &once)] {
        ours.merge(theirs, &roster);
        assert!(ours.peers().eq([&Peer::new("0", "a:1")]));
    }
}
