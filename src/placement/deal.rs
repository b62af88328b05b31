//! Dealing partitions out to nodes, one change of the roster after another.

use std::{cmp::Reverse, collections::BTreeMap};

use super::{
    position,
    roster::{Member, Roster},
};

/// In the order in which changes with the same revision are made.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Change {
    Join(usize),
    Leave(usize),
    Step,
}

/// The table while it is being made. Nodes are indexes into the roster.
#[derive(Clone)]
pub struct Deal {
    seeds: Vec<u64>,
    weights: Vec<u64>,
    /// The number of partitions of each node that is in the ring.
    shares: Vec<Option<u64>>,
    pub owners: Vec<Vec<usize>>,
    replicas: usize,
    /// For each node, the first node of its zone. One without a zone is a zone of its own.
    pub zones: Vec<usize>,
    /// Whether the first step has been taken.
    pub heeds_zones: bool,
}

impl Deal {
    pub fn replay(roster: &Roster, partitions: usize, replicas: usize) -> Deal {
        let members: Vec<&Member> = roster.members().collect();
        let mut first_nodes = BTreeMap::new();
        let zone = |(node, member): (usize, &&Member)| {
            roster
                .zone_of(&member.peer.id)
                .map_or(node, |zone| *first_nodes.entry(zone).or_insert(node))
        };
        let mut deal = Deal {
            seeds: members.iter().map(|member| position(&member.peer.id)).collect(),
            weights: members.iter().map(|member| u64::from(member.weight.max(1))).collect(),
            shares: members.iter().map(|member| (member.joined == 0).then_some(0)).collect(),
            owners: vec![Vec::new(); partitions],
            replicas,
            zones: members.iter().enumerate().map(zone).collect(),
            heeds_zones: false,
        };
        deal.fill_vacancies();
        let mut changes: Vec<(u32, Change)> =
            roster.zoning.steps.iter().map(|revision| (*revision, Change::Step)).collect();
        for (node, member) in members.iter().enumerate() {
            changes.extend((member.joined > 0).then_some((member.joined, Change::Join(node))));
            changes.extend(member.left.map(|left| (left.max(member.joined), Change::Leave(node))));
        }
        changes.sort_unstable();
        let mut leaving = Vec::new();
        for (_, change) in changes {
            match change {
                Change::Join(node) => deal.add(node),
                Change::Leave(node) => leaving.push(node),
                Change::Step => drop(deal.step()),
            }
            // Leaves that raced could empty the ring. The last node stays until another joins.
            while let Some(node) = leaving.pop_if(|_| deal.in_ring().count() > 1) {
                deal.remove(node);
            }
        }
        deal
    }

    pub fn in_ring(&self) -> impl Iterator<Item = usize> {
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
                let emptiest = candidates.min_by_key(|node| {
                    (
                        self.is_in_zone(partition, *node, None),
                        self.load(*node, 1),
                        self.liking(*node, partition),
                    )
                });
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
            let fits = |partition: &usize| {
                !self.owners[*partition].contains(&newcomer)
                    && self.gain(*partition, donor, newcomer) >= 0
            };
            if let Some(partition) = offers[donor].pop().filter(fits) {
                self.hand(partition, donor, newcomer);
            }
        }
    }

    fn hand(&mut self, partition: usize, donor: usize, taker: usize) {
        self.owners[partition]
            .iter_mut()
            .filter(|owner| **owner == donor)
            .for_each(|owner| *owner = taker);
        self.count(donor, -1);
        self.count(taker, 1);
    }
}

/// Zones.
impl Deal {
    /// Whether the node's zone has an owner of the partition, other than `except`.
    fn is_in_zone(&self, partition: usize, node: usize, except: Option<usize>) -> bool {
        let shares_it =
            |owner: &usize| Some(*owner) != except && self.zones[*owner] == self.zones[node];
        self.heeds_zones && self.owners[partition].iter().any(shares_it)
    }

    /// How many more zones a partition is in, once `taker` has the copy of `donor`.
    fn gain(&self, partition: usize, donor: usize, taker: usize) -> i8 {
        let is_spare = |node| i8::from(self.is_in_zone(partition, node, Some(donor)));
        is_spare(donor) - is_spare(taker)
    }

    /// Moves at most one copy of each partition: into a zone that lacks one, or else to an emptier
    /// node. Returns how many it has moved.
    fn step(&mut self) -> usize {
        self.heeds_zones = true;
        let (mut partitions, mut moved): (Vec<usize>, _) = ((0..self.owners.len()).collect(), 0);
        for must_gain in [true, false] {
            partitions.retain(|partition| {
                let best = self.best_move(*partition, must_gain);
                best.inspect(|(donor, taker)| self.hand(*partition, *donor, *taker));
                moved += usize::from(best.is_some());
                best.is_none()
            });
        }
        moved
    }

    /// From the fullest node that can give, to the emptiest that can take.
    fn best_move(&self, partition: usize, must_gain: bool) -> Option<(usize, usize)> {
        let owners = &self.owners[partition];
        let is_better = |donor: usize, taker: usize| match self.gain(partition, donor, taker) {
            0 => !must_gain && self.load(donor, 0) > self.load(taker, 1),
            gain => gain > 0,
        };
        let best_taker = |donor: &usize| {
            let takers =
                self.in_ring().filter(|taker| !owners.contains(taker) && is_better(*donor, *taker));
            Some((
                *donor,
                takers
                    .min_by_key(|taker| (self.load(*taker, 1), self.liking(*taker, partition)))?,
            ))
        };
        owners.iter().filter_map(best_taker).max_by_key(|(donor, _)| self.load(*donor, 0))
    }

    pub fn copies_to_move(&self) -> usize {
        let mut ahead = self.clone();
        std::iter::repeat_with(|| ahead.step()).take_while(|moved| *moved > 0).sum()
    }
}
