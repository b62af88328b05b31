//! The other end of a put's copy, a get's read and a gossip. A replica merges, and increments nothing.

use super::{Course, restarts::Receipt};
use crate::{
    Error, Result, limits,
    protocol::{Batch, PeerRequest, PeerResponse, Request, Response},
    store::all_stored,
};

impl Course {
    pub async fn answer(&self, message: PeerRequest) -> Result<PeerResponse> {
        let sender = || self.receipt(&message.from, message.from_store);
        let response = match message.request {
            Request::Hello => Response::Done,
            // A put's copy.
            Request::Replicate { key, versions, .. } => {
                self.take(vec![(key, versions)], sender()).await?
            }
            // A gossip.
            Request::Deliver(batch) => self.take(batch, sender()).await?,
            // A get.
            Request::Read { key } => {
                Response::Versions(self.base.store.get(&key).await?.versions())
            }
            _ => return Err(Error::Invalid("that request is ring mode's".into())),
        };
        Ok(PeerResponse::new(self.base.store_id, response))
    }

    /// A version that is new here becomes pending for every peer but its sender. So a gossip here
    /// passes it on, even if its first node never comes back.
    async fn take(&self, batch: Batch, sender: Receipt) -> Result<Response> {
        batch.iter().try_for_each(|(key, _)| limits::check_key(key))?;
        let merges = batch.into_iter().map(|(key, versions)| {
            let peers = self.peers.clone();
            let sender = sender.clone();
            self.base.store.add(&key, versions.size(), move |record| {
                record.merge(&versions, &peers.ids());
                if sender.is_valid() {
                    record.acknowledge(&sender.peer, &versions);
                }
            })
        });
        all_stored(merges).await?;
        Ok(Response::Done)
    }
}
