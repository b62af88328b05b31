//! Spreading the roster and the heartbeats by gossip, and acting on what changes.

use std::sync::Arc;

use futures::future::join_all;

use super::{Ring, View};
use crate::{
    Error, Peer, Result, address,
    base::message::{Membership, Request, Response, unexpected},
    causality::NodeId,
    config::RingSettings,
    limits,
    placement::{heartbeats::Health, roster::Roster, table::Table},
};

impl View {
    pub(super) fn new(roster: Roster, settings: &RingSettings) -> Arc<View> {
        let table = Table::new(&roster, settings.partitions, settings.n_value);
        Arc::new(View { fingerprint: roster.fingerprint(), table, roster })
    }
}

impl Ring {
    /// One round of gossip, with one random member. Dead ones are tried too, which heals a split.
    pub(super) async fn beat(self) -> Result<()> {
        // Another process has taken this node's place. If that one is gone again, this one is back.
        if self.listed_elsewhere().is_some() {
            return self.settle_address(&self.others()).await;
        }
        self.state().heartbeats.beat();
        if self.has_an_untold_move() {
            let ring = self.clone();
            self.spawn(async move { drop(ring.settle_address(&ring.others()).await) });
        }
        let in_doubt = self.state().heartbeats.in_doubt();
        in_doubt.iter().for_each(|node| self.probe(node));
        let (mut peers, lost) = (self.others(), self.founders_that_nobody_may_tell());
        if !lost.is_empty() && self.base.host.random().is_multiple_of(4) {
            peers = lost;
        }
        if let Some(peer) =
            peers.get(self.base.host.random() as usize % peers.len().max(1)).cloned()
        {
            // Apart, so that a silent peer does not hold the next beat up.
            self.clone().spawn(async move { drop(self.exchange(&peer).await) });
        }
        Ok(())
    }

    /// A removed founder that starts again without its store asks only founders. If none is up to
    /// tell it that it was removed, the nodes that have joined must.
    fn founders_that_nobody_may_tell(&self) -> Vec<Peer> {
        let state = self.state();
        let founders = state.view.roster.founders();
        let (gone, present): (Vec<_>, Vec<_>) = founders.partition(|founder| founder.is_gone);
        if present.iter().any(|founder| state.heartbeats.health(&founder.peer.id) != Health::Dead) {
            return Vec::new();
        }
        gone.into_iter().map(|founder| founder.peer.clone()).collect()
    }

    pub(super) async fn exchange(&self, peer: &Peer) -> Result<()> {
        let reply = self.call(peer, Request::Members(self.membership())).await?;
        let Response::Members(theirs) = reply.response else { return Err(unexpected()) };
        let their_roster = theirs.roster.clone();
        let ours = self.trade(theirs)?;
        if their_roster.has_other_addresses_than(&ours.roster) {
            // An older release refuses this, and keeps the addresses that it has.
            let _ = self.exchange_moves(peer).await;
        }
        Ok(())
    }

    /// Returns the members that answered.
    pub(super) async fn exchange_with_all(&self) -> Vec<Peer> {
        let exchanges = self
            .others()
            .into_iter()
            .map(async |peer| self.exchange(&peer).await.ok().map(|()| peer));
        join_all(exchanges).await.into_iter().flatten().collect()
    }

    /// A request has shown that its sender has another roster. One of us has news.
    pub(super) fn reconcile_with(&self, node: &NodeId) {
        let Some(peer) = self.view().roster.get(node).map(|member| member.peer.clone()) else {
            return;
        };
        if node != self.me() && self.state().reconciling.insert(node.clone()) {
            let ring = self.clone();
            self.spawn(async move {
                let _ = ring.exchange(&peer).await;
                ring.state().reconciling.remove(&peer.id);
            });
        }
    }

    pub(super) fn membership(&self) -> Membership {
        let is_in_place = self.listed_elsewhere().is_none();
        let state = self.state();
        let mut beats = state.heartbeats.all();
        beats.retain(|(node, _)| state.is_start_noted && is_in_place || node != self.me());
        Membership { cluster: state.cluster, roster: state.view.roster.clone(), beats }
    }

    /// Takes in what another node knows, and returns what this one knew before.
    pub(super) fn trade(&self, theirs: Membership) -> Result<Membership> {
        let ours = self.membership();
        // A newcomer only asks. It may turn out to have the id of another node.
        let Some(cluster) = theirs.cluster else { return Ok(ours) };
        self.state().cluster.get_or_insert(cluster);
        if theirs.roster != ours.roster {
            self.check_roster(&theirs.roster, &ours.roster)?;
            let listed = theirs.roster.get(self.me()).map(|member| &member.peer);
            if let Some(listed) = listed.filter(|listed| **listed != self.base.me) {
                self.state().also_known_at = Some(listed.clone());
            }
            self.change_roster(|roster| roster.merge(&theirs.roster));
        }
        let state = &mut *self.state();
        let news = state.heartbeats.merge(&theirs.beats);
        if news.of_forgotten_life {
            // Its store is empty or an old copy, whatever it has concluded so far.
            state.unfill_all(self.me());
            let ring = self.clone();
            self.spawn(async move { ring.catch_up() });
        }
        if news.of_forgotten_life || news.of_a_start {
            self.note_progress(state);
        }
        Ok(ours)
    }

    fn check_roster(&self, theirs: &Roster, ours: &Roster) -> Result<()> {
        theirs.members().try_for_each(|member| address::check_peer(&member.peer))?;
        if theirs.members().count() > limits::MEMBERS_EVER {
            return Err(Error::TooLarge("the roster has too many members".into()));
        } else if theirs.has_other_founders_than(ours) {
            return Err(Error::Config(format!(
                "the ring of node {} was founded with {}, not with {}; all founders need the same \
                 cluster_size or nodes, and weights. A ring grows by `serve --join`",
                self.me(),
                ours.founding(),
                theirs.founding()
            )));
        }
        Ok(())
    }

    pub(super) fn change_roster(&self, change: impl FnOnce(&mut Roster)) {
        let mut state = self.state();
        let mut roster = state.view.roster.clone();
        change(&mut roster);
        state.moves.peers().for_each(|moved| roster.set_address(moved));
        if roster == state.view.roster {
            return;
        }
        let view = View::new(roster, &self.shared.settings);
        let before = std::mem::replace(&mut state.view, view.clone());
        let is_unfilled = |partition: &_| {
            state.unfilled.contains(partition) || !before.table.owns(self.me(), *partition)
        };
        state.unfilled = view.table.owned_by(self.me()).filter(is_unfilled).collect();
        state.kept.retain(|partition| view.table.owns(self.me(), *partition));
        state.heartbeats.watch(view.roster.present().map(|member| member.peer.id.clone()));
        self.note_progress(&state);
        self.note_members(&state);
        drop(state);
        tracing::info!(node = %self.me(), members = view.table.nodes().len(), "the ring has changed");
        self.catch_up();
    }
}
