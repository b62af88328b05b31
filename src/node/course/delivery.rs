//! Draining pending lists: send a peer what it is owed, and strike it off once it acknowledges.

use std::{ops::Bound, sync::Arc};

use crate::{
    Peer, Result,
    causality::{NodeId, Versions},
    node::{
        Node,
        message::{Batch, Request, StoreId},
        store::all_stored,
    },
    storage::Index,
};

impl Node {
    /// Sends `peer` every version that is pending for it, and adds their number to `sent`.
    ///
    /// Nothing leaves a list before its acknowledgement, so this can fail or be cancelled anywhere.
    pub(super) async fn deliver(self: &Arc<Self>, peer: &Peer, sent: &mut u64) -> Result<()> {
        let mut pages = self.store.pages(Index::PendingFor(peer.id.clone()), Bound::Unbounded);
        while let Some(page) = pages.next().await? {
            let batch: Batch =
                page.into_iter().map(|(key, record)| (key, record.pending_for(&peer.id))).collect();
            let reply = self.call(peer, Request::Deliver(batch.clone())).await?;
            *sent += batch.iter().map(|(_, versions)| versions.len() as u64).sum::<u64>();
            let strike_off = |(key, versions): &(String, Versions)| {
                self.acknowledge(key, &peer.id, reply.store, versions)
            };
            all_stored(batch.iter().map(strike_off)).await?;
        }
        Ok(())
    }

    /// Notes which store a peer spoke from.
    pub(in crate::node) fn observe(&self, peer: &NodeId, store: StoreId) {
        self.course.observe(peer, store, &self.store);
    }

    /// Notes that `peer` has put `versions` into its store `store`.
    pub(in crate::node) fn acknowledge(
        self: &Arc<Self>,
        key: &str,
        peer: &NodeId,
        store: StoreId,
        versions: &Versions,
    ) -> impl Future<Output = Result<()>> + use<> {
        self.observe(peer, store);
        let (node, peer, versions) = (self.clone(), peer.clone(), versions.clone());
        self.store.update(key, move |record| {
            // The word of a store that has since been replaced is worth nothing.
            if node.course.is_current(&peer, store) {
                record.acknowledge(&peer, &versions);
            }
        })
    }
}
