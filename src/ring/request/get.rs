//! A get in a ring: ask N nodes, reply once R have answered, and then repair the owners that are behind.

use std::sync::Arc;

use super::{
    Coordinator, Job,
    background::FinishLater,
    plan::Plan,
    round::{Answer, Event, Round},
    tally::Tally,
};
use crate::{
    Error, GetReply, Peer, Quorum, Quorums, Result,
    base::{metrics::Count, quorum::Needed},
    causality::Versions,
    memory::allowance,
    protocol::{Request, Response, Standing},
};

impl Coordinator {
    pub async fn get(self: &Arc<Self>, key: &str, quorums: Quorums) -> Result<GetReply> {
        let (versions, tally) = self.begin().read(key, quorums).await?;
        Ok(self.base.get_reply(&versions, tally.answers, tally.needed.wanted))
    }

    /// A key's versions with their tombstones, from all N nodes if that many answer.
    pub async fn versions_everywhere(self: &Arc<Self>, key: &str) -> Result<Versions> {
        let job = self.begin();
        let all = Quorums { r: Some(Quorum::All), ..Quorums::default() };
        let read = match job.read(key, all).await {
            Err(Error::Quorum { .. }) => job.read(key, Quorums::default()).await,
            read => read,
        };
        read.map(|(versions, _)| versions)
    }
}

impl Job {
    pub(super) async fn read(&self, key: &str, quorums: Quorums) -> Result<(Versions, Tally)> {
        let began = self.base.host.now();
        let needed =
            Needed::for_read(self.base.config.r_value, quorums, self.membership.settings.n_value)?;
        let plan = Plan::for_quorum(&self.membership, key)?;
        let round = Round::start(self, plan, Tally::new(needed), Request::Read { key: key.into() });

        let reading = Reading { round, merged: Versions::default(), owners: Vec::new(), sure: 0 };
        let mut reading = FinishLater::new(reading, repair_after_get);
        let reading = reading.get();
        while !reading.is_enough()
            && let Some(event) = reading.next_event().await
        {
            if let Event::Answered(answer) = event {
                reading.hear(answer);
            }
        }
        // A crash in the meantime stopped the round, and the answers are too few for that reason.
        self.base.check_up()?;
        let Err(shortfall) = reading.check() else {
            self.record_latency(began);
            return Ok((reading.merged.clone(), reading.round.tally));
        };
        if !self.may_have_met_a_change(&reading.round) {
            return Err(shortfall);
        }
        let read_again = |view| self.read_from_every_member(key, view, Tally::new(needed));
        Box::pin(self.once_members_agree(read_again)).await.or(Err(shortfall))
    }
}

/// A get's answers so far.
struct Reading {
    round: Round,
    merged: Versions,
    /// What each owner that has answered holds.
    owners: Vec<(Peer, Versions)>,
    /// The answers from owners that are not filling. Only they know that a key is missing.
    sure: usize,
}

impl Reading {
    fn hear(&mut self, Answer { peer, is_owner, reply }: Answer) {
        let Response::Versions(versions) = reply.response else { return };
        self.merged.merge(&versions);
        self.sure += usize::from(is_owner && reply.standing == Standing::Owner);
        if reply.standing == Standing::Filling && versions.is_empty() {
            self.round.ask_next();
        } else {
            self.round.tally.count(is_owner);
        }
        self.owners.extend(is_owner.then_some((peer, versions)));
    }

    /// A tombstone proves nothing: a value that its writer never saw may be on the owners.
    fn knows_nothing(&self) -> bool {
        !self.merged.has_value() && self.sure == 0
    }

    fn check(&self) -> Result<()> {
        let Round { tally, disk_error, .. } = &self.round;
        if self.knows_nothing() {
            return Err(disk_error
                .clone()
                .unwrap_or(tally.needed.shortfall(0, tally.owner_answers)));
        }
        tally.check()
    }

    fn is_enough(&self) -> bool {
        let round = &self.round;
        // "Not found" waits for everyone who was asked, and a stand-in never outruns an owner.
        let is_worth_waiting = match self.merged.is_empty() {
            true => round.awaits(|_| true),
            false => {
                self.sure < round.tally.needed.wanted && round.awaits(|target| target.is_owner)
            }
        };
        round.tally.is_met() && !is_worth_waiting && !self.knows_nothing()
    }

    async fn next_event(&mut self) -> Option<Event> {
        if self.knows_nothing() && !self.round.awaits(|_| true) {
            self.round.ask_further();
        }
        self.round.next_event().await
    }
}

/// Read repair: waits for the remaining answers, and brings every owner that is behind up to date.
fn repair_after_get(mut reading: Reading) {
    let job = reading.round.job.clone();
    let room = job.base.budget.replies.overdraw(allowance::COPIES * reading.merged.size());
    job.base.clone().spawn(async move {
        let _room = room;
        while let Some(answer) = reading.round.next_answer().await {
            reading.hear(answer);
        }
        let Request::Read { key } = &reading.round.request else { return };
        let behind = reading.owners.iter().filter(|(_, held)| *held != reading.merged);
        let repairs = behind.map(|(owner, _)| {
            job.base.metrics.add(Count::ReadRepairs, 1);
            job.call(owner, Request::copy(key, &reading.merged))
        });
        futures::future::join_all(repairs).await;
    });
}
