//! Ring mode's part in a put and a get: whom to ask, who stamps, and what follows the reply.

use super::Ring;
use crate::{
    Error, Result,
    causality::{NodeId, Stamped, Write},
    node::{
        get::Reading,
        message::{Request, Response},
        metrics::Count,
        quorum::Tally,
        round::{Event, Plan, Round, Target},
    },
    ring::heartbeats::Health,
};

impl Ring {
    /// The sloppy quorum: the first N nodes of the key's list that are believed to be up.
    pub(in crate::node) fn plan(&self, key: &str) -> Result<Plan> {
        self.check_member()?;
        let state = self.state();
        let table = &state.view.table;
        let partition = table.partition_of(key);
        let owners =
            table.owners(partition).map(|peer| Target { peer: peer.clone(), is_owner: true });
        let stand_ins =
            table.stand_ins(partition).map(|peer| Target { peer: peer.clone(), is_owner: false });
        let is_up = |target: &Target| state.heartbeats.health(&target.peer.id) == Health::Alive;
        let (preferred, last_resort) = owners.chain(stand_ins).partition(is_up);
        Ok(Plan {
            preferred,
            last_resort,
            at_once: self.shared.settings.n_value,
            patience: Some(self.patience()),
        })
    }

    /// Returns who stamped the write, and whether that is an owner.
    ///
    /// Owners are preferred because every node that stamps adds an entry to the key's clock. One that
    /// falls silent may still stamp it, and the value is then there twice, as siblings.
    pub(in crate::node) async fn stamp_at_an_owner(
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
        let mut round =
            Round::start(&self.node, plan, *tally, Request::Stamp { key: key.into(), write });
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
pub fn finish_put(mut round: Round) {
    let Some(ring) = round.node.ring() else { return };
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

/// Read repair: waits for the remaining answers, and brings every owner that is behind up to date.
pub fn repair_after_get(mut reading: Reading) {
    let Some(ring) = reading.round.node.ring() else { return };
    ring.clone().spawn(async move {
        while let Some(answer) = reading.round.next_answer().await {
            reading.hear(answer);
        }
        let Request::Read { key } = &reading.round.request else { return };
        let behind = reading.owners.iter().filter(|(_, held)| *held != reading.merged);
        let repairs = behind.map(|(owner, _)| {
            ring.node.metrics.add(Count::ReadRepairs, 1);
            ring.node.call(
                owner,
                Request::Replicate {
                    key: key.clone(),
                    versions: reading.merged.clone(),
                    hint: None,
                },
            )
        });
        futures::future::join_all(repairs).await;
    });
}
