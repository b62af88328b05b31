//! Gossip: send each peer the versions that are pending for it.
//!
//! Nothing leaves a pending list before its acknowledgement, so a gossip can fail or stop anywhere.

use std::ops::Bound;

use futures::future::join_all;

use super::Course;
use crate::{
    GossipReply, Peer, PeerReport, Result,
    base::{
        message::{Batch, Request},
        store::all_stored,
    },
    storage::Index,
};

impl Course {
    pub async fn gossip(&self) -> Result<GossipReply> {
        // A put does not wait until its peers are struck off. That must be done before we look.
        self.base.store.flush().await?;
        let peers = self.peers.list();
        let reports = join_all(peers.iter().map(|peer| self.gossip_with(peer))).await;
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

    async fn push_to(&self, peer: &Peer, sent: &mut u64) -> Result<()> {
        self.greet(peer).await?;
        self.deliver(peer, sent).await?;
        while self.owe_all_if_restarted(&peer.id).await? {
            self.deliver(peer, sent).await?;
        }
        Ok(())
    }

    /// Sends what is pending for `peer`, a page of keys in each message, and counts it in `sent`.
    async fn deliver(&self, peer: &Peer, sent: &mut u64) -> Result<()> {
        let mut pages = self.base.store.pages(Index::PendingFor(peer.id.clone()), Bound::Unbounded);
        while let Some(page) = pages.next().await? {
            let batch: Batch =
                page.into_iter().map(|(key, record)| (key, record.pending_for(&peer.id))).collect();
            let reply = self.base.call(peer, Request::Deliver(batch.clone())).await?;
            *sent += batch.iter().map(|(_, versions)| versions.len() as u64).sum::<u64>();
            all_stored(
                batch.iter().map(|(key, versions)| self.strike_off(peer, &reply, key, versions)),
            )
            .await?;
        }
        Ok(())
    }
}
