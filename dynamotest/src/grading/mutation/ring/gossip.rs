//! A gossip in a ring in memory: heartbeats, handoff and repair, with each other member.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use futures::future::join_all;
use tokio::time::Instant;

use super::nodes::{Ring, Versions};
use crate::grading::mutation::{design::Habit, mutants::Mutant::*, store::Version};

/// What it costs to name one key with its hash, and to go down a tree to it.
const HASH_BYTES: usize = 16;
const DESCENT_BYTES: usize = 2000;
/// What a wasteful node spends. One exchange of it just fits the lower limit of the handout.
const CHATTER_BYTES: usize = 23 << 10;

impl Ring {
    pub async fn gossip(self: &Arc<Self>, node: usize) {
        self.node(node).gossips += 1;
        if self.has(Habit::DropsLate) {
            self.drop_delivered(node);
        }
        self.address_foreign_keys(node);
        let peers: Vec<usize> =
            self.node(node).members.keys().copied().filter(|peer| *peer != node).collect();
        let with = async |peer: &usize| {
            if self.exchange_members(node, *peer, peers.len()).await {
                self.hand_off(node, *peer).await;
                self.repair(node, *peer).await;
            } else if self.is(DropsWhileTheOwnerIsDown) {
                self.strike_off(node, *peer, &self.hints(node, *peer));
            }
        };
        join_all(peers.iter().map(with)).await;
        if !self.has(Habit::DropsLate) {
            self.drop_delivered(node);
        }
    }

    /// Returns whether the peer has answered.
    async fn exchange_members(self: &Arc<Self>, node: usize, peer: usize, peers: usize) -> bool {
        let bytes = if self.has(Habit::Chatters) { CHATTER_BYTES / peers } else { 0 };
        let hear = move |ring: &Ring| {
            ring.hear(peer, node);
            Vec::new()
        };
        let has_answered = self.call((node, peer), &[], bytes, hear).await.is_ok();
        if has_answered {
            self.hear(node, peer);
        } else {
            self.node(node).members.entry(peer).and_modify(|missed| *missed += 1);
        }
        has_answered
    }

    fn hear(&self, node: usize, peer: usize) {
        let was_dead = self.is_dead(node, peer);
        let mut news: Vec<usize> = self.node(peer).members.keys().copied().collect();
        news.retain(|member| *member == peer || !self.is(NewsStaysAtTheSeed));
        let mut state = self.node(node);
        for member in news {
            state.members.entry(member).or_insert(0);
        }
        let stays_dead = self.is(NeverForgives)
            || self.has(Habit::DoubtsLong) && !state.gossips.is_multiple_of(3);
        if !(was_dead && stays_dead) {
            state.members.insert(peer, 0);
        }
    }

    /// What a node holds and no longer owns is for the new owners.
    fn address_foreign_keys(&self, node: usize) {
        let keeps_all = self.is(FormerOwnersKeepAll) || self.keeps_what_it_does_not_own(node);
        for (key, owners) in self.foreign_keys(node).into_iter().filter(|_| !keeps_all) {
            let mut state = self.node(node);
            let unaddressed = state
                .store
                .get_mut(&key)
                .into_iter()
                .flatten()
                .filter(|held| held.pending.is_empty());
            unaddressed.for_each(|held| held.pending.extend(&owners));
        }
    }

    fn keeps_what_it_does_not_own(&self, node: usize) -> bool {
        self.is(EveryKeyEverywhere)
            || self.is(CoordinatorKeepsACopy)
            || self.is(NewcomerTakesEverything) && node >= self.setup.nodes
    }

    /// Each with its owners.
    fn foreign_keys(&self, node: usize) -> Vec<(String, Vec<usize>)> {
        let keys: Vec<String> = self.node(node).store.keys().cloned().collect();
        let with_owners = keys.into_iter().map(|key| (self.owners(node, &key), key));
        with_owners
            .filter(|(owners, _)| !owners.contains(&node))
            .map(|(owners, key)| (key, owners))
            .collect()
    }

    fn drop_delivered(&self, node: usize) {
        let has_grown = self.node(node).members.len() > self.setup.nodes;
        let keeps = self.is(if has_grown { FormerOwnersKeepAll } else { StandInKeepsItsCopy });
        if keeps || self.keeps_what_it_does_not_own(node) {
            return;
        }
        for (key, owners) in self.foreign_keys(node) {
            let is_safe = |version: &Arc<Version>| {
                let covers = |held: &Arc<Version>| version.clock.at_most(&held.clock);
                owners.iter().any(|owner| self.versions(*owner, &key).iter().any(covers))
            };
            let held = self.versions(node, &key);
            let has_hints = self.node(node).store[&key].iter().any(|held| !held.pending.is_empty());
            if !has_hints && held.iter().all(is_safe) {
                self.node(node).store.remove(&key);
            }
        }
    }

    fn hints(&self, node: usize, owner: usize) -> Versions {
        let node = self.node(node);
        let hinted = node.store.values().flatten().filter(|held| held.pending.contains(&owner));
        hinted.map(|held| held.version.clone()).collect()
    }

    async fn hand_off(self: &Arc<Self>, node: usize, owner: usize) {
        let hints = self.hints(node, owner);
        let has_grown = self.node(node).members.len() > self.setup.nodes;
        if hints.is_empty() || self.is(NeverHandsOff) && !has_grown {
            return;
        }
        if self.send((node, owner), hints.clone(), [].into()).await.is_ok()
            || self.is(DropsBeforeTheAck)
        {
            self.strike_off(node, owner, &hints);
        }
    }

    fn strike_off(&self, node: usize, owner: usize, delivered: &Versions) {
        for held in self.node(node).store.values_mut().flatten() {
            if delivered.contains(&held.version) {
                held.pending.remove(&owner);
            }
        }
    }

    pub async fn hand_off_if_it_is_time(self: &Arc<Self>) {
        if self.shared.lock().last_handoff.elapsed() >= Duration::from_secs(1) {
            self.shared.lock().last_handoff = Instant::now();
            let nodes = || (0..self.setup.nodes).filter(|node| !self.is_crashed(*node));
            for (node, owner) in nodes().flat_map(|node| nodes().map(move |owner| (node, owner))) {
                self.hand_off(node, owner).await;
            }
        }
    }

    async fn repair(self: &Arc<Self>, node: usize, peer: usize) {
        let is_due = !self.has(Habit::RepairsSeldom) || self.node(node).gossips.is_multiple_of(3);
        if self.is(HasNoAntiEntropy) || !is_due {
            return;
        }
        let (for_peer, for_node) = (self.news(node, peer), self.news(peer, node));
        let all_hashes = HASH_BYTES * self.shared.lock().loaded_keys;
        let bytes = match (self.build.mutant, for_peer.is_empty() && for_node.is_empty()) {
            (Some(SendsEveryHash), _) | (Some(HasOneLevel), false) => all_hashes,
            (_, true) => 0,
            (_, false) if self.has(Habit::Chatters) => 4 * DESCENT_BYTES,
            (_, false) => DESCENT_BYTES,
        };
        let pushed = if self.has(Habit::Pulls) { Vec::new() } else { for_peer };
        let only_pushes = self.has(Habit::Pushes) || self.is(RepairsEveryNode);
        let pulled = if only_pushes { Vec::new() } else { for_node };
        let sent = pushed.clone();
        let swap = move |ring: &Ring| {
            ring.store(peer, &sent, &[].into());
            pulled
        };
        let pulled = self.call((node, peer), &pushed, bytes, swap).await.unwrap_or_default();
        self.store(node, &pulled, &[].into());
    }

    /// The versions of `from` that `to` lacks, of the keys that both own.
    fn news(&self, from: usize, to: usize) -> Versions {
        let takes_all =
            self.is(RepairsEveryNode) || self.is(NewcomerTakesEverything) && to >= self.setup.nodes;
        let keys: BTreeSet<String> = self.node(from).store.keys().cloned().collect();
        let mut news = Vec::new();
        for key in keys {
            let (ours, theirs) = (self.versions(from, &key), self.versions(to, &key));
            let differs = ours != theirs && (theirs.is_empty() || !self.is(TreeIgnoresValues));
            if differs
                && (takes_all || [from, to].iter().all(|own| self.owners(from, &key).contains(own)))
            {
                news.extend(ours);
            }
        }
        news
    }
}
