//! Gossip on nodes in memory.

use std::{sync::Arc, time::Duration};

use futures::future::join_all;
use tokio::time::Instant;

use super::{
    nodes::Cluster,
    peers::{PeerCall, Versions},
};
use crate::grading::mutation::{
    design::Messaging,
    mutants::Mutant::*,
    network::{LONGEST_LATENCY, NoAnswer},
    store::Arrival,
};

impl Cluster {
    pub async fn gossip(self: &Arc<Self>, node: usize) {
        let mut peers = self.peers(node);
        if self.is(GossipSkipsTheLastNode) && peers.len() > 1 {
            peers.pop();
        } else if self.is(GossipStopsAtACrashedNode) {
            peers = peers.into_iter().take_while(|peer| !self.is_crashed(*peer)).collect();
        }
        let owed: Vec<(usize, Versions)> =
            peers.iter().map(|peer| (*peer, self.owed(node, *peer))).collect();
        if self.is(GossipsEachKeyOnce) {
            let keys = owed.iter().flat_map(|(_, versions)| versions).map(|it| it.key.clone());
            self.node(node).gossiped_keys.extend(keys);
        }
        let pushes = owed.into_iter().map(|(peer, versions)| self.push(node, peer, versions));
        if self.build.design.messaging == Messaging::OneByOne {
            for push in pushes {
                push.await;
            }
        } else {
            join_all(pushes).await;
        }
    }

    fn owed(&self, node: usize, peer: usize) -> Versions {
        let node = self.node(node);
        let most = if self.is(GossipsOneSibling) { 1 } else { usize::MAX };
        let keys = node.store.iter().filter(|(key, _)| !node.gossiped_keys.contains(*key));
        let held = keys.flat_map(|(_, siblings)| siblings.iter().take(most));
        let owed = held.filter(|held| held.pending.contains(&peer) || self.is(HasNoPendingLists));
        owed.map(|held| held.version.clone()).collect()
    }

    /// One peer's share of a gossip.
    async fn push(self: &Arc<Self>, node: usize, peer: usize, versions: Versions) {
        let messaging = self.build.design.messaging;
        if messaging == Messaging::Greets
            && self.call_peer(node, peer, PeerCall::Greet).await.is_err()
        {
            return;
        }
        let batch_size = if messaging == Messaging::OneByOne { 1 } else { usize::MAX };
        for batch in versions.chunks(batch_size) {
            let (began, before) = (Instant::now(), self.keys(node));
            let answer =
                self.call_peer(node, peer, PeerCall::Take(batch.into(), Arrival::Gossip)).await;
            let was_held = began.elapsed() > 2 * LONGEST_LATENCY;
            let is_acknowledged = match &answer {
                Ok(_) => true,
                Err(NoAnswer::Crashed) => self.is(GossipForgetsCrashedNodes),
                Err(_) => self.is(TakesALossForAnAck),
            };
            if !is_acknowledged {
                return;
            }
            self.strike_off(node, peer, |held| match self.build.mutant {
                Some(AckCoversTheKey) => batch.iter().any(|sent| sent.key == held.key),
                Some(AckCoversNewKeys) if !before.contains(&held.key) => true,
                Some(HeldAckCoversAll) if was_held => true,
                _ => batch.iter().any(|sent| Arc::ptr_eq(sent, held)),
            });
            for pulled in answer.unwrap_or_default() {
                self.store(node, pulled, Arrival::Gossip, None);
            }
        }
    }

    /// Only the mutant that needs them pays for this.
    fn keys(&self, node: usize) -> Vec<String> {
        let node = self.node(node);
        node.store.keys().take_while(|_| self.is(AckCoversNewKeys)).cloned().collect()
    }

    pub async fn gossip_if_it_is_time(self: &Arc<Self>) {
        if self.last_background_gossip.lock().elapsed() >= Duration::from_secs(1) {
            *self.last_background_gossip.lock() = Instant::now();
            for node in (0..self.setup.nodes).filter(|node| !self.is_crashed(*node)) {
                self.gossip(node).await;
            }
        }
    }
}
