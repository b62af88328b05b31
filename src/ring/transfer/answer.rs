//! The other end of a fill, a handoff and a repair.

use std::ops::Bound;

use super::Transfer;
use crate::{
    Error, Result,
    causality::NodeId,
    limits,
    protocol::{Batch, Digests, Request, Response},
    ring::membership::PartitionState,
    storage::{Index, Outlines},
};

impl Transfer {
    /// `view` is the fingerprint of the sender's roster, and `began_in` the epoch of its work.
    pub async fn answer(
        &self,
        request: Request,
        from: &NodeId,
        view: u64,
        began_in: u64,
    ) -> Result<Response> {
        let store = &self.base.store;
        match request {
            Request::Deliver(batch) => {
                self.replica.take(batch, Vec::new(), began_in).await.map(|()| Response::Done)
            }
            Request::Hashes(branches) => Ok(Response::Hashes(store.hashes(&branches))),
            Request::Digests { after, last } => {
                let Outlines { entries, is_last } =
                    store.outlines(&Index::Ring { last }, Bound::Excluded(&after)).await?;
                let digests =
                    entries.into_iter().map(|(key, outline)| (key, outline.digest)).collect();
                Ok(Response::Digests { digests, is_last })
            }
            Request::Fetch(keys) => self.first_records(&keys).await.map(Response::Records),
            Request::Complete(mut partitions) => {
                self.membership.check_same_view(view)?;
                let state = self.membership.state();
                partitions.retain(|partition| state.partition(*partition) == PartitionState::Full);
                Ok(Response::Partitions(partitions))
            }
            Request::Offer(offered) => {
                let digests = self.differing(offered, from).await?;
                self.vouch(view).await.map(|()| Response::Digests { digests, is_last: true })
            }
            Request::Handover(batch) => {
                self.replica.take(batch, Vec::new(), began_in).await?;
                self.vouch(view).await.map(|()| Response::Done)
            }
            _ => Err(Error::Invalid("that request is not a transfer".into())),
        }
    }

    /// Of as many of the keys as fit a message.
    pub(super) async fn first_records(&self, keys: &[String]) -> Result<Batch> {
        let mut batch = Batch::new();
        let mut bytes = 0;
        for key in keys {
            let versions = self.base.store.get_unless_corrupt(key).await?.versions();
            bytes += key.len() + versions.size();
            batch.push((key.clone(), versions));
            if bytes >= limits::MIB {
                break;
            }
        }
        Ok(batch)
    }

    async fn differing(&self, offered: Digests, from: &NodeId) -> Result<Digests> {
        if !offered.iter().all(|(key, _)| self.would_take(key, from)) {
            return Err(Error::Overloaded);
        }
        let outlines = self.base.store.outlines_of(offered.iter().map(|(key, _)| key)).await?;
        let differing =
            offered.into_iter().zip(outlines).filter(|((_, theirs), ours)| ours.digest != *theirs);
        Ok(differing.map(|((key, _), ours)| (key, ours.digest)).collect())
    }

    fn would_take(&self, key: &str, from: &NodeId) -> bool {
        let state = self.membership.state();
        let view = state.view();
        match state.partition(view.table.partition_of(key)) {
            PartitionState::NotOwned => false,
            PartitionState::Full => true,
            // What the fill will bring need not be sent twice. But it asks no node that was removed.
            _ => view.roster.get(from).is_none_or(|member| member.is_gone),
        }
    }

    /// The caller will drop its copies on our word. So ours must be on disk, and we must agree that
    /// we are the owner: otherwise two nodes could each drop a key because the other has it.
    async fn vouch(&self, view: u64) -> Result<()> {
        self.base.store.flush().await?;
        self.membership.check_same_view(view)
    }
}
