//! The get path: ask R nodes, and merge what they hold.

use std::sync::Arc;

use super::{
    Node,
    message::{Request, Response, Standing},
    quorum::Tally,
    ring::repair_after_get,
    round::{Answer, Event, Lingering, Round},
};
use crate::{Entry, Error, GetReply, Peer, Quorums, Result, causality::Versions, limits};

impl Node {
    pub(super) async fn coordinate_get(
        self: &Arc<Self>,
        key: String,
        quorums: Quorums,
    ) -> Result<GetReply> {
        limits::check_key(&key)?;
        let tally = Tally::new("r", self.config.r_value, (quorums.r, quorums.pr), self.replicas())?;
        let round =
            Round::start(self, self.plan(&key, tally.required)?, tally, Request::Read { key });

        let mut lingering = Lingering::new(
            Reading { round, merged: Versions::default(), owners: Vec::new(), sure: 0 },
            repair_after_get,
        );
        let (reading, mut disk_error) = (lingering.get(), None);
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
        self.check_up()?;
        if reading.knows_nothing() {
            return Err(
                disk_error.unwrap_or(Tally { answers: 0, ..reading.round.tally }.shortfall())
            );
        } else if let Some(error) =
            disk_error.filter(|_| reading.merged.is_empty() && self.ring.is_none())
        {
            // The node that could not be read may be the only one with the key.
            return Err(error);
        }
        Ok(reply(&reading.merged, self.conclude(&reading.round.tally)?))
    }

    /// A get from this node's own store alone.
    pub async fn local(&self, key: &str) -> Result<GetReply> {
        let _in_flight = self.admit()?;
        limits::check_key(key)?;
        Ok(reply(&self.store.get(key).await?.versions(), (1, 1)))
    }
}

/// A get's answers so far. In course mode all are sure, and the first R are enough.
pub struct Reading {
    pub round: Round,
    pub merged: Versions,
    /// What each owner that has answered holds.
    pub owners: Vec<(Peer, Versions)>,
    /// The answers from owners that are not filling. Only they know that a key is missing.
    sure: usize,
}

impl Reading {
    pub fn hear(&mut self, Answer { peer, is_owner, reply }: Answer) {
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

    fn knows_nothing(&self) -> bool {
        self.merged.is_empty() && self.sure == 0
    }

    fn is_enough(&self) -> bool {
        let round = &self.round;
        // "Not found" waits for everyone who was asked, and a stand-in never outruns an owner.
        let is_worth_waiting = match self.merged.is_empty() {
            true => round.awaits(|_| true),
            false => self.sure < round.tally.required && round.awaits(|target| target.is_owner),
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

/// Tombstones are left out of the entries, but the context covers them.
fn reply(versions: &Versions, (acks, required): (u32, u32)) -> GetReply {
    let context = versions.context();
    let entries = versions.iter().filter_map(|version| {
        // A dot cannot be covered alone, so a dotted entry carries the context of the whole read.
        let context = if version.dot.is_some() { &context } else { &version.clock };
        Some(Entry { value: version.value.clone()?, context: context.clone() })
    });
    GetReply { entries: entries.collect(), context, acks, required }
}
