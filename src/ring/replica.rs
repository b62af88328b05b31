//! This node's own copies: what it does when a coordinator asks, which may be the node itself.

use std::sync::Arc;

use futures::FutureExt;

use super::{
    membership::{Membership, PartitionState},
    pacer::Pacer,
};
use crate::{
    Error, Result,
    base::Base,
    causality::{Draft, Issued, NodeId},
    limits,
    protocol::{Batch, PeerResponse, Request, Response, Standing},
    storage::Index,
    store::all_stored,
};

/// The most that a listing asks of one node at a time.
pub const KEYS_PER_CALL: usize = 1000;

pub struct Replica {
    base: Arc<Base>,
    membership: Arc<Membership>,
    pacer: Arc<Pacer>,
}

impl Replica {
    pub fn new(membership: &Arc<Membership>, pacer: &Arc<Pacer>) -> Arc<Replica> {
        let base = membership.base.clone();
        Arc::new(Replica { base, membership: membership.clone(), pacer: pacer.clone() })
    }

    /// `began_in` is the epoch in which the coordinator's work began.
    pub async fn answer(&self, request: Request, began_in: u64) -> Result<PeerResponse> {
        let Some(key) = request.key() else { return Box::pin(self.list(request)).await };
        self.pacer.record(self.base.host.now(), None);
        let before = self.standing(key);
        let (key, response) = match request {
            Request::Read { key } => {
                let versions = self.base.store.get(&key).await?.versions();
                (key, Response::Versions(versions))
            }
            Request::Replicate { key, versions, hint } => {
                self.take(vec![(key.clone(), versions)], Vec::from_iter(hint), began_in).await?;
                (key, Response::Done)
            }
            Request::Issue { key, draft } => {
                let issued = self.issue(&key, draft).await?;
                (key, Response::Issued(issued))
            }
            _ => return Err(Error::Invalid("that request is not for a replica".into())),
        };
        // The node may gain or lose the partition meanwhile, and the weaker claim is the true one.
        let standing = before.min(self.standing(&key));
        Ok(PeerResponse { standing, ..PeerResponse::new(self.base.store_id, response) })
    }

    pub fn standing(&self, key: &str) -> Standing {
        let state = self.membership.state();
        match state.partition(state.view().table.partition_of(key)) {
            PartitionState::NotOwned => Standing::StandIn,
            PartitionState::Filling | PartitionState::Refilling => Standing::Filling,
            PartitionState::CatchingUp | PartitionState::Full => Standing::Owner,
        }
    }

    /// Gives a write its dot. The inner error refuses the write. After the outer one, another node
    /// may do better.
    pub async fn issue(&self, key: &str, draft: Draft) -> Result<Result<Issued>> {
        self.membership.check_serving()?;
        limits::check_key(key)?;
        let issuer = self.base.actors.issuer(key);
        let stored = self.base.store.get_for_a_put(key).await?.versions();
        self.base.store.check_intact(key)?;
        let has_a_window = stored.has_a_window();
        let mut issued = match issuer.issue(stored, draft, self.base.host.now()) {
            Ok(issued) => issued,
            Err(Error::Overloaded) => return Err(Error::Overloaded),
            Err(refusal) => return Ok(Err(refusal)),
        };
        // An older release would keep each put's part of the window as one more tombstone.
        let all_know_windows = || self.base.releases.are_current(&self.membership.others());
        if has_a_window || issued.has_many_marks() && all_know_windows() {
            issued.move_marks_to_window();
        }
        Ok(Ok(issued))
    }

    /// Merges versions, and in the same step makes them hints for the nodes in `owed`.
    /// `read_in` is the epoch in which they were read or made.
    pub async fn take(&self, batch: Batch, owed: Vec<NodeId>, read_in: u64) -> Result<()> {
        // A node that is leaving takes nothing, or it would never be empty.
        self.membership.check_serving()?;
        // More writes would only queue up behind one that hangs.
        if let Some(cause) = self.base.disk_stall() {
            return Err(Error::Io(cause));
        }
        batch.iter().try_for_each(|(key, _)| limits::check_key(key))?;
        self.membership.fence.set_empty(false);
        let merges = batch.iter().map(|(key, versions)| {
            let versions = versions.clone();
            let owed = owed.clone();
            let membership = self.membership.clone();
            let merged = self.base.store.add(key, versions.size(), move |record| {
                // The floor is checked in the update itself, so that none gets in behind a fence.
                membership.fence.check_floor(read_in)?;
                record.merge(&versions, &[]);
                owed.iter().for_each(|owner| record.owe(owner));
                Ok(())
            });
            merged.map(|stored| stored?)
        });
        all_stored(merges).await?;
        batch.iter().for_each(|(key, versions)| self.base.actors.mark_stored(key, versions));
        Ok(())
    }

    /// Records without the bytes of their values. The standing is that of the weakest partition.
    async fn list(&self, request: Request) -> Result<PeerResponse> {
        let is_whole =
            self.membership.state().partitions_that(PartitionState::is_lacking).is_empty();
        let index = if matches!(request, Request::List { .. }) { Index::Keys } else { Index::Live };
        let found = match request {
            Request::List { prefix, after, limit } | Request::ListLive { prefix, after, limit } => {
                let limit = KEYS_PER_CALL.min(limit as usize);
                self.base.first_keys(index, &prefix, &after, limit).await?
            }
            Request::Outlines(keys) => {
                let outlines = self.base.store.outlines_of(keys.iter().take(KEYS_PER_CALL)).await?;
                keys.into_iter().zip(outlines).filter(|(_, it)| !it.versions.is_empty()).collect()
            }
            _ => return Err(Error::Invalid("that request is not for a replica".into())),
        };
        let records = found.into_iter().map(|(key, outline)| (key, outline.versions)).collect();
        let standing = if is_whole { Standing::Owner } else { Standing::Filling };
        Ok(PeerResponse {
            standing,
            ..PeerResponse::new(self.base.store_id, Response::Records(records))
        })
    }
}
