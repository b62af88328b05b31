//! Which nodes own each partition.
//!
//! The table is a pure function of the roster: the founders share the partitions out, and then each
//! join and leave is replayed in order. A newcomer takes only its own share, from the fullest nodes,
//! and a leaver's partitions go to the emptiest. Nothing else moves.

use std::cmp::Reverse;

use super::{
    Partition, position,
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
}

impl Table {
    pub fn new(roster: &Roster, partitions: usize, replicas: usize) -> Table {
        let members: Vec<&Member> = roster.members().collect();
        let mut deal = Deal {
            seeds: members.iter().map(|member| position(&member.peer.id)).collect(),
            weights: members.iter().map(|member| u64::from(member.weight.max(1))).collect(),
            shares: members.iter().map(|member| (member.joined == 0).then_some(0)).collect(),
            owners: vec![Vec::new(); partitions],
            replicas,
        };
        deal.fill_vacancies();

        let joins = members
            .iter()
            .zip(0..)
            .filter(|(m, _)| m.joined > 0)
            .map(|(m, node)| (m.joined, false, node));
        let leaves = members
            .iter()
            .zip(0..)
            .filter_map(|(m, node)| Some((m.left?.max(m.joined), true, node)));
        let mut changes: Vec<(u32, bool, usize)> = joins.chain(leaves).collect();
        changes.sort_unstable();
        let mut leaving = Vec::new();
        for (_, is_leave, node) in changes {
            if is_leave {
                leaving.push(node)
            } else {
                deal.add(node)
            }
            // Leaves that raced could empty the ring. The last node stays until another joins.
            while let Some(node) = leaving.pop_if(|_| deal.in_ring().count() > 1) {
                deal.remove(node);
            }
        }

        let in_ring: Vec<usize> = deal.in_ring().collect();
        let renumbered = |owners: &Vec<usize>| {
            owners.iter().filter_map(|node| in_ring.binary_search(node).ok()).collect()
        };
        Table {
            nodes: in_ring.iter().map(|node| members[*node].peer.clone()).collect(),
            owners: deal.owners.iter().map(renumbered).collect(),
        }
    }

    pub fn nodes(&self) -> &[Peer] {
        &self.nodes
    }

    pub fn has(&self, id: &str) -> bool {
        self.nodes.iter().any(|node| node.id == id)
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
        self.partitions().filter(move |partition| self.owns(id, *partition))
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

/// The table while it is being made. Nodes are indexes into the roster.
struct Deal {
    seeds: Vec<u64>,
    weights: Vec<u64>,
    /// The number of partitions of each node that is in the ring.
    shares: Vec<Option<u64>>,
    owners: Vec<Vec<usize>>,
    replicas: usize,
}

impl Deal {
    fn in_ring(&self) -> impl Iterator<Item = usize> {
        (0..self.shares.len()).filter(|node| self.shares[*node].is_some())
    }

    /// How full a node is for its weight, with `extra` more partitions. Integers, so that every
    /// machine computes the same.
    fn load(&self, node: usize, extra: u64) -> u64 {
        ((self.shares[node].unwrap_or(0) + extra) << 32) / self.weights[node]
    }

    /// Breaks ties differently for each partition, so that all nodes share some with all others.
    fn liking(&self, node: usize, partition: usize) -> u64 {
        xxhash_rust::xxh3::xxh3_64_with_seed(&(partition as u64).to_le_bytes(), self.seeds[node])
    }

    fn count(&mut self, node: usize, change: i64) {
        self.shares[node] = self.shares[node].map(|share| share.saturating_add_signed(change));
    }

    fn fill_vacancies(&mut self) {
        for partition in 0..self.owners.len() {
            while self.owners[partition].len() < self.replicas {
                let candidates =
                    self.in_ring().filter(|node| !self.owners[partition].contains(node));
                let emptiest = candidates
                    .min_by_key(|node| (self.load(*node, 1), self.liking(*node, partition)));
                let Some(node) = emptiest else { break };
                self.owners[partition].push(node);
                self.count(node, 1);
            }
        }
    }

    fn remove(&mut self, node: usize) {
        self.shares[node] = None;
        self.owners.iter_mut().for_each(|owners| owners.retain(|owner| *owner != node));
        self.fill_vacancies();
    }

    fn add(&mut self, newcomer: usize) {
        self.shares[newcomer] = Some(0);
        self.fill_vacancies();
        let mut partitions: Vec<usize> = (0..self.owners.len()).collect();
        partitions.sort_by_cached_key(|partition| self.liking(newcomer, *partition));
        let mut offers = vec![Vec::new(); self.shares.len()];
        for partition in partitions {
            self.owners[partition].iter().for_each(|owner| offers[*owner].push(partition));
        }
        loop {
            let donors = self.in_ring().filter(|node| !offers[*node].is_empty());
            let fullest = donors.max_by_key(|node| (self.load(*node, 0), Reverse(*node)));
            let Some(donor) = fullest.filter(|donor| self.load(*donor, 0) > self.load(newcomer, 1))
            else {
                return;
            };
            if let Some(partition) =
                offers[donor].pop().filter(|p| !self.owners[*p].contains(&newcomer))
            {
                self.owners[partition]
                    .iter_mut()
                    .filter(|owner| **owner == donor)
                    .for_each(|owner| *owner = newcomer);
                self.count(donor, -1);
                self.count(newcomer, 1);
            }
        }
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
