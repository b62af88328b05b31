//! Gossip: send each peer the versions that are pending for it.
//!
//! Nothing leaves a pending list before its acknowledgement, so a gossip can fail or stop anywhere.

use futures::future::join_all;

use super::{Course, backlog::Backlog};
use crate::{GossipReply, Peer, PeerReport, Result, protocol::Request, store::all_stored};

impl Course {
    pub async fn gossip(&self) -> Result<GossipReply> {
        // Earlier puts may still be striking off their peers.
        self.base.store.flush().await?;
        let nodes = self.peers.preference_list();
        let reports = join_all(nodes[1..].iter().map(|peer| self.gossip_with(peer))).await;
        self.base.check_up()?;
        Ok(GossipReply { peers: reports })
    }

    /// A peer that is down is skipped. It stays pending, and so gets its versions from a later gossip.
    async fn gossip_with(&self, peer: &Peer) -> PeerReport {
        let mut sent = 0;
        if let Err(error) = self.push_to(peer, &mut sent).await {
            tracing::debug!(peer = %peer.id, %error, "gossip skipped a peer");
        }
        let pending = self.base.store.pending_for(&peer.id);
        PeerReport { node: peer.id.to_string(), sent, pending }
    }

    /// Counts the versions that the peer has acknowledged in `sent`.
    async fn push_to(&self, peer: &Peer, sent: &mut u64) -> Result<()> {
        let mut backlog = Backlog::of(self, peer).await?;
        while let Some(batch) = backlog.next_batch().await? {
            let reply = self.base.call(peer, Request::Deliver(batch.clone())).await?;
            *sent += batch.iter().map(|(_, versions)| versions.len() as u64).sum::<u64>();
            let strike_off =
                |(key, versions): &(String, _)| self.strike_off(peer, &reply, key, versions);
            all_stored(batch.iter().map(strike_off)).await?;
        }
        Ok(())
    }
}
