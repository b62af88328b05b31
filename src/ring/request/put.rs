//! A put in a ring: get a dot from one owner, send the version to N nodes, and reply at W.
//!
//! The owner that issues the dot stores nothing yet. One that is asked and answers too late has
//! therefore only wasted a number, and a put makes one version, however many it has asked. All
//! copies are then stored at the same time, so a durable put waits for one sync.
//!
//! The copies that are still on their way go on in the background, even if the client has gone.

use std::sync::Arc;

use futures::FutureExt;

use super::{
    Coordinator, Job,
    background::FinishLater,
    plan::Plan,
    round::{Event, Round},
    tally::Tally,
};
use crate::{
    Error, PutReply, Quorums, Result, WriteId,
    base::quorum::Needed,
    causality::{Draft, Issued, Mark, NodeId, Stamped, Versions, Write},
    memory,
    protocol::{Request, Response, Standing},
};

impl Coordinator {
    /// With an id, a repeat of the request is the same write.
    pub async fn put(
        self: &Arc<Self>,
        key: &str,
        write: Write,
        quorums: Quorums,
        id: Option<&WriteId>,
    ) -> Result<PutReply> {
        id.map_or(Ok(()), WriteId::check)?;
        let mark = id.map(|id| Mark::new(id, key, Some(&write.context), write.value.as_deref()));
        self.begin().write(key, write, mark, self.write_tally(quorums)?).await
    }

    /// Reads the key, and deletes what it finds.
    pub async fn delete_found(
        self: &Arc<Self>,
        key: String,
        quorums: Quorums,
        id: Option<&WriteId>,
    ) -> Result<PutReply> {
        let tally = self.write_tally(quorums)?;
        let most_entries = self.base.config.max_clock_entries;
        id.map_or(Ok(()), WriteId::check)?;
        let mark = id.map(|id| Mark::new(id, &key, None, None));
        let job = self.begin();
        let (versions, _) = self.base.read(|| job.read(&key, quorums)).await?;
        // A repeat must not delete what has been put since the first attempt.
        if let Some(context) = mark.and_then(|mark| versions.context_of(mark, most_entries)) {
            return job.copy(&key, Stamped { versions, context }, tally).await;
        }
        let write = Write { context: versions.short_context(most_entries), value: None };
        job.write(&key, write, mark, tally).await
    }

    /// Sends versions that need no dots to the key's nodes, as a put would.
    pub async fn import(self: &Arc<Self>, key: &str, versions: Versions) -> Result<()> {
        let stamped = Stamped { context: versions.context(), versions };
        let tally = self.write_tally(Quorums::default())?;
        self.begin().copy(key, stamped, tally).await.map(drop)
    }

    fn write_tally(&self, quorums: Quorums) -> Result<Tally> {
        let n_value = self.membership.settings.n_value;
        Needed::for_write(self.base.config.w_value, quorums, n_value).map(Tally::new)
    }
}

impl Job {
    async fn write(
        &self,
        key: &str,
        write: Write,
        mark: Option<Mark>,
        tally: Tally,
    ) -> Result<PutReply> {
        let began = self.base.host.now();
        // The key's other values come with the dot, and may be large.
        let issued =
            self.base.read(|| self.ask_for_a_dot(key, Draft::of(&write, mark), tally)).await?;
        let _room = self.base.budget.replies.overdraw(issued.others.size());
        let reply = self.copy(key, issued.with_value(write.value), tally).await?;
        self.record_latency(began);
        Ok(reply)
    }

    /// Owners are asked first, because every node that issues a dot adds an actor to the key's clock.
    async fn ask_for_a_dot(&self, key: &str, draft: Draft, tally: Tally) -> Result<Issued> {
        // Most often this node is an owner and has the record at hand, and no round is needed.
        if self.replica.standing(key) != Standing::StandIn
            && self.base.store.is_at_hand(key)
            && self.base.disk_trouble().is_none()
            && let Some(Ok(issued_or_refused)) =
                self.replica.issue(key, draft.clone()).now_or_never()
        {
            return issued_or_refused;
        }
        let plan = Plan::for_one(&self.membership, key)?;
        let mut round = Round::start(self, plan, tally, Request::Issue { key: key.into(), draft });
        let mut failure = tally.shortfall();
        while let Some(event) = round.next_event().await {
            match event {
                Event::Answered(answer) => {
                    if let Response::Issued(issued_or_refused) = answer.reply.response {
                        return issued_or_refused;
                    }
                }
                Event::Failed(error @ (Error::Io(_) | Error::Overloaded)) => failure = error,
                // A node of the first release does not know `Issue`, and fails here too.
                Event::Failed(_) => {}
            }
        }
        Err(failure)
    }

    async fn copy(&self, key: &str, stamped: Stamped, tally: Tally) -> Result<PutReply> {
        let Stamped { versions, context } = stamped;
        let tally = match self.send_copies(key, &versions, tally).await? {
            reached if reached.is_met() => reached,
            short => {
                let send_again = |_| async {
                    Ok(Some(self.send_copies(key, &versions, tally).await?).filter(Tally::is_met))
                };
                Box::pin(self.once_members_agree(send_again)).await.or(Err(short.shortfall()))?
            }
        };
        Ok(PutReply { context, acks: tally.answers as u32, required: tally.needed.wanted as u32 })
    }

    /// Returns a tally that is not met only if a change of members may be the cause.
    async fn send_copies(&self, key: &str, versions: &Versions, tally: Tally) -> Result<Tally> {
        let plan = Plan::for_quorum(&self.membership, key)?;
        let round = Round::start(self, plan, tally, Request::copy(key, versions));
        let mut round = FinishLater::new(round, finish_put);
        let round = round.get();
        while !round.tally.is_met()
            && let Some(answer) = round.next_answer().await
        {
            round.tally.count(answer.is_owner);
        }
        if let (0, Some(error)) = (round.tally.answers, &round.disk_error) {
            return Err(error.clone());
        }
        if round.tally.is_met() || self.may_have_met_a_change(round) {
            return Ok(round.tally);
        }
        Err(round.tally.shortfall())
    }
}

/// Lets the remaining copies go on. If an owner's copy reaches neither that owner nor a stand-in, the
/// coordinator keeps the hint.
fn finish_put(mut round: Round) {
    let job = round.job.clone();
    let room = job.base.budget.requests.overdraw(round.request.size() + memory::OVERHEAD);
    job.base.clone().spawn(async move {
        let _room = room;
        while let Some(answer) = round.next_answer().await {
            round.tally.count(answer.is_owner);
        }
        let owed: Vec<NodeId> =
            round.uncovered().filter(|owner| *owner != job.membership.me()).cloned().collect();
        if let (Request::Replicate { key, versions, .. }, false) = (round.request, owed.is_empty())
        {
            // If even that fails, anti-entropy is left.
            let _ = job.replica.take(vec![(key, versions)], owed, job.work.epoch()).await;
        }
    });
}
