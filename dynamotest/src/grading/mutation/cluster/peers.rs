//! The calls that nodes in memory make on each other.

use std::{sync::Arc, time::Duration};

use tokio::time::timeout;

use super::nodes::Cluster;
use crate::{
    grading::mutation::{
        design::Messaging,
        mutants::Mutant::*,
        network::{NoAnswer, PEER_TIMEOUT},
        store::{Arrival, Version},
    },
    relay::Message,
    script::Way,
};

pub type Versions = Vec<Arc<Version>>;
/// The versions that a peer has sent back.
pub type Answer = Result<Versions, NoAnswer>;

#[derive(Clone)]
pub enum PeerCall {
    Greet,
    Take(Versions, Arrival),
    Read(String),
}

impl Cluster {
    pub async fn call_peer(self: &Arc<Self>, node: usize, peer: usize, call: PeerCall) -> Answer {
        let is_broken =
            self.is(NeverReconnects) && self.node(node).broken_connections.contains(&peer);
        if is_broken || self.is(SharesMemory) && self.setup.is_apart {
            return Err(NoAnswer::Lost);
        }
        let mut answer = self.call_once(node, peer, call.clone()).await;
        if answer == Err(NoAnswer::Lost) {
            self.node(node).broken_connections.insert(peer);
            if self.build.design.messaging == Messaging::Retries {
                answer = self.call_once(node, peer, call).await;
            }
        }
        answer
    }

    async fn call_once(self: &Arc<Self>, node: usize, peer: usize, call: PeerCall) -> Answer {
        let patience = match self.build.mutant {
            Some(IgnoresItsList) => return self.serve(peer, node, call).await,
            Some(WaitsForEver) => Duration::MAX,
            Some(GivesUpTooSoon) => PEER_TIMEOUT / 4,
            _ => PEER_TIMEOUT,
        };
        // A task of its own, since a held request can still arrive after its sender has given up.
        let exchange = tokio::spawn(self.clone().exchange(node, peer, call));
        match timeout(patience, exchange).await {
            Ok(answer) => answer.expect("a node in memory does not panic"),
            Err(_) => Err(NoAnswer::Silent),
        }
    }

    async fn exchange(self: Arc<Self>, caller: usize, callee: usize, call: PeerCall) -> Answer {
        let values =
            |versions: &[Arc<Version>]| versions.iter().map(|it| it.value.clone()).collect();
        let sent =
            if let PeerCall::Take(versions, _) = &call { values(versions) } else { Vec::new() };
        let way = Way { caller, callee, is_reply: false };
        let request =
            self.network.carry(Message::new(way, sent, None)).await.ok_or(NoAnswer::Lost)?;
        let answer = self.serve(callee, caller, call).await;
        let returned = values(answer.as_deref().unwrap_or_default());
        let way = Way { is_reply: true, ..way };
        self.network
            .carry(Message::new(way, returned, Some(request)))
            .await
            .ok_or(NoAnswer::Lost)?;
        answer
    }

    async fn serve(&self, node: usize, caller: usize, call: PeerCall) -> Answer {
        if self.is(PutHoldsALock) || self.is(GetHoldsALock) {
            // By the time that a deadlock ends, the caller has gone.
            timeout(PEER_TIMEOUT / 2, self.locks[node].lock())
                .await
                .map(drop)
                .or(Err(NoAnswer::Silent))?;
        }
        let serves_when_crashed = match call {
            PeerCall::Greet => false,
            PeerCall::Take(..) => self.is(CrashedNodeTakesCopies),
            PeerCall::Read(_) => self.is(CrashedNodeAnswersReads),
        };
        match call {
            _ if self.is_crashed(node) && !serves_when_crashed => Err(NoAnswer::Crashed),
            PeerCall::Greet => Ok(Vec::new()),
            PeerCall::Read(key) => Ok(self.versions(node, &key)),
            PeerCall::Take(versions, arrival) => Ok(self.take(node, caller, versions, arrival)),
        }
    }

    fn take(&self, node: usize, sender: usize, versions: Versions, arrival: Arrival) -> Versions {
        let spared = (self.build.design.messaging == Messaging::SparesTheSender).then_some(sender);
        let mut pulled = Vec::new();
        for mut version in versions {
            if arrival == Arrival::Gossip && self.is(GossipPulls) {
                pulled.extend(self.versions(node, &version.key));
            } else if arrival == Arrival::Copy && self.is(ReplicaIncrements) {
                let Version { key, clock, value } = &*version;
                let clock = clock.incremented(&node.to_string());
                version = Arc::new(Version { key: key.clone(), clock, value: value.clone() });
            }
            self.store(node, version, arrival, spared);
        }
        pulled
    }
}
