//! The put path: stamp the write, copy it to other nodes, and note who has it.
//!
//! The caller may vanish at any `await`. That is safe, because the version is stored together with
//! a pending list of all the other nodes, and a node leaves that list only after it acknowledged.

use std::sync::Arc;

use super::{
    Node,
    message::Request,
    round::{Needs, Round},
};
use crate::{
    PutReply, Quorums, Result,
    causality::{Stamped, Write},
    limits,
};

impl Node {
    /// Put, and also Delete, which is a put without a value.
    pub async fn put(
        self: &Arc<Self>,
        key: String,
        write: Write,
        quorums: Quorums,
    ) -> Result<PutReply> {
        let _in_flight = self.admit()?;
        limits::check_key(&key)?;
        limits::check_value(write.value.as_deref().unwrap_or_default())?;
        let peers = self.course.peers();
        let needs = Needs::new("w", self.config.w_value, (quorums.w, quorums.pw), peers.len() + 1)?;

        let Stamped { versions, context } = self.stamp(&key, write).await?;

        let request = Request::Replicate { key: key.clone(), versions: versions.clone() };
        let mut round = Round::start(self, peers, needs.answers - 1, request);
        let mut acks = 1;
        while let Some((peer, reply)) = round.next().await {
            self.acknowledge(&key, &peer.id, reply.store, &versions).await?;
            acks += 1;
        }
        needs.check(acks)?;
        Ok(PutReply { context, acks: acks as u32, required: needs.answers as u32 })
    }

    /// The stale check, the new clock and the write, as one atomic step for the key.
    async fn stamp(self: &Arc<Self>, key: &str, write: Write) -> Result<Stamped> {
        let node = self.clone();
        let stamped = self.store.update(key, move |record| {
            node.config.versioning.stamp(record, &node.me.id, write, &node.course.peer_ids())
        });
        stamped.await?
    }
}
