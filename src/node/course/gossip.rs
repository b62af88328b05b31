//! Gossip, which pushes what is pending, and `send_preference_list`, which changes for whom.

use std::sync::Arc;

use futures::future::join_all;

use crate::{
    Error, GossipReply, Peer, PeerReport, Result, address,
    causality::NodeId,
    limits,
    node::{Node, message::Request},
    storage::Index,
};

impl Node {
    /// Pushes to all peers at once. One that is down is skipped, and stays pending.
    pub(in crate::node) async fn push_to_all(self: &Arc<Self>) -> Result<GossipReply> {
        // Recent acknowledgements may still be on their way to the disk.
        self.store.flush().await?;
        let reports = self.course.peers().into_iter().map(|peer| async move {
            let mut sent = 0;
            if let Err(error) = self.push_to(&peer, &mut sent).await {
                tracing::debug!(peer = %peer.id, %error, "gossip skipped a peer");
            }
            PeerReport {
                node: peer.id.to_string(),
                sent,
                pending: self.store.pending_for(&peer.id),
            }
        });
        let peers = join_all(reports).await;
        self.check_up()?;
        Ok(GossipReply { peers })
    }

    async fn push_to(self: &Arc<Self>, peer: &Peer, sent: &mut u64) -> Result<()> {
        // Asked even when nothing is pending: only the peer can say that it restarted empty.
        let hello = self.call(peer, Request::Hello).await?;
        self.observe(&peer.id, hello.store);
        loop {
            self.settle_reset(&peer.id).await?;
            self.deliver(peer, sent).await?;
            // It may have restarted again while it was being served.
            if self.course.open_reset(&peer.id).is_none() {
                return Ok(());
            }
        }
    }

    /// Puts a peer that is new, or has lost its store, on every pending list.
    async fn settle_reset(self: &Arc<Self>, peer: &NodeId) -> Result<()> {
        let Some(reset) = self.course.open_reset(peer) else { return Ok(()) };
        self.relist(Index::Keys, peer).await?;
        self.course.close_reset(peer, reset, &self.store);
        Ok(())
    }

    /// Puts `peer` on the lists of these records or takes it off, as the preference list says.
    async fn relist(self: &Arc<Self>, records: Index, peer: &NodeId) -> Result<()> {
        // A scan would miss the records that are still on their way to the disk.
        self.store.flush().await?;
        let (node, peer) = (self.clone(), peer.clone());
        self.store.update_all(records, move |_, record| node.course.owe(record, &peer)).await
    }

    /// Replaces the preference list. The node skips itself in it, and any repeat.
    pub async fn set_preference_list(self: &Arc<Self>, nodes: Vec<Peer>) -> Result<()> {
        let _in_flight = self.admit()?;
        if self.ring.is_some() {
            return Err(Error::Invalid(
                "a ring makes its own preference lists; use join, leave and remove".into(),
            ));
        }
        if nodes.len() > limits::NODES {
            return Err(Error::TooLarge(format!("a list has at most {} nodes", limits::NODES)));
        }
        let mut peers: Vec<Peer> = Vec::new();
        for node in nodes {
            address::check_peer(&node)?;
            if node.id != self.me.id && peers.iter().all(|peer| peer.id != node.id) {
                peers.push(node);
            }
        }
        self.course.replace_peers(peers, &self.store);
        for named in self.store.counts().pending_by_node.into_keys() {
            if !self.course.has_peer(&named) {
                self.relist(Index::PendingFor(named.clone()), &named).await?;
            }
        }
        for peer in self.course.peer_ids() {
            self.settle_reset(&peer).await?;
        }
        self.store.flush().await
    }
}
