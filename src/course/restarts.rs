//! When a peer must be put back on every pending list. The handout has no such case: its nodes keep
//! their data through a crash, and their preference lists for ever.
//!
//! A real process can restart with an empty store, and all that it has acknowledged is then gone.
//! So every message names the *incarnation* of its sender's store. When that changes, or when a node is
//! new on the preference list, it is owed everything.

use std::sync::Arc;

use super::{Course, peers::Peers};
use crate::{
    Error, Peer, Result, address,
    causality::NodeId,
    limits,
    protocol::{Request, StoreId},
    storage::Index,
};

/// A peer's word that it has something.
#[derive(Clone)]
pub struct Receipt {
    pub peer: NodeId,
    store: StoreId,
    peers: Arc<Peers>,
}

impl Receipt {
    /// It is not, once the peer has spoken from another incarnation of its store.
    pub fn is_valid(&self) -> bool {
        self.peers.is_current(&self.peer, self.store)
    }
}

impl Course {
    /// Also remembers from which incarnation of its store the peer has spoken.
    pub(super) fn receipt(&self, peer: &NodeId, store: StoreId) -> Receipt {
        self.peers.observe(peer, store, &self.base.store);
        Receipt { peer: peer.clone(), store, peers: self.peers.clone() }
    }

    /// Asks whether the peer is up, even if nothing is pending: only it can say that it has restarted.
    pub(super) async fn greet(&self, peer: &Peer) -> Result<()> {
        let hello = self.base.call(peer, Request::Hello).await?;
        self.peers.observe(&peer.id, hello.store, &self.base.store);
        self.owe_all_if_restarted(&peer.id).await?;
        Ok(())
    }

    /// Puts a peer that is new, or has lost its store, on every pending list. Returns whether it did.
    pub(super) async fn owe_all_if_restarted(&self, peer: &NodeId) -> Result<bool> {
        let Some(reset) = self.peers.open_reset(peer) else { return Ok(false) };
        self.relist(Index::Keys, peer).await?;
        self.peers.close_reset(peer, reset, &self.base.store);
        Ok(true)
    }

    /// Puts `peer` on the lists of these records or takes it off, as the preference list says.
    async fn relist(&self, records: Index, peer: &NodeId) -> Result<()> {
        // A scan would miss the records that are still on their way to the disk.
        self.base.store.flush().await?;
        let peers = self.peers.clone();
        let peer = peer.clone();
        self.base.store.update_all(records, move |_, record| peers.owe(record, &peer)).await
    }

    /// Replaces the preference list. The node skips itself in it, and any repeat.
    pub async fn set_preference_list(&self, nodes: Vec<Peer>) -> Result<()> {
        if nodes.len() > limits::NODES {
            return Err(Error::TooLarge(format!("a list has at most {} nodes", limits::NODES)));
        }
        let mut peers: Vec<Peer> = Vec::new();
        for node in nodes {
            address::check_peer(&node)?;
            if node.id != self.base.me.id && peers.iter().all(|peer| peer.id != node.id) {
                peers.push(node);
            }
        }
        self.peers.replace(peers, &self.base.store);
        for named in self.base.store.counts().pending_by_node.into_keys() {
            if !self.peers.contains(&named) {
                self.relist(Index::PendingFor(named.clone()), &named).await?;
            }
        }
        for peer in self.peers.ids().iter() {
            self.owe_all_if_restarted(peer).await?;
        }
        self.base.store.flush().await
    }
}
