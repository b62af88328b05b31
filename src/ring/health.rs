//! Which nodes are worth asking.

use super::{Ring, State};
use crate::{
    Peer,
    base::message::{CANNOT_STORE, PeerResponse, Request},
    placement::heartbeats::Health,
};

impl Ring {
    /// Of any member, this node included.
    pub(super) fn health(&self, state: &State, node: &str) -> Health {
        if node == self.me() && self.base.disk_trouble().is_some() {
            return Health::Unwell;
        }
        state.heartbeats.health(node)
    }

    /// For background work. A node that cannot store anything may still have something to give.
    pub(super) fn is_worth_asking(&self, node: &str) -> bool {
        matches!(self.state().heartbeats.health(node), Health::Alive | Health::Unwell)
    }

    pub(super) fn note_reply(&self, peer: &Peer, reply: &PeerResponse) {
        let (is_unwell, mut state) = (reply.strain == CANNOT_STORE, self.state());
        state.heartbeats.heard(&peer.id);
        state.heartbeats.set_unwell(&peer.id, is_unwell);
        drop(state);
        if is_unwell {
            self.probe(peer);
        }
    }

    /// Stops asking a node that has left a request unanswered.
    pub(super) fn suspect(&self, peer: &Peer) {
        self.state().heartbeats.fell_silent(&peer.id);
        self.probe(peer);
    }

    /// Greets a node until it answers and is well.
    fn probe(&self, peer: &Peer) {
        if !self.state().heartbeats.begin_probing(&peer.id) {
            return;
        }
        let (ring, peer) = (self.clone(), peer.clone());
        self.spawn(async move {
            while ring.state().heartbeats.go_on_probing(&peer.id) {
                let _ = ring.call(&peer, Request::Hello).await;
                ring.base.host.sleep(ring.patience()).await;
            }
        });
    }
}
