//! Clients that may send one write more than once.

use std::{sync::Arc, time::Duration};

use mydynamo::{
    Result, WriteId,
    unstable::{Attempt, Attempts, request_timeout},
};

use super::{cluster::Simulation, tally::Event};
use crate::{
    play::{Reply, Request},
    script::Sender,
};

/// The real routing client's. Seeds shorten it together with the nodes' timeout.
const PATIENCE: Duration = Duration::from_millis(200);

pub fn write_id(sender: Sender, step: Option<usize>, attempt: Attempt) -> Option<WriteId> {
    match (sender, attempt) {
        (Sender::Plain, _) => None,
        (Sender::WithId(id), _) => Some(WriteId::new(id)),
        (Sender::Routing, Attempt::First) => Some(WriteId::first_try(format!("step {}", step?))),
        (Sender::Routing, Attempt::Retry) => Some(WriteId::new(format!("step {}", step?))),
    }
}

impl Simulation {
    /// Asks a node that never learns if its client goes away, and so may do the work much later.
    pub async fn ask_for_good(
        self: &Arc<Self>,
        step: usize,
        node: usize,
        request: Request,
        attempt: Attempt,
    ) -> Result<Reply> {
        let sim = self.clone();
        let asking = tokio::spawn(async move { sim.ask(step, node, request, attempt).await });
        asking.await.unwrap_or_else(|error| std::panic::resume_unwind(error.into_panic()))
    }

    /// The routing client's own loop: `first`, then the key's owners, and then the other nodes.
    pub async fn route(
        self: &Arc<Self>,
        step: usize,
        first: usize,
        request: Request,
    ) -> Result<Reply> {
        let owners = request.key().and_then(|key| self.list_at(first, key)).unwrap_or_default().0;
        let mut nodes: Vec<usize> = (0..self.node_count).collect();
        nodes.sort_by_key(|node| (*node != first, !owners.contains(node)));
        let patience = PATIENCE.min(request_timeout(&self.config) / 2);
        let ask = |node, attempt| {
            self.state().tally.count_if(attempt == Attempt::Retry, Event::Retried);
            self.ask_for_good(step, node, request.clone(), attempt)
        };
        Attempts { nodes, patience, is_write: true }.make(ask, |_, _| {}).await
    }
}
