//! What a node does when another asks. A replica merges, and never increments a clock.

use std::sync::Arc;

use super::{
    Node,
    message::{Batch, PeerRequest, PeerResponse, Request, Response, Standing, StoreId},
    store::all_stored,
};
use crate::{Error, Result, causality::NodeId, limits};

impl Node {
    pub async fn answer(self: &Arc<Self>, message: PeerRequest) -> Result<PeerResponse> {
        self.check_up()?;
        let PeerRequest { from, from_store, to, ring: header, request } = message;
        if to != self.me.id && !to.is_empty() {
            return Err(Error::Config(format!(
                "{} is node {}, not node {to:?}",
                self.me.address, self.me.id
            )));
        }
        let (standing, response) = match (self.ring(), header) {
            (None, None) => {
                (Standing::Owner, self.answer_in_course(request, from, from_store).await?)
            }
            // Boxed, or every answer in course mode would carry its size too.
            (Some(ring), Some(header)) => Box::pin(ring.answer(request, &from, header)).await?,
            (ring, _) => {
                let (ours, theirs) =
                    if ring.is_some() { ("ring", "course") } else { ("course", "ring") };
                return Err(Error::Config(format!(
                    "node {} has mode = {ours}, not {theirs}; all nodes need the same",
                    self.me.id
                )));
            }
        };
        let strain = self.ring().map_or(0, |ring| ring.strain());
        Ok(PeerResponse { store: self.store_id, standing, strain, response })
    }

    async fn answer_in_course(
        self: &Arc<Self>,
        request: Request,
        from: NodeId,
        store: StoreId,
    ) -> Result<Response> {
        match request {
            Request::Hello => Ok(Response::Done),
            Request::Replicate { key, versions, .. } => {
                self.take(vec![(key, versions)], from, store).await
            }
            Request::Deliver(batch) => self.take(batch, from, store).await,
            Request::Read { key } => Ok(Response::Versions(self.store.get(&key).await?.versions())),
            _ => Err(Error::Invalid("that request is ring mode's".into())),
        }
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
        self.observe(&from, store);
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
