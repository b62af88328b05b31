//! What goes with every call between two members, at both ends, and which nodes are worth calling.

use std::{sync::Arc, time::Duration};

use super::{Event, Membership, NodeState};
use crate::{
    Error, Peer, Result, address,
    causality::NodeId,
    placement::heartbeats::Health,
    protocol::{CANNOT_STORE, Epochs, PeerRequest, PeerResponse, Request, RingHeader},
    ring::fence::{self, Verdict, Work},
    text,
};

/// The caller's end.
impl Membership {
    /// Asks another node. The request must carry no versions: it counts as from the oldest epoch.
    pub async fn call(self: &Arc<Self>, peer: &Peer, request: Request) -> Result<PeerResponse> {
        self.call_for(None, peer, request).await
    }

    /// Asks another node, as a part of the work that has read the request's versions.
    pub async fn call_for(
        self: &Arc<Self>,
        work: Option<&Work>,
        peer: &Peer,
        request: Request,
    ) -> Result<PeerResponse> {
        self.check_not_outdated()?;
        let may_bring_versions = !request.is_about_members();
        let mut message = self.address(peer, request);
        self.fence.add_epochs(&mut message, work.map_or(0, Work::epoch));
        let relay = self.relays.get().into_iter().flatten().find(|relay| relay.id == peer.id);
        let outcome = self.base.send(relay.unwrap_or(peer), message).await;
        if let (Ok(reply), true) = (&outcome, may_bring_versions) {
            self.fence.trade_with(reply.store);
        }
        self.learn_health(peer, &outcome);
        outcome
    }

    pub(super) fn address(&self, peer: &Peer, request: Request) -> PeerRequest {
        PeerRequest { ring: Some(self.header()), ..self.base.address(peer, request) }
    }

    pub fn header(&self) -> RingHeader {
        let state = self.state();
        RingHeader {
            cluster: state.cluster(),
            n_value: self.settings.n_value as u32,
            partitions: self.settings.partitions as u32,
            view: state.view().fingerprint,
        }
    }

    /// Lets a test stand between this node and the others. No member learns of these addresses.
    pub fn call_through(&self, relays: Vec<Peer>) -> Result<()> {
        relays.iter().try_for_each(address::check_peer)?;
        self.relays.set(relays).or(Err(Error::Invalid("the node has its relays already".into())))
    }
}

/// The receiver's end.
impl Membership {
    /// Fails unless the node may answer. Returns the epoch in which the sender's work began.
    pub fn admit(self: &Arc<Self>, message: &PeerRequest, header: &RingHeader) -> Result<u64> {
        let ours = self.header();
        self.check_same_ring(&ours, header, &message.request)?;
        let has_same_view = header.view == ours.view;
        let (began_in, theirs) = fence::epochs_in(message);
        let verdict = self.meet_epochs(theirs, has_same_view);
        self.check_not_outdated()?;
        if header.cluster.is_some() {
            self.state().heartbeats.heard(&message.from);
        }

        // A sender that is behind our floor gets an exchange, and with it our epochs. It then takes
        // them, or finds that it is outdated.
        let is_behind = theirs.current < self.fence.epochs().floor;
        let is_about_members = message.request.is_about_members();
        if is_behind || !is_about_members && !has_same_view {
            self.reconcile_with(&message.from);
        }
        if is_about_members {
            return Ok(began_in);
        }
        if is_behind || verdict == Verdict::Undecided {
            return Err(Error::Unreachable(format!(
                "the nodes {} and {} are in different epochs",
                message.from,
                self.me()
            )));
        }
        // Until its start has compared the backups, a restored node's records may be the wrong ring's.
        if self.provenance.is_some() {
            self.check_accepted()?;
        }
        self.fence.trade_with(message.from_store);
        Ok(began_in)
    }

    pub(super) fn meet_epochs(&self, theirs: Epochs, has_same_view: bool) -> Verdict {
        if theirs == Epochs::default() {
            return Verdict::Current;
        }
        let is_gone = self.view().roster.is_gone(self.me());
        let is_member = if is_gone { Some(false) } else { has_same_view.then_some(true) };
        let verdict = self.fence.meet(theirs, is_member, &self.base.store);
        if verdict == Verdict::Outdated {
            self.step(Event::FoundOutdated);
        }
        verdict
    }

    fn check_same_ring(
        &self,
        ours: &RingHeader,
        theirs: &RingHeader,
        asked: &Request,
    ) -> Result<()> {
        let me = self.me();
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
        let knows_a_ring = !self.state().view().roster.is_empty();
        match (ours.cluster.filter(|_| knows_a_ring), theirs.cluster, asked) {
            (None, ..) => Err(Error::Unreachable(format!("node {me} has not joined a ring yet"))),
            (Some(_), None, Request::Exchange(exchange)) if exchange.brief.is_none() => Ok(()),
            (ours, theirs, _) if ours == theirs => Ok(()),
            _ => Err(Error::Config(format!(
                "node {me} belongs to another cluster: its cluster_name differs, or without one its founding nodes or their weights"
            ))),
        }
    }

    pub fn check_same_view(&self, fingerprint: u64) -> Result<()> {
        if fingerprint == self.state().view().fingerprint {
            return Ok(());
        }
        Err(Error::Unreachable("the two nodes know of different members".into()))
    }
}

/// Failure detection: see `placement::heartbeats`.
impl Membership {
    /// Of any member, this node included.
    pub fn health(&self, state: &NodeState, node: &str) -> Health {
        if node == self.me() && self.base.disk_trouble().is_some() {
            return Health::Unwell;
        }
        state.heartbeats.health(node)
    }

    /// For background work. A node that cannot store anything may still have something to give.
    pub fn is_worth_asking(&self, node: &str) -> bool {
        matches!(self.state().heartbeats.health(node), Health::Alive | Health::Unwell)
    }

    /// How long a node may be silent before the next is asked as well.
    pub fn patience(&self) -> Duration {
        Duration::from_millis(200).min(self.base.config.request_timeout / 2)
    }

    fn learn_health(self: &Arc<Self>, peer: &Peer, outcome: &Result<PeerResponse>) {
        let is_in_doubt = match outcome {
            Ok(reply) => {
                let is_unwell = reply.strain == CANNOT_STORE;
                self.state().heartbeats.answered(&peer.id, is_unwell);
                is_unwell
            }
            // A node that is well refuses some requests with these errors too. A probe tells.
            Err(error) => may_be_out_of_reach(error),
        };
        if is_in_doubt {
            self.probe(&peer.id);
        }
    }

    /// Stops asking a node that has left a request unanswered.
    pub fn suspect(self: &Arc<Self>, peer: &Peer) {
        self.state().heartbeats.fell_silent(&peer.id);
        self.probe(&peer.id);
    }

    /// Says hello to a node until it answers and is well, or has stopped beating.
    pub(super) fn probe(self: &Arc<Self>, node: &NodeId) {
        if !self.state().heartbeats.begin_probing(node) {
            return;
        }
        let this = self.clone();
        let node = node.clone();
        self.base.spawn(async move {
            loop {
                this.say_hello(&node).await;
                this.base.host.sleep(this.patience()).await;
                if !this.state().heartbeats.go_on_probing(&node) {
                    return;
                }
            }
        });
    }

    async fn say_hello(self: &Arc<Self>, node: &str) {
        let Some(member) = self.view().roster.get(node).cloned() else { return };
        let outcome = self.call(&member.peer, Request::Hello).await;
        let Some(error) = outcome.err().filter(may_be_out_of_reach) else { return };
        self.state().heartbeats.fell_silent(node);
        let is_news = self.state().heartbeats.report_silence(node);
        if is_news && self.base.throttle.admits(self.base.host.now()) {
            let error = text::printable(error.to_string());
            let address = member.peer.address;
            tracing::warn!("node {} cannot call node {node} at {address}: {error}", self.me());
        }
    }
}

fn may_be_out_of_reach(error: &Error) -> bool {
    use Error::{Config, Forbidden, Timeout, Unreachable};
    matches!(error, Unreachable(_) | Timeout(_) | Config(_) | Forbidden(_))
}
