//! Coordinating a client's put or get, on a *sloppy quorum* (the paper's sections 4.5 and 4.6).
//!
//! Any node may coordinate any key. It asks the first N nodes of the key's preference list that seem
//! to be up. For each that fails or falls silent, it asks the next, a *stand-in*. Here A, B and C own
//! the key, W is 2, and B has just frozen:
//!
//! | time | the coordinator | where |
//! |---|---|---|
//! | 0 ms | gets the write's dot from A | `put` |
//! | 0 ms | sends the version to A, B and C | `plan`, `round` |
//! | 1 ms | has the answers of A and C, and replies to the client | `tally` |
//! | 200 ms | gives up waiting for B, and sends B's copy to D, with a *hint* that names B | `round`, `background` |
//!
//! `transfer` later brings D's copy to B. A `get` is the same round with reads, and ends by repairing
//! the owners that were behind. `changes` steps in if a round falls short only because nodes are
//! joining or leaving. `listing` lists the keys of the whole ring.

mod background;
mod changes;
mod get;
mod listing;
mod plan;
mod put;
mod round;
mod tally;

use std::{sync::Arc, time::Duration};

use super::{fence::Work, membership::Membership, pacer::Pacer, replica::Replica};
use crate::{
    Error, Peer, Result,
    base::Base,
    limits,
    protocol::{PeerResponse, Request},
};

pub struct Coordinator {
    base: Arc<Base>,
    membership: Arc<Membership>,
    replica: Arc<Replica>,
    pacer: Arc<Pacer>,
}

/// One client's request, from its arrival until its last copy or repair has been sent.
#[derive(Clone)]
struct Job {
    coordinator: Arc<Coordinator>,
    work: Work,
}

impl Coordinator {
    pub fn new(
        membership: &Arc<Membership>,
        replica: &Arc<Replica>,
        pacer: &Arc<Pacer>,
    ) -> Arc<Coordinator> {
        Arc::new(Coordinator {
            base: membership.base.clone(),
            membership: membership.clone(),
            replica: replica.clone(),
            pacer: pacer.clone(),
        })
    }

    fn begin(self: &Arc<Self>) -> Job {
        Job { coordinator: self.clone(), work: self.membership.fence.begin_work() }
    }
}

impl std::ops::Deref for Job {
    type Target = Coordinator;

    fn deref(&self) -> &Coordinator {
        &self.coordinator
    }
}

impl Job {
    /// Asks a node, which may be this one.
    async fn call(&self, peer: &Peer, request: Request) -> Result<PeerResponse> {
        if *peer != self.base.me {
            return self.membership.call_for(Some(&self.work), peer, request).await;
        }
        self.base.check_up()?;
        // The node cannot be cut off from itself, but its disk can hang.
        let limit = self.base.config.request_timeout + limits::time_to_send(request.size());
        // It is boxed, or each call to a peer would pay for its size.
        let answer = Box::pin(self.replica.answer(request, self.work.epoch()));
        match self.base.within(limit, answer).await {
            Err(Error::Timeout(_)) => Err(Error::Timeout("this node's disk is too slow".into())),
            reply => reply,
        }
    }

    /// Tells the pacer how long a client has waited.
    fn record_latency(&self, began: Duration) {
        let now = self.base.host.now();
        self.pacer.record(now, Some(now - began));
    }
}
