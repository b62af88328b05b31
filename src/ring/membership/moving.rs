//! A node's own address: showing that it works, and telling the ring when it has changed.

use std::sync::Arc;

use futures::future::join_all;

use super::{Event, Membership, Origin};
use crate::{
    Error, Peer, Result, address,
    protocol::{
        Entries, Exchange, PeerRequest, Request, Response, RingHeader, StoreId, unexpected,
    },
};

/// So many members are asked whether they can reach a new address. One that can is enough.
const WITNESSES: usize = 3;

impl Membership {
    /// Fails if another process serves as this node, at the address that the roster has for it.
    pub(super) async fn check_no_twin(&self) -> Result<()> {
        let listed = self.state().listed_elsewhere();
        match listed {
            Some(listed) => self.is_reached_at(&listed).await.map(drop),
            None => Ok(()),
        }
    }

    /// Whether this very process answers at another address, as it does behind a proxy.
    async fn is_reached_at(&self, other: &Peer) -> Result<bool> {
        match self.store_at(other).await {
            Ok(store) if self.is_own(store) => Ok(true),
            Ok(_) | Err(Error::Crashed) => Err(Error::Config(format!(
                "node {} is running at {}, and cannot be at {} too. To move it, stop it there first. \
                 If this is a copy, give it a new cluster_name and run `dynamo restore`",
                other.id, other.address, self.base.me.address
            ))),
            Err(_) => Ok(false),
        }
    }

    fn is_own(&self, store: StoreId) -> bool {
        store.incarnation == self.base.store_id.incarnation
    }

    /// Which incarnation of a node's store answers at this address. It is also what [`Request::Reach`] asks.
    pub(super) async fn store_at(&self, peer: &Peer) -> Result<StoreId> {
        address::check_peer(peer)?;
        let hello = self.address(peer, Request::Hello);
        // The answer must be in time for a node that has asked for it.
        let limit = self.base.config.request_timeout * 3 / 4;
        Ok(self.base.within(limit, self.base.send(peer, hello)).await?.store)
    }

    /// Fails if none of these members can call this node.
    pub(super) async fn check_reachable_from(self: &Arc<Self>, members: &[Peer]) -> Result<()> {
        let me = &self.base.me;
        let mut failure = None;
        for member in members.iter().take(WITNESSES) {
            let cause =
                match self.call(member, Request::Reach(me.clone())).await.map(|r| r.response) {
                    Ok(Response::Reached(Ok(store))) if self.is_own(store) => {
                        return Ok(());
                    }
                    Ok(Response::Reached(Ok(_))) => "another node answers there".into(),
                    Ok(Response::Done) => continue,
                    Ok(Response::Reached(Err(error))) | Err(error) => error.to_string(),
                    Ok(_) => unexpected().to_string(),
                };
            failure = Some(Error::Unreachable(format!(
                "the member at {} cannot call node {} at {}: {cause}; give this node an address that \
                 the others can reach, with --advertise or in nodes",
                member.address, me.id, me.address
            )));
        }
        failure.map_or(Ok(()), Err)
    }

    /// If the ring has this node at another address, and it is not there, tells the ring of its move.
    pub(super) async fn settle_address(self: &Arc<Self>, members: &[Peer]) -> Result<()> {
        let alias = self.state().take_alias();
        let listed = self.state().listed_elsewhere();
        let Some(old) = listed.clone().or(alias) else { return Ok(()) };
        // The others are at their old addresses only until they have started again too.
        if self.origin == Origin::Relocated && listed.is_none() {
            return Ok(());
        }
        if self.is_reached_at(&old).await? && listed.is_none() {
            return Ok(());
        }
        self.check_reachable_from(members).await?;
        self.step(Event::Moved);
        self.base.store.flush().await?;
        tracing::warn!(
            "node {} has moved from {} to {}",
            old.id,
            old.address,
            self.base.me.address
        );
        join_all(members.iter().map(|member| self.exchange(member))).await;
        Ok(())
    }

    /// A ring without a name is known by the first addresses of its founders. After a move, a founder
    /// that has lost its store cannot work those out. It takes the word of a ring that has the other
    /// founders just where its configuration has them. Returns whether it has found one.
    pub(super) async fn recognise_moved_ring(&self, contacts: &[Peer]) -> bool {
        if self.origin != Origin::Nothing || self.settings.cluster_name.is_some() {
            return false;
        }
        let view = self.view();
        // It asks as a newcomer would, which belongs to no cluster.
        let question = Exchange { entries: Entries::default(), brief: None };
        let ring = Some(RingHeader { cluster: None, ..self.header() });
        let ask = |peer| {
            let message = self.base.address(peer, Request::Exchange(question.clone().into()));
            self.base.send(peer, PeerRequest { ring, ..message })
        };
        for reply in join_all(contacts.iter().map(ask)).await.into_iter().flatten() {
            let Response::Exchanged(reply) = reply.response else { continue };
            let mut theirs = reply.entries;
            theirs.roster.set_address(&self.base.me);
            if view.roster.get(self.me()).is_some()
                && !theirs.roster.has_other_founders_than(&view.roster)
                && !theirs.roster.has_other_addresses_than(&view.roster)
            {
                self.step(Event::Recognised { cluster: theirs.cluster });
                return true;
            }
        }
        false
    }
}
