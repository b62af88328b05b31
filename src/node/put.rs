//! The put path: stamp the write, copy it to other nodes, and note who has it.
//!
//! The caller may vanish at any `await`. In course mode that is safe because the version is stored
//! together with a pending list of all the other nodes, and a node leaves that list only after it
//! has acknowledged. In ring mode the round goes on in the background.

use std::sync::Arc;

use super::{
    Node,
    message::Request,
    quorum::Tally,
    ring::finish_put,
    round::{Lingering, Round},
};
use crate::{
    PutReply, Quorums, Result,
    causality::{Nodes, Stamped, Write},
    limits,
};

impl Node {
    pub(super) async fn coordinate_put(
        self: &Arc<Self>,
        key: String,
        write: Write,
        quorums: Quorums,
    ) -> Result<PutReply> {
        limits::check_key(&key)?;
        limits::check_value(write.value.as_deref().unwrap_or_default())?;
        let mut tally =
            Tally::new("w", self.config.w_value, (quorums.w, quorums.pw), self.replicas())?;
        let mut plan = self.plan(&key, tally.required)?;

        let (stamper, is_owner, Stamped { versions, context }) = match self.ring() {
            None => (self.me.id.clone(), true, self.stamp(&key, write, Node::everyone_else).await?),
            Some(ring) => ring.stamp_at_an_owner(&key, write, &plan, &tally).await?,
        };
        plan.skip(&stamper);
        tally.count(is_owner);

        let request =
            Request::Replicate { key: key.clone(), versions: versions.clone(), hint: None };
        let mut lingering = Lingering::new(Round::start(self, plan, tally, request), finish_put);
        let round = lingering.get();
        while !round.tally.is_met()
            && let Some(answer) = round.next_answer().await
        {
            round.tally.count(answer.is_owner);
            if self.ring().is_none() {
                // The copy is made. If this note of it is lost, gossip only sends it once more.
                drop(self.acknowledge(&key, &answer.peer.id, answer.reply.store, &versions));
            }
        }
        let (acks, required) = self.conclude(&round.tally)?;
        Ok(PutReply { context, acks, required })
    }

    /// The stale check, the new clock and the write with its pending list, as one atomic step.
    pub(super) async fn stamp(
        self: &Arc<Self>,
        key: &str,
        write: Write,
        pending: impl FnOnce(&Node) -> Nodes + Send + 'static,
    ) -> Result<Stamped> {
        self.store.check_intact(key)?;
        let node = self.clone();
        let stamped = self.store.update(key, move |record| {
            node.config.versioning.stamp(
                record,
                (&node.me.id, &node.actors),
                write,
                &pending(&node),
            )
        });
        stamped.await?
    }

    fn everyone_else(&self) -> Nodes {
        self.course.peer_ids()
    }
}
