//! A put in a ring: have one node stamp the write, copy it to the other N - 1, and reply at W.
//!
//! The copies that are still on their way go on in the background, even if the client has gone.

use super::{
    Ring,
    background::FinishLater,
    round::{Event, Plan, Round},
    tally::Tally,
};
use crate::{
    Error, PutReply, Quorums, Result,
    base::{
        message::{Request, Response},
        quorum::Needed,
    },
    causality::{NodeId, Stamped, Write},
};

impl Ring {
    pub async fn put(&self, key: String, write: Write, quorums: Quorums) -> Result<PutReply> {
        let began = self.base.host.now();
        let needed =
            Needed::for_write(self.base.config.w_value, quorums, self.shared.settings.n_value)?;
        let (mut tally, mut plan) = (Tally::new(needed), self.plan(&key)?);

        let (stamper, is_owner, Stamped { versions, context }) =
            self.stamp_at_an_owner(&key, write, &plan, &tally).await?;
        plan.skip(&stamper);
        tally.count(is_owner);

        let round = Round::start(self, plan, tally, Request::copy(&key, &versions));
        let mut round = FinishLater::new(round, finish_put);
        let round = round.get();
        while !round.tally.is_met()
            && let Some(answer) = round.next_answer().await
        {
            round.tally.count(answer.is_owner);
        }
        round.tally.check()?;
        self.note_latency(began);
        Ok(PutReply { context, acks: round.tally.answers as u32, required: needed.wanted as u32 })
    }

    /// Returns who stamped the write, and whether that is an owner.
    ///
    /// Owners are preferred because every node that stamps adds an entry to the key's clock. One that
    /// falls silent may still stamp it, and the value is then there twice, as siblings.
    async fn stamp_at_an_owner(
        &self,
        key: &str,
        write: Write,
        plan: &Plan,
        tally: &Tally,
    ) -> Result<(NodeId, bool, Stamped)> {
        let mut plan = Plan { at_once: 1, ..plan.clone() };
        plan.preferred
            .make_contiguous()
            .sort_by_key(|target| (!target.is_owner, target.peer.id != *self.me()));
        let mut round = Round::start(self, plan, *tally, Request::Stamp { key: key.into(), write });
        let (mut is_first, mut failure) = (true, tally.shortfall());
        while let Some(event) = round.next_event().await {
            match event {
                Event::Answered(answer) => {
                    if let Response::Stamped(stamped) = answer.reply.response {
                        return Ok((answer.peer.id, answer.is_owner, stamped));
                    }
                }
                // A refusal promises that nothing changed, which only holds if nobody else may stamp.
                Event::Failed(error @ (Error::Invalid(_) | Error::TooLarge(_))) if is_first => {
                    return Err(error);
                }
                Event::Failed(error @ Error::Io(_)) => (is_first, failure) = (false, error),
                Event::Failed(error) => is_first &= !matches!(error, Error::Timeout(_)),
            }
        }
        Err(failure)
    }
}

/// Lets the remaining copies go on. For an owner that neither it nor a stand-in has taken one for,
/// this node keeps the hint itself.
fn finish_put(mut round: Round) {
    let ring = round.ring.clone();
    ring.clone().spawn(async move {
        while let Some(answer) = round.next_answer().await {
            round.tally.count(answer.is_owner);
        }
        let owed: Vec<NodeId> =
            round.uncovered().filter(|owner| *owner != ring.me()).cloned().collect();
        if let (Request::Replicate { key, versions, .. }, false) = (round.request, owed.is_empty())
        {
            // If even that fails, anti-entropy is left.
            let _ = ring.take(vec![(key, versions)], owed).await;
        }
    });
}
