//! A get in a ring: ask N nodes, reply once R have answered, and then repair the owners that are behind.

use super::{
    Ring,
    background::FinishLater,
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

impl Ring {
    pub async fn get(&self, key: &str, quorums: Quorums) -> Result<GetReply> {
        let (versions, tally) = self.for_new_work().read(key, quorums).await?;
        Ok(self.base.get_reply(&versions, tally.answers, tally.needed.wanted))
    }

    /// A key's versions with their tombstones, from all N nodes if that many answer.
    pub async fn versions_everywhere(&self, key: &str) -> Result<Versions> {
        let (ring, all) =
            (self.for_new_work(), Quorums { r: Some(Quorum::All), ..Quorums::default() });
        match ring.read(key, all).await {
            Err(Error::Quorum { .. }) => ring.read(key, Quorums::default()).await,
            read => read,
        }
        .map(|(versions, _)| versions)
    }

    pub(in crate::ring) async fn read(
        &self,
        key: &str,
        quorums: Quorums,
    ) -> Result<(Versions, Tally)> {
        let began = self.base.host.now();
        let needed =
            Needed::for_read(self.base.config.r_value, quorums, self.shared.settings.n_value)?;
        let round = Round::start(
            self,
            self.plan(key)?,
            Tally::new(needed),
            Request::Read { key: key.into() },
        );

        let reading = Reading { round, merged: Versions::default(), owners: Vec::new(), sure: 0 };
        let mut reading = FinishLater::new(reading, repair_after_get);
        let (reading, mut disk_error) = (reading.get(), None);
        while !reading.is_enough()
            && let Some(event) = reading.next_event().await
        {
            match event {
                Event::Answered(answer) => reading.hear(answer),
                Event::Failed(error @ Error::Io(_)) => disk_error = Some(error),
                Event::Failed(_) => {}
            }
        }
        // A crash in the meantime stopped the round, and the answers are too few for that reason.
        self.base.check_up()?;
        let tally = reading.round.tally;
        if reading.knows_nothing() {
            return Err(disk_error.unwrap_or(needed.shortfall(0, tally.owner_answers)));
        }
        tally.check()?;
        self.note_latency(began);
        Ok((reading.merged.clone(), tally))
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
    let ring = reading.round.ring.clone();
    let room = ring.base.budget.replies.overdraw(allowance::COPIES * reading.merged.size());
    ring.clone().spawn(async move {
        let _room = room;
        while let Some(answer) = reading.round.next_answer().await {
            reading.hear(answer);
        }
        let Request::Read { key } = &reading.round.request else { return };
        let behind = reading.owners.iter().filter(|(_, held)| *held != reading.merged);
        let repairs = behind.map(|(owner, _)| {
            ring.base.metrics.add(Count::ReadRepairs, 1);
            ring.call(owner, Request::copy(key, &reading.merged))
        });
        futures::future::join_all(repairs).await;
    });
}
