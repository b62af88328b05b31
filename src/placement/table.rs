//! Which nodes own each partition.
//!
//! The table is a pure function of the roster: the founders share the partitions out, and then each
//! join and leave is replayed in order. A newcomer takes only its own share, from the fullest nodes,
//! and a leaver's partitions go to the emptiest. Nothing else moves, but by the steps of `zoning`.

use super::{
    Partition,
    deal::Deal,
    position,
    roster::{Member, Roster},
    slice_of,
};
use crate::Peer;

#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    /// The nodes that are in the ring, by id.
    nodes: Vec<Peer>,
    /// For each partition, up to N distinct indexes into `nodes`.
    owners: Vec<Vec<usize>>,
    /// A number for each node's zone. Empty before the first step of `zoning`.
    zones: Vec<usize>,
    /// By the steps that are still to come.
    pub copies_to_move: usize,
}

impl Table {
    pub fn new(roster: &Roster, partitions: usize, replicas: usize) -> Table {
        let members: Vec<&Member> = roster.members().collect();
        let deal = Deal::replay(roster, partitions, replicas);
        let in_ring: Vec<usize> = deal.in_ring().collect();
        let renumbered = |owners: &Vec<usize>| {
            owners.iter().filter_map(|node| in_ring.binary_search(node).ok()).collect()
        };
        Table {
            nodes: in_ring.iter().map(|node| members[*node].peer.clone()).collect(),
            owners: deal.owners.iter().map(renumbered).collect(),
            zones: in_ring
                .iter()
                .map(|node| deal.zones[*node])
                .filter(|_| deal.heeds_zones)
                .collect(),
            copies_to_move: if roster.zoning.is_empty() { 0 } else { deal.copies_to_move() },
        }
    }

    pub fn nodes(&self) -> &[Peer] {
        &self.nodes
    }

    pub fn has(&self, id: &str) -> bool {
        self.index_of(id).is_some()
    }

    fn index_of(&self, id: &str) -> Option<usize> {
        self.nodes.binary_search_by(|node| node.id.as_str().cmp(id)).ok()
    }

    pub fn zone_of(&self, id: &str) -> Option<usize> {
        if self.zones.is_empty() { None } else { Some(self.zones[self.index_of(id)?]) }
    }

    pub fn partitions(&self) -> impl Iterator<Item = Partition> + use<> {
        0..self.owners.len() as Partition
    }

    pub fn partition_of(&self, key: &str) -> Partition {
        slice_of(position(key), self.owners.len()) as Partition
    }

    pub fn owner_indexes(&self) -> &[Vec<usize>] {
        &self.owners
    }

    pub fn owners(&self, partition: Partition) -> impl Iterator<Item = &Peer> {
        self.owners.get(usize::from(partition)).into_iter().flatten().map(|node| &self.nodes[*node])
    }

    pub fn owns(&self, id: &str, partition: Partition) -> bool {
        self.owners(partition).any(|owner| owner.id == id)
    }

    pub fn owned_by(&self, id: &str) -> impl Iterator<Item = Partition> {
        let node = self.index_of(id);
        self.partitions().filter(move |partition| {
            node.is_some_and(|node| self.owners[usize::from(*partition)].contains(&node))
        })
    }

    /// All other nodes, starting at a different one for each partition, so that the load of a node
    /// that is down is spread over all of them.
    pub fn stand_ins(&self, partition: Partition) -> impl Iterator<Item = &Peer> {
        let count = self.nodes.len();
        let order = (0..count).map(move |step| (usize::from(partition) + step) % count);
        order
            .filter(move |node| !self.owners[usize::from(partition)].contains(node))
            .map(|node| &self.nodes[node])
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn peer(node: usize) -> Peer {
        Peer::new(node.to_string(), "host:1")
    }

    fn founded(weights: &[u16]) -> Roster {
        Roster::of_founders(&(0..weights.len()).map(peer).collect::<Vec<_>>(), weights)
    }

    fn slots(table: &Table) -> BTreeSet<(Partition, Peer)> {
        table
            .partitions()
            .flat_map(|p| table.owners(p).map(move |owner| (p, owner.clone())))
            .collect()
    }

    fn assert_balanced(table: &Table) {
        let fullest =
            table.nodes.iter().map(|node| table.owned_by(&node.id).count()).max().unwrap();
        assert_eq!(slots(table).len(), 3 * 1024);
        assert!(
            fullest * table.nodes.len() <= 3 * 1024 * 11 / 10,
            "{fullest} on {}",
            table.nodes.len()
        );
    }

    #[test]
    fn sixteen_partitions_on_five_nodes_have_n_distinct_owners_everywhere() {
        let table = Table::new(&founded(&[1; 5]), 16, 3);
        for partition in table.partitions() {
            assert_eq!(table.owners(partition).collect::<BTreeSet<_>>().len(), 3);
            assert_eq!(
                table
                    .owners(partition)
                    .chain(table.stand_ins(partition))
                    .collect::<BTreeSet<_>>()
                    .len(),
                5
            );
        }
    }

    #[test]
    fn joins_and_leaves_keep_the_balance_and_move_only_that_nodes_share() {
        let mut roster = founded(&[1; 3]);
        let mut before = Table::new(&roster, 1024, 3);
        for (node, joins) in
            (3..12).map(|node| (node, true)).chain((0..9).map(|node| (node, false)))
        {
            if joins {
                roster.join(peer(node), 1)
            } else {
                roster.leave(&node.to_string(), true)
            }
            let after = Table::new(&roster, 1024, 3);
            assert_balanced(&after);
            let (larger, smaller) = if joins { (&after, &before) } else { (&before, &after) };
            assert!(
                slots(larger).difference(&slots(smaller)).all(|(_, owner)| *owner == peer(node))
            );
            before = after;
        }
    }

    #[test]
    fn shares_follow_weights() {
        let mut roster = founded(&[1, 1, 2, 1, 1, 1, 1]);
        roster.join(peer(7), 2);
        let table = Table::new(&roster, 1000, 3);
        for (node, share) in [("0", 300), ("2", 600), ("7", 600)] {
            assert!(table.owned_by(node).count().abs_diff(share) <= 3, "{node}");
        }
    }

    #[test]
    fn racing_changes_give_one_table_and_never_an_empty_one() {
        let (mut left, mut right) = (founded(&[1; 2]), founded(&[1; 2]));
        left.leave("0", false);
        right.leave("1", false);
        let left_before = left.clone();
        left.merge(&right);
        right.merge(&left_before);
        assert_eq!(left, right);
        assert_eq!(Table::new(&left, 8, 1).nodes(), [peer(1)]);
        left.join(peer(2), 1);
        assert_eq!(Table::new(&left, 8, 1).nodes(), [peer(2)]);
    }

    fn zoned(zones: &str) -> Roster {
        let mut roster = founded(&vec![1; zones.len()]);
        roster.zoning.zones =
            zones.chars().enumerate().map(|(node, zone)| (peer(node).id, zone.into())).collect();
        roster
    }

    /// Takes all steps, and checks each.
    fn spread(roster: &mut Roster) -> Table {
        let mut table = Table::new(roster, 1024, 3);
        while table.copies_to_move > 0 {
            roster.take_step();
            let next = Table::new(roster, 1024, 3);
            let moved: Vec<Partition> =
                slots(&next).difference(&slots(&table)).map(|(p, _)| *p).collect();
            assert!(moved.is_sorted_by(|a, b| a < b), "two copies of a partition have moved");
            assert_eq!(next.copies_to_move + moved.len(), table.copies_to_move);
            table = next;
        }
        let zones = |nodes: Vec<&Peer>| {
            nodes.iter().map(|node| roster.zone_of(&node.id)).collect::<BTreeSet<_>>().len()
        };
        let wanted = zones(table.nodes.iter().collect()).min(3);
        assert!(table.partitions().all(|p| zones(table.owners(p).collect()) == wanted));
        table
    }

    #[test]
    fn copies_spread_over_the_zones_one_at_a_time_and_as_evenly_as_those_allow() {
        for (zones, shares) in [
            ("aabbcc", &[512; 6][..]),
            ("aaabbb", &[512; 6]),
            ("aabbccdd", &[384; 8]),
            ("aaaabc", &[256, 256, 256, 256, 1024, 1024]),
            ("aaaab", &[512, 512, 512, 512, 1024]),
            ("aaaabbcd", &[256, 256, 256, 256, 512, 512, 512, 512]),
        ] {
            let table = spread(&mut zoned(zones));
            for (node, share) in table.nodes.iter().zip(shares) {
                let actual = table.owned_by(&node.id).count();
                assert!(actual.abs_diff(*share) <= 1, "{zones}: {actual} for {share}");
            }
        }
    }

    #[test]
    fn joins_and_leaves_keep_the_spread_and_a_new_zone_gets_its_copies() {
        let mut roster = zoned("aabb");
        spread(&mut roster);
        for (node, zone) in [(4, "c"), (5, "c"), (6, "a")] {
            roster.zoning.zones.insert(peer(node).id, zone.into());
            roster.join(peer(node), 1);
            assert!(node == 4 || Table::new(&roster, 1024, 3).copies_to_move <= 2);
            spread(&mut roster);
        }
        roster.leave("0", true);
        assert_eq!(Table::new(&roster, 1024, 3).copies_to_move, 0);
        assert_balanced(&spread(&mut roster));
    }

    /// Nodes of different releases must compute the same table.
    #[test]
    fn the_table_never_changes() {
        let mut roster = founded(&[1, 2, 1, 1]);
        roster.join(peer(4), 1);
        roster.leave("0", true);
        assert_eq!(
            crate::encoding::hash(&Table::new(&roster, 1024, 3).owners),
            2564978858143590476
        );
    }
}
