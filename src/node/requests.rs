//! The door for clients' requests: it admits or refuses them, and measures those that it admits.

use std::sync::Arc;

use tokio::sync::SemaphorePermit;

use super::{Node, metrics::Operation, needs_ring_mode};
use crate::{Error, GetReply, GossipReply, PutReply, Quorums, Result, causality::Write};

impl Node {
    /// Put, and also Delete, which is a put without a value.
    pub async fn put(
        self: &Arc<Self>,
        key: String,
        write: Write,
        quorums: Quorums,
    ) -> Result<PutReply> {
        let operation = if write.value.is_some() { Operation::Put } else { Operation::Delete };
        self.measured(operation, || self.coordinate_put(key, write, quorums)).await
    }

    pub async fn get(self: &Arc<Self>, key: String, quorums: Quorums) -> Result<GetReply> {
        let reply = self.measured(Operation::Get, || self.coordinate_get(key, quorums)).await;
        reply.inspect(|reply| self.metrics.siblings(reply.entries.len()))
    }

    pub async fn gossip(self: &Arc<Self>) -> Result<GossipReply> {
        let _in_flight = self.admit()?;
        match self.ring() {
            None => self.push_to_all().await,
            Some(ring) => ring.gossip().await,
        }
    }

    /// Takes a node out of the ring: this one by `leave`, another by `remove`.
    pub async fn remove(self: &Arc<Self>, id: &str) -> Result<()> {
        let _in_flight = self.admit()?;
        self.ring().ok_or_else(needs_ring_mode)?.take_out(id).await
    }

    /// A request counts as in flight until its permit is dropped. One too many is refused at once.
    pub(super) fn admit(&self) -> Result<SemaphorePermit<'_>> {
        self.check_up()?;
        self.in_flight.try_acquire().map_err(|_| Error::Overloaded)
    }

    async fn measured<T, Work: Future<Output = Result<T>>>(
        &self,
        operation: Operation,
        work: impl FnOnce() -> Work,
    ) -> Result<T> {
        let began = self.host.now();
        let result = match self.admit() {
            Ok(_in_flight) => work().await,
            Err(refusal) => Err(refusal),
        };
        let now = self.host.now();
        self.metrics.request(operation, now - began, result.as_ref().err());
        if let (Some(ring), Ok(_)) = (&self.ring, &result) {
            ring.pacer.note(now, Some(now - began));
        }
        result
    }
}
