//! What a node of a ring does when another asks.

use std::ops::Bound;

use super::Ring;
use crate::{
    Error, Result,
    base::features::Features,
    causality::NodeId,
    limits,
    placement::Partition,
    protocol::{
        Batch, CANNOT_STORE, Digests, PeerRequest, PeerResponse, Request, Response, RingHeader,
        Standing,
    },
    storage::{Index, Outlines},
    store::all_stored,
};

impl Ring {
    pub async fn answer(&self, message: PeerRequest, header: RingHeader) -> Result<PeerResponse> {
        self.check_same_ring(&header, &message.request)?;
        let began_in = self.note_epochs_of(&message)?;
        self.answer_since(message.request, &message.from, header, began_in).await
    }

    /// `began_in` is the epoch in which the sender's work began.
    pub(super) async fn answer_since(
        &self,
        request: Request,
        from: &NodeId,
        header: RingHeader,
        began_in: u64,
    ) -> Result<PeerResponse> {
        let (standing, response) = self.respond(request, from, header, began_in).await?;
        let strain = if self.base.disk_trouble().is_some() { CANNOT_STORE } else { self.strain() };
        Ok(PeerResponse { store: self.base.store_id, standing, strain, response })
    }

    async fn respond(
        &self,
        request: Request,
        from: &NodeId,
        header: RingHeader,
        began_in: u64,
    ) -> Result<(Standing, Response)> {
        let of_the_node = |response| Ok((Standing::Owner, response));
        if from != self.me() && header.cluster.is_some() {
            self.state().heartbeats.heard(from);
        }
        let request = match request {
            Request::Hello => return of_the_node(Response::Done),
            Request::Features => return of_the_node(Features::answer()),
            Request::Members(theirs) => return of_the_node(self.answer_members(theirs, None)?),
            Request::ZonedMembers(zoned) => {
                return of_the_node(self.answer_members(zoned.0, Some(zoned.1))?);
            }
            Request::Greet(greeting) => {
                return of_the_node(Response::Greeted(self.answer_greeting(from, *greeting)?));
            }
            Request::Moves(theirs) => {
                return of_the_node(Response::Moves(self.trade_moves(&theirs)?));
            }
            Request::Reach(peer) => {
                return of_the_node(Response::Reached(Box::pin(self.store_at(&peer)).await));
            }
            Request::Departures => {
                return of_the_node(Response::Departures(self.state().departures.clone()));
            }
            Request::Provenance => {
                let own = self.shared.provenance.clone().map(Box::new);
                return of_the_node(Response::Provenance(own));
            }
            request => request,
        };
        self.check_provenance_is_checked()?;
        if header.view != self.state().view.fingerprint {
            self.reconcile_with(from);
        }
        let Some(partition) = request.key().map(|key| self.state().view.table.partition_of(key))
        else {
            let has_all = self.state().lacking().next().is_none();
            let standing = if has_all { Standing::Owner } else { Standing::Filling };
            return Ok((
                standing,
                Box::pin(self.answer_background(request, from, header, began_in)).await?,
            ));
        };
        self.shared.pacer.note(self.base.host.now(), None);
        // The node may gain or lose the partition while it reads, and the weaker claim is the true one.
        let before = self.standing(partition);
        let response = self.answer_for_client(request, began_in).await?;
        Ok((before.min(self.standing(partition)), response))
    }

    pub(super) fn standing(&self, partition: Partition) -> Standing {
        let state = self.state();
        match state.view.table.owns(self.me(), partition) {
            false => Standing::StandIn,
            true if state.lacks(partition) => Standing::Filling,
            true => Standing::Owner,
        }
    }

    /// Whether it owns the partition, and has caught up on it since its start.
    fn has_filled(&self, partition: Partition) -> bool {
        let state = self.state();
        state.view.table.owns(self.me(), partition) && !state.unfilled.contains(&partition)
    }

    fn check_same_ring(&self, theirs: &RingHeader, request: &Request) -> Result<()> {
        let (ours, me) = (self.header(), self.me());
        for (key, ours, theirs) in [
            ("n_value", ours.n_value, theirs.n_value),
            ("partitions", ours.partitions, theirs.partitions),
        ] {
            if ours != theirs {
                return Err(Error::Config(format!(
                    "node {me} has {key} = {ours}, not {theirs}; all nodes need the same"
                )));
            }
        }
        // A newcomer may know its ring's name, and yet nothing else of it.
        let knows_a_ring = self.state().view.roster.members().next().is_some();
        match (ours.cluster.filter(|_| knows_a_ring), theirs.cluster, request) {
            (None, ..) => Err(Error::Unreachable(format!("node {me} has not joined a ring yet"))),
            (Some(_), None, Request::Members(_) | Request::ZonedMembers(_)) => Ok(()),
            (ours, theirs, _) if ours == theirs => Ok(()),
            _ => Err(Error::Config(format!(
                "node {me} belongs to another cluster: its cluster_name differs, or without one its founding nodes or their weights"
            ))),
        }
    }

    async fn answer_for_client(&self, request: Request, began_in: u64) -> Result<Response> {
        match request {
            Request::Read { key } => {
                Ok(Response::Versions(self.base.store.get(&key).await?.versions()))
            }
            Request::Replicate { key, versions, hint } => {
                self.take(vec![(key, versions)], Vec::from_iter(hint), began_in).await
            }
            Request::Issue { key, draft } => self.issue(&key, draft).await.map(Response::Issued),
            Request::Stamp { key, write } => {
                Box::pin(self.issue_and_store(key, write)).await.map(Response::Stamped)
            }
            _ => Err(Error::Invalid("that request names no key".into())),
        }
    }

    async fn answer_background(
        &self,
        request: Request,
        from: &NodeId,
        header: RingHeader,
        began_in: u64,
    ) -> Result<Response> {
        let store = &self.base.store;
        match request {
            Request::Deliver(batch) => self.take(batch, Vec::new(), began_in).await,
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
                self.check_same_view(&header)?;
                partitions.retain(|partition| self.has_filled(*partition));
                Ok(Response::Partitions(partitions))
            }
            Request::Offer(offered) => {
                let digests = self.differing(offered, from).await?;
                self.vouch(&header).await.map(|()| Response::Digests { digests, is_last: true })
            }
            Request::Handover(batch) => {
                self.take(batch, Vec::new(), began_in).await?;
                self.vouch(&header).await.map(|()| Response::Done)
            }
            Request::List { prefix, after, limit } => {
                self.list(Index::Keys, &prefix, &after, limit).await.map(Response::Records)
            }
            Request::ListLive { prefix, after, limit } => {
                self.list(Index::Live, &prefix, &after, limit).await.map(Response::Records)
            }
            Request::Outlines(keys) => self.tombstones(keys).await.map(Response::Records),
            step @ (Request::Vouch(_) | Request::Raise(_) | Request::Reap(_)) => {
                self.check_same_view(&header)?;
                let response = self.answer_reaper(step, header.view).await?;
                self.check_same_view(&header).map(|()| response)
            }
            _ => Err(Error::Invalid("that request names a key".into())),
        }
    }

    /// Merges versions, and in the same step makes them hints for the nodes in `owed`.
    /// `read_in` is the epoch in which they were read or made.
    pub(super) async fn take(
        &self,
        batch: Batch,
        owed: Vec<NodeId>,
        read_in: u64,
    ) -> Result<Response> {
        // A node that is leaving takes nothing, or it would never be empty.
        self.check_member()?;
        // More writes would only queue up behind one that hangs.
        if let Some(cause) = self.base.disk_stall() {
            return Err(Error::Io(cause));
        }
        batch.iter().try_for_each(|(key, _)| limits::check_key(key))?;
        self.shared.fence.note_data();
        let merges = batch.iter().map(|(key, versions)| {
            let (versions, owed, shared) = (versions.clone(), owed.clone(), self.shared.clone());
            let merged = self.base.store.add(key, versions.size(), move |record| {
                // Checked in the update itself, so that none gets in behind a fence.
                shared.fence.check_floor(read_in)?;
                record.merge(&versions, &[]);
                owed.iter().for_each(|owner| record.owe(owner));
                Ok(())
            });
            async { merged.await? }
        });
        all_stored(merges).await?;
        batch.iter().for_each(|(key, versions)| self.base.actors.note_stored(key, versions));
        Ok(Response::Done)
    }

    pub(super) async fn first_records(&self, keys: &[String]) -> Result<Batch> {
        let (mut batch, mut bytes) = (Batch::new(), 0);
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
        // A fill asks only members, so it never brings what a removed node has.
        let is_source = self.view().roster.present().any(|member| member.peer.id == *from);
        let are_taken_now = {
            let state = self.state();
            offered.iter().all(|(key, _)| {
                let partition = state.view.table.partition_of(key);
                // What the fill will bring need not be sent twice.
                let is_on_its_way = is_source && state.unfilled.contains(&partition);
                state.view.table.owns(self.me(), partition) && !is_on_its_way
            })
        };
        if !are_taken_now {
            return Err(Error::Overloaded);
        }
        let outlines = self.base.store.outlines_of(offered.iter().map(|(key, _)| key)).await?;
        let differing =
            offered.into_iter().zip(outlines).filter(|((_, theirs), ours)| ours.digest != *theirs);
        Ok(differing.map(|((key, _), ours)| (key, ours.digest)).collect())
    }

    /// The caller will drop its copies on our word. So ours must be on disk, and we must agree that
    /// we are the owner: otherwise two nodes could each drop a key because the other has it.
    async fn vouch(&self, header: &RingHeader) -> Result<()> {
        self.base.store.flush().await?;
        self.check_same_view(header)
    }

    fn check_same_view(&self, header: &RingHeader) -> Result<()> {
        let is_same = header.view == self.state().view.fingerprint;
        is_same
            .then_some(())
            .ok_or_else(|| Error::Unreachable("the two nodes know of different members".into()))
    }
}
