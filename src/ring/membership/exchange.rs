//! Spreading the roster and the heartbeats by gossip, and acting on what changes.

use std::sync::Arc;

use super::{Ring, View};
use crate::{
    Error, Peer, Result, address,
    causality::NodeId,
    config::RingSettings,
    limits,
    placement::{
        heartbeats::{Beats, Health},
        roster::Roster,
        table::Table,
        zoning::Zoning,
    },
    protocol::{Membership, Request, Response, unexpected},
};

impl View {
    pub(in crate::ring) fn new(roster: Roster, settings: &RingSettings) -> Arc<View> {
        let table = Table::new(&roster, settings.partitions, settings.n_value);
        Arc::new(View { fingerprint: roster.fingerprint(), digest: roster.digest(), table, roster })
    }
}

impl Ring {
    /// One round of gossip, with one random member. Dead ones are tried too, which heals a split.
    pub(in crate::ring) async fn beat(self) -> Result<()> {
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

    pub(in crate::ring) async fn exchange(&self, peer: &Peer) -> Result<()> {
        let theirs = membership_in(self.send_membership(peer).await?).ok_or_else(unexpected)?;
        let their_roster = theirs.roster.clone();
        let ours = self.trade(theirs)?;
        if their_roster.has_other_addresses_than(&ours.roster) {
            // An older release refuses this, and keeps the addresses that it has.
            let _ = self.exchange_moves(peer).await;
        }
        Ok(())
    }

    async fn send_membership(&self, peer: &Peer) -> Result<Response> {
        let ours = self.membership();
        // A node that starts without its ring's zones must hear of them, to check its own.
        let has_zones = !self.shared.settings.zones.is_empty() || self.base.config.zone.is_some();
        if has_zones || !ours.roster.zoning.is_empty() || ours.roster.get(self.me()).is_none() {
            let zoned = Request::ZonedMembers(Box::new((ours.clone(), ours.roster.zoning.clone())));
            match self.call(peer, zoned).await {
                // The first release has no zones.
                Err(Error::Invalid(_)) => {}
                outcome => return outcome.map(|reply| reply.response),
            }
        }
        Ok(self.call(peer, Request::Members(ours)).await?.response)
    }

    /// `zoning` is `None` if the sender has no zones, and may not know what those are.
    pub(in crate::ring) fn answer_members(
        &self,
        mut theirs: Membership,
        zoning: Option<Zoning>,
    ) -> Result<Response> {
        let knows_zones = zoning.is_some();
        theirs.roster.zoning = zoning.unwrap_or_default();
        let ours = self.trade(theirs)?;
        let zoning = ours.roster.zoning.clone();
        Ok(if knows_zones || !zoning.steps.is_empty() {
            Response::ZonedMembers(Box::new((ours, zoning)))
        } else {
            Response::Members(ours)
        })
    }

    /// A request has shown that its sender has another roster. One of us has news.
    pub(in crate::ring) fn reconcile_with(&self, node: &NodeId) {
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

    pub(in crate::ring) fn membership(&self) -> Membership {
        let (cluster, view, beats) = {
            let state = self.state();
            (state.cluster, state.view.clone(), state.heartbeats.all())
        };
        Membership { cluster, roster: view.roster.clone(), beats: self.fit_to_tell(beats) }
    }

    pub(in crate::ring) fn beats_of<'a>(
        &self,
        nodes: impl IntoIterator<Item = &'a NodeId>,
    ) -> Beats {
        let beats = self.state().heartbeats.of(nodes);
        self.fit_to_tell(beats)
    }

    fn fit_to_tell(&self, mut beats: Beats) -> Beats {
        if self.listed_elsewhere().is_some() || !self.state().is_start_noted {
            beats.retain(|(node, _)| node != self.me());
        }
        beats
    }

    /// Takes in what another node knows, and returns what this one knew before.
    pub(in crate::ring) fn trade(&self, theirs: Membership) -> Result<Membership> {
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
        self.take_beats(&theirs.beats);
        Ok(ours)
    }

    pub(in crate::ring) fn take_beats(&self, beats: &Beats) {
        let state = &mut *self.state();
        let news = state.heartbeats.merge(beats);
        if news.of_forgotten_incarnation {
            // Its store is empty or an old copy, whatever it has concluded so far.
            state.unfill_all(self.me());
            state.is_refilling = true;
            if self.base.throttle.admits_once(self.base.host.now(), "forgotten incarnation") {
                tracing::warn!(
                    "node {} has run before, but its store is empty or an old copy. It fills from the others; restart no other node until it has",
                    self.me()
                );
            }
            let ring = self.clone();
            self.spawn(async move { ring.catch_up() });
        }
        if news.of_forgotten_incarnation || news.of_a_start {
            self.note_progress(state);
        }
    }

    pub(in crate::ring) fn check_roster(&self, theirs: &Roster, ours: &Roster) -> Result<()> {
        theirs.members().try_for_each(|member| address::check_peer(&member.peer))?;
        let Zoning { zones, steps } = &theirs.zoning;
        if theirs.members().count().max(zones.len()).max(steps.len()) > limits::MEMBERS_EVER {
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

    pub(in crate::ring) fn change_roster(&self, change: impl FnOnce(&mut Roster)) {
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
        self.catch_up();
    }
}

pub(in crate::ring) fn membership_in(response: Response) -> Option<Membership> {
    match response {
        Response::Members(membership) => Some(membership),
        Response::ZonedMembers(zoned) => {
            let (mut membership, zoning) = *zoned;
            membership.roster.zoning = zoning;
            Some(membership)
        }
        _ => None,
    }
}
