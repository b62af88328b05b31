//! When a client is owed an answer.

use mydynamo::{Error, Quorum};

use super::{Checked, Run, calls::describe, ensure};
use crate::{
    play::{Played, Request},
    script::quote,
    sim::{
        history::{Setback, Survey},
        tally::Event,
    },
};

/// The documented limits on the values of one key.
const MOST_SIBLINGS: usize = 100;
const MOST_SIBLING_BYTES: usize = 16 << 20;

impl Run<'_> {
    pub(super) fn check_answers(&self) -> Checked {
        self.history.setbacks.iter().try_for_each(|setback| self.check_setback(setback))?;
        self.transcript.0.iter().try_for_each(|played| self.check_room(played))
    }

    fn check_setback(&self, setback: &Setback) -> Checked {
        let Setback { step, node, outcome, working, owners, full_owners } = setback;
        let Some(played @ Played { request, .. }) = self.transcript.of_step(*step) else {
            return Ok(());
        };
        // In course mode every call goes through the node's own store.
        if !self.rules.is_ring && !working.contains(node) {
            return Ok(());
        }
        let place = || {
            let outcome = outcome.as_deref().unwrap_or("no reply");
            format!("`{request}` at node {node} got {outcome}, while nodes {working:?} were well")
        };
        ensure(outcome.is_some(), "a call never ended", place)?;

        let setup = &self.script.setup;
        let or = |quorum: Option<Quorum>, default| quorum.map_or(default, |_| self.count(quorum));
        // While members change, the nodes need not agree on who the owners are.
        let is_excused = || {
            let is_in_unrest = self.has_met_unrest(played) || self.has_outwaited_changes(played);
            self.is_excused(is_in_unrest.then_some(Event::ShortInUnrest))
        };
        let has = |owners: &[usize], needed| needed == 0 || owners.len() >= needed && !is_excused();
        let readers = if self.rules.is_ring { full_owners } else { working };
        match request {
            Request::Write { quorums, reads_first, .. } => {
                let is_owed = working.len() >= or(quorums.w, setup.w)
                    && has(owners, self.count(quorums.pw))
                    && (!reads_first || has(readers, setup.r));
                ensure(!is_owed, "a put fell short though W working nodes were in reach", place)
            }
            Request::Get { quorums, .. } => {
                let is_owed = has(readers, or(quorums.r, setup.r).max(self.count(quorums.pr)));
                ensure(!is_owed, "a get fell short though R owners were in reach", place)
            }
            _ => Ok(()),
        }
    }

    /// Only values count as siblings. A client can neither see nor resolve anything else.
    fn check_room(&self, put: &Played) -> Checked {
        let (Request::Write { key, value, .. }, Err(Error::TooLarge(cause))) =
            (&put.request, &put.reply)
        else {
            return Ok(());
        };
        let values = self.writes.keys.get(key.as_str()).into_iter().flat_map(|of| &of.values);
        let sizes: Vec<usize> = values
            .flat_map(|(bytes, value)| value.puts.iter().map(move |put| (bytes.len(), put.began)))
            .filter_map(|(size, began)| (began <= put.ended).then_some(size))
            .collect();
        let bytes = sizes.iter().sum::<usize>() + value.as_ref().map_or(0, |value| value.len());
        ensure(
            !cause.contains("siblings")
                || sizes.len() >= MOST_SIBLINGS
                || bytes > MOST_SIBLING_BYTES,
            "a write was refused for siblings, though the key has few values",
            || format!("{}, after {} puts", describe(put), sizes.len()),
        )
    }

    pub(super) fn check_last_answers(&self, survey: &Survey) -> Checked {
        let is_owed = |full_owners| {
            survey.dead.is_empty()
                || !self.rules.is_ring
                || self.rules.has_fixed_members && full_owners >= self.script.setup.r
        };
        for reads in &survey.reads {
            let get = is_owed(reads.full_owners).then_some(&reads.get);
            for (node, reply) in reads.at_owners.iter().chain(get) {
                ensure(reply.is_ok(), "a read fails though R owners are up", || {
                    format!("{}, {} at node {node}: {reply:?}", survey.moment(), quote(&reads.key))
                })?;
            }
        }
        match &survey.listing {
            Some(Ok(listed)) => survey.reads.iter().try_for_each(|reads| {
                let Some((_, Ok(held))) = reads.at_owners.first() else { return Ok(()) };
                ensure(
                    listed.contains(&reads.key) != held.entries.is_empty(),
                    "the list of keys disagrees with the reads",
                    || format!("{}, about {}: {listed:?}", survey.moment(), quote(&reads.key)),
                )
            }),
            Some(Err(error)) => ensure(
                !is_owed(survey.fewest_full_owners),
                "the keys are not listed though R owners of each are up",
                || format!("{}: {error}", survey.moment()),
            ),
            None => Ok(()),
        }
    }
}
