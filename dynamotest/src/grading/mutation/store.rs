//! What one node holds, and how versions are merged into it.

use std::{
    cell::Cell,
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use bytes::Bytes;

use super::{
    design::{Design, Twins},
    mutants::Mutant::{self, *},
};
use crate::{clock::Clock, grading::judge::Staleness};

/// A design, and perhaps a mistake.
#[derive(Clone, Copy)]
pub struct Build {
    pub design: Design,
    pub mutant: Option<Mutant>,
}

#[derive(PartialEq)]
pub struct Version {
    pub key: String,
    pub clock: Clock,
    pub value: Bytes,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Arrival {
    Put,
    Copy,
    Gossip,
    /// In the reply to a get, where it is merged but not stored.
    Read,
}

#[derive(Clone)]
pub struct Stored {
    pub version: Arc<Version>,
    pub pending: BTreeSet<usize>,
}

pub type Store = BTreeMap<String, Vec<Stored>>;

impl Build {
    pub fn is(self, mutant: Mutant) -> bool {
        self.mutant == Some(mutant)
    }

    /// Whether a put with this context, which would get this clock, is refused.
    pub fn is_stale(self, siblings: &[Stored], context: &Clock, clock: &Clock) -> bool {
        let refuses = |held: &Stored| match self.design.staleness {
            _ if self.is(RefusesConcurrentPuts) && !held.version.clock.at_most(context) => true,
            Staleness::Vector => context.before(&held.version.clock),
            Staleness::Lenient => clock.at_most(&held.version.clock),
        };
        let checked = if self.is(ChecksOneSibling) { 1 } else { siblings.len() };
        siblings.iter().take(checked).any(refuses) && !self.is(HasNoStaleCheck)
    }

    pub fn merge(self, siblings: &mut Vec<Stored>, incoming: Stored, arrival: Arrival) {
        let new = incoming.version.clone();
        let is_read = arrival == Arrival::Read;
        // Two are enough to show the mistake. With more, each gossip would multiply them.
        let keeps_duplicates =
            self.is(if is_read { GetReturnsDuplicates } else { StoresDuplicates })
                && siblings.iter().filter(|held| held.version == new).count() < 2;
        let keeps_ancestors =
            self.is(if is_read { GetReturnsAncestors } else { AncestorsComeBack });
        let makes_it_needless = |held: &Stored| {
            let held = &held.version;
            if held.clock == new.clock {
                if held.value == new.value {
                    !keeps_duplicates
                } else {
                    self.design.twins == Twins::First
                }
            } else if new.clock.at_most(&held.clock) {
                !keeps_ancestors
            } else {
                self.is(MergesEqualBytes)
                    && held.value == new.value
                    && !held.clock.at_most(&new.clock)
            }
        };
        if siblings.iter().any(makes_it_needless) {
            return;
        }
        let wipes = match arrival {
            Arrival::Put => self.is(PutWipesSiblings),
            Arrival::Copy | Arrival::Gossip => self.is(LastArrivalWins),
            Arrival::Read => false,
        };
        let may_drop = Cell::new(true);
        siblings.retain(|held| {
            let is_twin = held.version.clock == new.clock;
            let is_replaced = held.version.clock.before(&new.clock)
                && may_drop.replace(!self.is(DropsOneAncestor));
            !(wipes || is_replaced || is_twin && self.design.twins == Twins::Last)
        });
        siblings.push(incoming);
    }
}
