//! What a node does when another asks. A replica merges, and never increments a clock.

use std::sync::Arc;

use super::{
    Node,
    message::{Batch, PeerRequest, PeerResponse, Request, Response, StoreId},
    store::all_stored,
};
use crate::{Error, Result, causality::NodeId, limits};

impl Node {
    pub async fn answer(self: &Arc<Self>, message: PeerRequest) -> Result<PeerResponse> {
        self.check_up()?;
        let PeerRequest { from, from_store, to, request } = message;
        if to != self.me.id {
            return Err(Error::Invalid(format!("this is node {}, not node {to:?}", self.me.id)));
        }
        let response = match request {
            Request::Hello => Response::Done,
            Request::Replicate { key, versions } => {
                self.take(vec![(key, versions)], from, from_store).await?
            }
            Request::Deliver(batch) => self.take(batch, from, from_store).await?,
            Request::Read { key } => Response::Versions(self.store.get(&key).await?.versions()),
        };
        Ok(PeerResponse { store: self.store_id, response })
    }

    /// Merges versions from a peer. They become pending for all others, so that gossip here can
    /// pass them on even if their first node never comes back.
    async fn take(
        self: &Arc<Self>,
        batch: Batch,
        from: NodeId,
        store: StoreId,
    ) -> Result<Response> {
        batch.iter().try_for_each(|(key, _)| limits::check_key(key))?;
        self.course.observe(&from, store);
        let merges = batch.into_iter().map(|(key, versions)| {
            let (node, from) = (self.clone(), from.clone());
            self.store.update(&key, move |record| {
                record.merge(&versions, &node.course.peer_ids());
                if node.course.is_current(&from, store) {
                    record.acknowledge(&from, &versions);
                }
            })
        });
        all_stored(merges).await?;
        Ok(Response::Done)
    }
}
