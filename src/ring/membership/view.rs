//! One roster, with all that follows from it. A request keeps the view with which it began.

use std::sync::Arc;

use crate::{
    Peer,
    placement::{roster::Roster, table::Table},
};

pub struct View {
    pub roster: Roster,
    /// Equal on two nodes if they agree on who owns what.
    pub fingerprint: u64,
    /// Equal if they agree on addresses and zones too.
    pub digest: u64,
    pub table: Table,
}

impl View {
    pub fn new(roster: Roster, partitions: usize, n_value: usize) -> Arc<View> {
        let table = Table::new(&roster, partitions, n_value);
        Arc::new(View { fingerprint: roster.fingerprint(), digest: roster.digest(), table, roster })
    }

    /// The members that may hold data: those in the table, and those that are leaving.
    pub fn present(&self) -> impl Iterator<Item = &Peer> {
        self.roster.present().map(|member| &member.peer)
    }

    pub fn owners_of(&self, key: &str) -> impl Iterator<Item = &Peer> {
        self.table.owners(self.table.partition_of(key))
    }

    pub fn owns(&self, node: &str, key: &str) -> bool {
        self.table.owns(node, self.table.partition_of(key))
    }

    pub fn without_a_zone(&self) -> impl Iterator<Item = &str> {
        self.table.nodes().iter().map(Peer::id).filter(|id| self.roster.zone_of(id).is_none())
    }
}
