//! Gossip: two nodes exchange what they know of the members, and each merges what the other sent.

use std::sync::Arc;

use super::{Event, Membership, Phase, identity};
use crate::{
    Error, Peer, Result,
    base::features::Features,
    causality::NodeId,
    placement::{heartbeats::Health, roster::Roster},
    protocol::{Entries, Exchange, Exchanged, Report, Request, Response, unexpected},
};

impl Membership {
    /// One round of gossip, with one random member. Dead ones are tried too, which heals a split.
    pub async fn beat(self: Arc<Self>) -> Result<()> {
        // Another process has taken this node's place. If that one is gone again, this one is back.
        if self.state().listed_elsewhere().is_some() {
            return self.settle_address(&self.others()).await;
        }
        self.state().heartbeats.beat();
        if self.state().has_an_untold_move() {
            let this = self.clone();
            self.base.spawn(async move { drop(this.settle_address(&this.others()).await) });
        }
        let in_doubt = self.state().heartbeats.in_doubt();
        in_doubt.iter().for_each(|node| self.probe(node));

        let mut peers = self.removed_founders_to_warn();
        if peers.is_empty() || !self.base.host.random().is_multiple_of(4) {
            // Members tell only each other of a move, so a node on its way out must keep asking.
            let is_leaving = self.phase() == Phase::Leaving;
            peers = if is_leaving { self.contacts(None) } else { self.others() };
        }
        let chosen = self.base.host.random() as usize % peers.len().max(1);
        if let Some(peer) = peers.get(chosen).cloned() {
            // In a task of its own, so that a silent peer does not hold the next beat up.
            let this = self.clone();
            self.base.spawn(async move { drop(this.exchange(&peer).await) });
        }
        Ok(())
    }

    /// A removed founder that starts again without its store asks only founders. If none is up to
    /// tell it that it was removed, the nodes that have joined must.
    fn removed_founders_to_warn(&self) -> Vec<Peer> {
        let state = self.state();
        let founders = state.view().roster.founders();
        let (gone, present): (Vec<_>, Vec<_>) = founders.partition(|founder| founder.is_gone);
        if present.iter().any(|founder| state.heartbeats.health(&founder.peer.id) != Health::Dead) {
            return Vec::new();
        }
        gone.into_iter().map(|founder| founder.peer.clone()).collect()
    }

    /// A request has shown that its sender has another roster. One of the two nodes has news.
    pub(super) fn reconcile_with(self: &Arc<Self>, node: &NodeId) {
        let Some(member) = self.view().roster.get(node).cloned() else { return };
        if node != self.me() && self.reconciling.lock().insert(node.clone()) {
            let this = self.clone();
            self.base.spawn(async move {
                let _ = this.exchange(&member.peer).await;
                this.reconciling.lock().remove(&member.peer.id);
            });
        }
    }

    /// Trades all entries.
    pub(super) async fn exchange(self: &Arc<Self>, peer: &Peer) -> Result<()> {
        let entries = self.state().entries();
        self.send_exchange(peer, Exchange { entries, brief: None }).await.map(drop)
    }

    pub(super) async fn send_exchange(
        self: &Arc<Self>,
        peer: &Peer,
        ours: Exchange,
    ) -> Result<Option<Report>> {
        let reply = self.call(peer, Request::Exchange(ours.into())).await?;
        let Response::Exchanged(theirs) = reply.response else { return Err(unexpected()) };
        if let Some(report) = theirs.report {
            self.meet_epochs(report.epochs, report.digest == self.view().digest);
        }
        self.hear(theirs.entries)?;
        Ok(theirs.report)
    }

    fn hear(&self, theirs: Entries) -> Result<()> {
        if theirs.cluster.is_some() {
            identity::check_entries(&theirs, &self.view().roster, self.me())?;
        }
        self.step(Event::Heard(theirs));
        Ok(())
    }

    /// Answers a request that is about members.
    pub async fn answer(&self, from: &NodeId, request: Request) -> Result<Response> {
        Ok(match request {
            Request::Hello => Response::Done,
            Request::Exchange(theirs) => {
                Response::Exchanged(self.answer_exchange(from, *theirs)?.into())
            }
            Request::Features => Features::answer(),
            Request::Reach(peer) => Response::Reached(self.store_at(&peer).await),
            Request::Departures => Response::Departures(self.departures.lock().clone()),
            Request::Provenance => Response::Provenance(self.provenance.clone().map(Box::new)),
            _ => return Err(Error::Invalid("that request is not about members".into())),
        })
    }

    /// The reply has the beats from before the merge. That is how a sender learns of an incarnation
    /// of its own that it has forgotten.
    fn answer_exchange(&self, from: &NodeId, exchange: Exchange) -> Result<Exchanged> {
        let Exchange { entries: mut theirs, brief } = exchange;
        let Some(brief) = brief else {
            let entries = self.state().entries();
            self.hear(theirs)?;
            return Ok(Exchanged { entries, report: None });
        };
        let entries = self.state().beats_of(brief.asks_for.iter().chain([from, self.me()]));
        theirs.roster = self.completed_by(&theirs.roster, brief.digest).unwrap_or_default();
        self.hear(theirs)?;

        let view = self.view();
        let held = self.base.store.partition_sizes();
        let report = Report {
            digest: view.digest,
            has_your_keys: held.iter().any(|(partition, _)| view.table.owns(from, *partition)),
            is_full: self.state().is_full(),
            epochs: self.fence.epochs(),
        };
        Ok(Exchanged { entries, report: Some(report) })
    }

    /// The roster with this digest, if `news` is all that this node lacks of it. A part of the changes
    /// is not taken alone, since it could give a table that no other node has.
    fn completed_by(&self, news: &Roster, digest: u64) -> Option<Roster> {
        let view = Some(self.view()).filter(|view| view.digest != digest)?;
        let mut roster = view.roster.clone();
        roster.merge(news);
        (roster.digest() == digest).then_some(roster)
    }
}
