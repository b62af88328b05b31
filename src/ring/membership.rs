//! Spreading the roster and the heartbeats by gossip, and acting on what changes.

use std::sync::Arc;

use futures::future::join_all;

use super::{Ring, View};
use crate::{
    Error, Peer, Result, address,
    base::message::{Membership, Request, Response, unexpected},
    causality::NodeId,
    config::RingSettings,
    placement::{heartbeats::Health, roster::Roster, table::Table},
};

/// The name under which a node's storage keeps its cluster and roster.
pub(super) const NOTE: &str = "ring";

impl View {
    pub(super) fn new(roster: Roster, settings: &RingSettings) -> Arc<View> {
        let table = Table::new(&roster, settings.partitions, settings.n_value);
        Arc::new(View { fingerprint: roster.fingerprint(), table, roster })
    }
}

impl Ring {
    /// One round of gossip, with one random member. Dead ones are tried too, which heals a split.
    pub(super) async fn beat(self) -> Result<()> {
        self.state().heartbeats.beat();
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
        let founders = state.view.roster.members().filter(|member| member.joined == 0);
        let (gone, present): (Vec<_>, Vec<_>) = founders.partition(|founder| founder.is_gone);
        if present.iter().any(|founder| state.heartbeats.health(&founder.peer.id) != Health::Dead) {
            return Vec::new();
        }
        gone.into_iter().map(|founder| founder.peer.clone()).collect()
    }

    pub(super) async fn exchange(&self, peer: &Peer) -> Result<()> {
        match self.call(peer, Request::Members(self.membership())).await?.response {
            Response::Members(theirs) => self.trade(theirs).map(drop),
            _ => Err(unexpected()),
        }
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

    fn membership(&self) -> Membership {
        let state = self.state();
        let mut beats = state.heartbeats.all();
        beats.retain(|(node, _)| state.is_start_noted || node != self.me());
        Membership { cluster: state.cluster, roster: state.view.roster.clone(), beats }
    }

    /// Takes in what another node knows, and returns what this one knew before.
    pub(super) fn trade(&self, theirs: Membership) -> Result<Membership> {
        let ours = self.membership();
        // A newcomer only asks. It may turn out to have the id of another node.
        let Some(cluster) = theirs.cluster else { return Ok(ours) };
        self.state().cluster.get_or_insert(cluster);
        if theirs.roster != ours.roster {
            theirs.roster.members().try_for_each(|member| address::check_peer(&member.peer))?;
            if theirs.roster.members().count() > crate::limits::MEMBERS_EVER {
                return Err(Error::TooLarge("the roster has too many members".into()));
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

    pub(super) fn change_roster(&self, change: impl FnOnce(&mut Roster)) {
        let mut state = self.state();
        let mut roster = state.view.roster.clone();
        change(&mut roster);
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
        // Begun under the lock, so that an older roster is never stored last.
        drop(self.base.store.set_note(NOTE, &(state.cluster, &view.roster)));
        drop(state);
        tracing::info!(node = %self.me(), members = view.table.nodes().len(), "the ring has changed");
        self.catch_up();
    }
}
