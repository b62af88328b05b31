//! Which nodes are worth asking.

use super::{Ring, State};
use crate::{
    Error, Peer, Result,
    causality::NodeId,
    placement::heartbeats::Health,
    protocol::{CANNOT_STORE, PeerResponse, Request},
    text,
};

impl Ring {
    /// Of any member, this node included.
    pub(in crate::ring) fn health(&self, state: &State, node: &str) -> Health {
        if node == self.me() && self.base.disk_trouble().is_some() {
            return Health::Unwell;
        }
        state.heartbeats.health(node)
    }

    /// For background work. A node that cannot store anything may still have something to give.
    pub(in crate::ring) fn is_worth_asking(&self, node: &str) -> bool {
        matches!(self.state().heartbeats.health(node), Health::Alive | Health::Unwell)
    }

    /// Learns from the outcome of a call how its receiver is.
    pub(in crate::ring) fn note_outcome(&self, peer: &Peer, outcome: &Result<PeerResponse>) {
        let is_in_doubt = match outcome {
            Ok(reply) => {
                let is_unwell = reply.strain == CANNOT_STORE;
                self.state().heartbeats.answered(&peer.id, is_unwell);
                is_unwell
            }
            // A node that is well refuses some requests with these errors too. A greeting tells.
            Err(error) => may_be_out_of_reach(error),
        };
        if is_in_doubt {
            self.probe(&peer.id);
        }
    }

    /// Stops asking a node that has left a request unanswered.
    pub(in crate::ring) fn suspect(&self, peer: &Peer) {
        self.state().heartbeats.fell_silent(&peer.id);
        self.probe(&peer.id);
    }

    /// Greets a node until it answers and is well, or has stopped beating.
    pub(in crate::ring) fn probe(&self, node: &NodeId) {
        if !self.state().heartbeats.begin_probing(node) {
            return;
        }
        let (ring, node) = (Ring { began_in: None, ..self.clone() }, node.clone());
        self.spawn(async move {
            loop {
                if let Some((address, error)) = ring.failed_greeting(&node).await {
                    ring.state().heartbeats.fell_silent(&node);
                    let is_news = ring.state().heartbeats.report_silence(&node);
                    if is_news && ring.base.throttle.admits(ring.base.host.now()) {
                        let (me, error) = (ring.me(), text::printable(error.to_string()));
                        tracing::warn!("node {me} cannot call node {node} at {address}: {error}");
                    }
                }
                ring.base.host.sleep(ring.patience()).await;
                if !ring.state().heartbeats.go_on_probing(&node) {
                    return;
                }
            }
        });
    }

    async fn failed_greeting(&self, node: &str) -> Option<(String, Error)> {
        let peer = self.view().roster.get(node)?.peer.clone();
        let error = self.call(&peer, Request::Hello).await.err().filter(may_be_out_of_reach)?;
        Some((peer.address.into(), error))
    }
}

fn may_be_out_of_reach(error: &Error) -> bool {
    use Error::{Config, Forbidden, Timeout, Unreachable};
    matches!(error, Unreachable(_) | Timeout(_) | Config(_) | Forbidden(_))
}
