//! A put in a ring: get a dot from one owner, send the version to N nodes, and reply at W.
//!
//! The owner that issues the dot stores nothing yet. One that is asked and answers too late has
//! therefore only wasted a number, and a put makes one version, however many it has asked. All
//! copies are then stored at the same time, so a durable put waits for one sync.
//!
//! The copies that are still on their way go on in the background, even if the client has gone.

use futures::FutureExt;

use super::{
    Ring,
    background::FinishLater,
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

impl Ring {
    /// With an id, a repeat of the request is the same write.
    pub async fn put(
        &self,
        key: &str,
        write: Write,
        quorums: Quorums,
        id: Option<&WriteId>,
    ) -> Result<PutReply> {
        id.map_or(Ok(()), WriteId::check)?;
        let mark = id.map(|id| Mark::new(id, key, Some(&write.context), write.value.as_deref()));
        self.for_new_work().write(key, write, mark, self.write_tally(quorums)?).await
    }

    /// Reads the key, and deletes what it finds.
    pub async fn delete_found(
        &self,
        key: String,
        quorums: Quorums,
        id: Option<&WriteId>,
    ) -> Result<PutReply> {
        let (tally, most_entries) =
            (self.write_tally(quorums)?, self.base.config.max_clock_entries);
        id.map_or(Ok(()), WriteId::check)?;
        let mark = id.map(|id| Mark::new(id, &key, None, None));
        let ring = self.for_new_work();
        let (versions, _) = self.base.read(|| ring.read(&key, quorums)).await?;
        // A repeat must not delete what has been put since the first attempt.
        if let Some(context) = mark.and_then(|mark| versions.context_of(mark, most_entries)) {
            return ring.copy(&key, Stamped { versions, context }, tally).await;
        }
        let write = Write { context: versions.short_context(most_entries), value: None };
        ring.write(&key, write, mark, tally).await
    }

    /// Sends versions that need no dots to the key's nodes, as a put would.
    pub async fn import(&self, key: &str, versions: Versions) -> Result<()> {
        let stamped = Stamped { context: versions.context(), versions };
        let tally = self.write_tally(Quorums::default())?;
        self.for_new_work().copy(key, stamped, tally).await.map(drop)
    }

    fn write_tally(&self, quorums: Quorums) -> Result<Tally> {
        let (w_value, n_value) = (self.base.config.w_value, self.shared.settings.n_value);
        Needed::for_write(w_value, quorums, n_value).map(Tally::new)
    }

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
        self.note_latency(began);
        Ok(reply)
    }

    /// Owners are asked first, because every node that issues a dot adds an actor to the key's clock.
    async fn ask_for_a_dot(&self, key: &str, draft: Draft, tally: Tally) -> Result<Issued> {
        // Most often this node is an owner and has the record at hand, and no round is needed.
        let partition = self.state().view.table.partition_of(key);
        if self.standing(partition) != Standing::StandIn
            && self.base.disk_trouble().is_none()
            && let Some(Ok(issued_or_refused)) = self.issue(key, draft.clone()).now_or_never()
        {
            return issued_or_refused;
        }
        let plan = self.plan_for_one(key)?;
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
                // So fails a released node too, which does not know the request.
                Event::Failed(_) => {}
            }
        }
        Err(failure)
    }

    async fn copy(&self, key: &str, stamped: Stamped, tally: Tally) -> Result<PutReply> {
        let round =
            Round::start(self, self.plan(key)?, tally, Request::copy(key, &stamped.versions));
        let mut round = FinishLater::new(round, finish_put);
        let (round, mut disk_error) = (round.get(), None);
        while !round.tally.is_met()
            && let Some(event) = round.next_event().await
        {
            match event {
                Event::Answered(answer) => round.tally.count(answer.is_owner),
                Event::Failed(error @ Error::Io(_)) => disk_error = Some(error),
                Event::Failed(_) => {}
            }
        }
        let tally = round.tally;
        if let (0, Some(error)) = (tally.answers, disk_error) {
            return Err(error);
        }
        tally.check()?;
        let (acks, required) = (tally.answers as u32, tally.needed.wanted as u32);
        Ok(PutReply { context: stamped.context, acks, required })
    }
}

/// Lets the remaining copies go on. For an owner that neither it nor a stand-in has taken one for,
/// this node keeps the hint itself.
fn finish_put(mut round: Round) {
    let ring = round.ring.clone();
    let room = ring.base.budget.requests.overdraw(round.request.size() + memory::OVERHEAD);
    ring.clone().spawn(async move {
        let _room = room;
        while let Some(answer) = round.next_answer().await {
            round.tally.count(answer.is_owner);
        }
        let owed: Vec<NodeId> =
            round.uncovered().filter(|owner| *owner != ring.me()).cloned().collect();
        if let (Request::Replicate { key, versions, .. }, false) = (round.request, owed.is_empty())
        {
            // If even that fails, anti-entropy is left.
            let _ = ring.take(vec![(key, versions)], owed, ring.began_in()).await;
        }
    });
}
