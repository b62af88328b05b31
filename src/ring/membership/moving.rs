//! A node's own address: showing that it works, and telling the ring when it has changed.

use futures::future::join_all;

use super::{Origin, Ring, exchange::membership_in};
use crate::{
    Error, Peer, Result, address,
    placement::moves::Moves,
    protocol::{PeerRequest, Request, Response, RingHeader, StoreId, unexpected},
};

/// So many members are asked whether they can reach a new address. One that can is enough.
const WITNESSES: usize = 3;

impl Ring {
    /// This node as its roster has it, if that is not where it is.
    pub(in crate::ring) fn listed_elsewhere(&self) -> Option<Peer> {
        let listed = self.state().view.roster.get(self.me())?.peer.clone();
        (listed != self.base.me).then_some(listed)
    }

    /// Whether a member has another address for this node, and no move that it could learn of says
    /// otherwise. That happens if the node has moved without its folder, and reached nobody at its start.
    pub(in crate::ring) fn has_an_untold_move(&self) -> bool {
        let state = self.state();
        state.also_known_at.is_some() && !state.moves.peers().any(|moved| *moved == self.base.me)
    }

    /// Fails if another process serves as this node, at the address that the roster has for it.
    pub(in crate::ring) async fn check_no_twin(&self) -> Result<()> {
        match self.listed_elsewhere() {
            Some(listed) => self.is_reached_at(&listed).await.map(drop),
            None => Ok(()),
        }
    }

    /// Whether this very process answers at another address, as it does behind a proxy.
    async fn is_reached_at(&self, other: &Peer) -> Result<bool> {
        match self.store_at(other).await {
            Ok(store) if store == self.base.store_id => Ok(true),
            Ok(_) | Err(Error::Crashed) => Err(Error::Config(format!(
                "node {} is running at {}, and cannot be at {} too. To move it, stop it there first. \
                 If this is a copy, give it a new cluster_name and run `dynamo restore`",
                other.id, other.address, self.base.me.address
            ))),
            Err(_) => Ok(false),
        }
    }

    /// Which incarnation of a node's store answers at this address. It is also what [`Request::Reach`] asks.
    pub(in crate::ring) async fn store_at(&self, peer: &Peer) -> Result<StoreId> {
        address::check_peer(peer)?;
        let hello =
            PeerRequest { ring: Some(self.header()), ..self.base.address(peer, Request::Hello) };
        // Sooner than a node that has asked for this gives up.
        let limit = self.base.config.request_timeout * 3 / 4;
        Ok(self.within(limit, self.base.send(peer, hello)).await?.store)
    }

    /// Fails if none of these members can call this node. An older release cannot be asked.
    pub(in crate::ring) async fn check_reachable_from(&self, members: &[Peer]) -> Result<()> {
        let (me, mut failure) = (&self.base.me, None);
        for member in members.iter().take(WITNESSES) {
            let cause =
                match self.call(member, Request::Reach(me.clone())).await.map(|r| r.response) {
                    Ok(Response::Reached(Ok(store))) if store == self.base.store_id => {
                        return Ok(());
                    }
                    Ok(Response::Reached(Ok(_))) => "another node answers there".into(),
                    Err(Error::Invalid(_)) => continue,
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
    pub(in crate::ring) async fn settle_address(&self, members: &[Peer]) -> Result<()> {
        let also_known_at = self.state().also_known_at.take();
        let listed = self.listed_elsewhere();
        let Some(old) = listed.clone().or(also_known_at) else { return Ok(()) };
        // The others are at their old addresses only until they have started again too.
        if self.shared.origin == Origin::Relocated && listed.is_none() {
            return Ok(());
        }
        if self.is_reached_at(&old).await? && listed.is_none() {
            return Ok(());
        }
        self.check_reachable_from(members).await?;
        self.change_moves(|moves| moves.add(&self.base.me));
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

    /// The two nodes have different addresses for some member, so one of them has missed a move.
    pub(in crate::ring) async fn exchange_moves(&self, peer: &Peer) -> Result<()> {
        let ours = self.state().moves.clone();
        match self.call(peer, Request::Moves(ours)).await?.response {
            Response::Moves(theirs) => self.trade_moves(&theirs).map(drop),
            _ => Err(unexpected()),
        }
    }

    pub(in crate::ring) fn trade_moves(&self, theirs: &Moves) -> Result<Moves> {
        theirs.peers().try_for_each(address::check_peer)?;
        let view = self.view();
        self.change_moves(|moves| moves.merge(theirs, &view.roster));
        Ok(self.state().moves.clone())
    }

    fn change_moves(&self, change: impl FnOnce(&mut Moves)) {
        let mut state = self.state();
        let before = state.moves.clone();
        change(&mut state.moves);
        if state.moves != before {
            self.note_members(&state);
        }
        drop(state);
        self.change_roster(|_| {});
    }

    /// A ring without a name is known by the first addresses of its founders. After a move, a founder
    /// that has lost its store cannot work those out. It takes the word of a ring that has the other
    /// founders just where its configuration has them. Returns whether it has found one.
    pub(in crate::ring) async fn recognise_moved_ring(&self, contacts: &[Peer]) -> bool {
        if self.shared.origin != Origin::Nothing || self.shared.settings.cluster_name.is_some() {
            return false;
        }
        let (mut question, view) = (self.membership(), self.view());
        question.cluster = None;
        let ring = Some(RingHeader { cluster: None, ..self.header() });
        let ask = |peer| {
            let request = self.base.address(peer, Request::Members(question.clone()));
            self.base.send(peer, PeerRequest { ring, ..request })
        };
        for reply in join_all(contacts.iter().map(ask)).await.into_iter().flatten() {
            let Some(mut theirs) = membership_in(reply.response) else { continue };
            theirs.roster.set_address(&self.base.me);
            if view.roster.get(self.me()).is_some()
                && !theirs.roster.has_other_founders_than(&view.roster)
                && !theirs.roster.has_other_addresses_than(&view.roster)
            {
                self.state().cluster = theirs.cluster;
                return true;
            }
        }
        false
    }
}
