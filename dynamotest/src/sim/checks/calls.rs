//! What must hold of every reply.

use std::collections::BTreeSet;

use bytes::Bytes;
use mydynamo::{Error, GetReply, PutReply};

use super::{Checked, Run, ensure};
use crate::{
    clock::Clock,
    play::{Played, Reply, Request},
    sim::history::{Change, FactId, ids},
};

impl Run<'_> {
    pub(super) fn check_call(&self, played: &Played) -> Checked {
        let has_changed = match played.request {
            // Its read may repair other nodes.
            Request::Write { reads_first: true, .. } => {
                let made = self.facts_of_step(played.step).iter();
                made.map(|id| self.history.facts[*id].step).any(|step| step == Some(played.step))
            }
            _ => self.index.steps_with_changes.contains(&played.step),
        };
        match (&played.request, &played.reply) {
            (Request::Write { key, .. }, Ok(Reply::Written(reply))) => {
                self.check_write(played, key, reply)
            }
            (
                Request::Write { key, context, .. },
                Err(
                    error @ (Error::Stale
                    | Error::Crashed
                    | Error::Invalid(_)
                    | Error::TooLarge(_)
                    | Error::Overloaded),
                ),
            ) => {
                ensure(!has_changed, "a refused put changed something", || describe(played))?;
                let (context, node) = (Clock::from(context), played.node.to_string());
                let held = self.own_changes(played, key);
                let mut held =
                    held.flat_map(|change| ids(&change.after)).map(|id| &self.history.facts[id]);
                let has_reason = *error != Error::Stale
                    || held.any(|held| {
                        held.value.is_some() && self.is_stale(&context, &node, &held.clock)
                    });
                ensure(has_reason, "a put was called stale for no reason", || describe(played))
            }
            (Request::Get { key, .. } | Request::Local { key }, Ok(Reply::Read(reply))) => {
                // In a ring, it repairs.
                ensure(self.rules.is_ring || !has_changed, "a get changed something", || {
                    describe(played)
                })?;
                self.check_read(played, key, reply)
            }
            _ => Ok(()),
        }
    }

    /// The key's changes at the called node until the call ended, the latest first.
    fn own_changes(&self, played: &Played, key: &str) -> impl Iterator<Item = &Change> {
        self.index.keys[key].changes_until(played.node, played.ended)
    }

    /// The versions that a write made. One that was sent again may have made several.
    pub(super) fn facts_of(&self, played: &Played) -> Vec<FactId> {
        match (&played.request, &played.reply) {
            // A node that has lost its store can make the very same version again.
            (Request::Write { key, value, .. }, Ok(Reply::Written(reply)))
                if !self.rules.is_dotted =>
            {
                self.facts_with_clock(key, value.as_ref(), &Clock::from(&reply.context))
            }
            _ => self.facts_of_step(played.step).to_vec(),
        }
    }

    fn check_write(&self, played: &Played, key: &str, reply: &PutReply) -> Checked {
        let made = self.facts_of(played);
        self.check_covers_only_seen(played, key, &(&reply.context).into(), |id| {
            made.contains(&id)
        })?;
        let holders: BTreeSet<usize> = made
            .iter()
            .flat_map(|fact| &self.index.taken[*fact])
            .filter(|(_, change)| self.history.changes[**change].at <= played.ended)
            .map(|(node, _)| *node)
            .collect();
        let acks = reply.acks as usize;
        ensure(
            acks <= holders.len()
                && if self.rules.is_ring {
                    reply.acks >= reply.required
                } else {
                    (1..=reply.required).contains(&reply.acks)
                },
            "a put's reply counts the wrong copies",
            || {
                format!(
                    "{} with {acks} of {} copies, and nodes {holders:?} have had it",
                    describe(played),
                    reply.required
                )
            },
        )
    }

    fn check_read(&self, played: &Played, key: &str, reply: &GetReply) -> Checked {
        let (facts, context) = (&self.history.facts, Clock::from(&reply.context));
        let of_key = &self.index.keys[key];
        let entries: Vec<(&Bytes, Clock)> =
            reply.entries.iter().map(|entry| (&entry.value, Clock::from(&entry.context))).collect();
        let fits = |id: FactId, (value, clock): &(&Bytes, Clock)| {
            let fact = &facts[id];
            fact.value.as_ref() == Some(value)
                && fact.born <= played.ended
                && if self.rules.is_dotted {
                    fact.is_covered_by(clock)
                } else {
                    fact.clock == *clock
                }
        };
        let mut returned = Vec::new();
        for entry @ (value, clock) in &entries {
            let lowest = |actor: &str| if self.rules.is_dotted { 0 } else { clock.counter(actor) };
            let alike = of_key.by_value.get(&Some(*value)).into_iter();
            let mut candidates = alike
                .flat_map(|alike| alike.reached_by(clock, lowest))
                .filter(|id| fits(*id, entry));
            let first = candidates.next();
            ensure(first.is_some(), "a read returned a value that nobody wrote", || {
                describe(played)
            })?;
            ensure(clock.at_most(&context), "a read's context does not cover its entries", || {
                describe(played)
            })?;
            if !self.rules.is_dotted {
                returned.extend(first.into_iter().chain(candidates));
            } else if candidates.next().is_none() {
                // A dotted entry does not say which it is of several writes with the same bytes.
                returned.extend(first);
            }
        }
        let is_tidy = |(index, fact): (usize, &FactId)| {
            !returned[..index].contains(fact)
                && !returned.iter().any(|other| self.replaces(*other, *fact))
        };
        ensure(
            returned.iter().enumerate().all(is_tidy),
            "a read returned a version twice, or with its ancestor",
            || describe(played),
        )?;

        let is_seen = |id: FactId| match facts[id].value {
            Some(_) => entries.iter().any(|entry| fits(id, entry)),
            None => facts[id].is_covered_by(&context),
        };
        self.check_covers_only_seen(played, key, &context, is_seen)?;
        // What a read has seen is mostly among the last that was written before it.
        let born_by_then = of_key.facts.partition_point(|id| facts[*id].born <= played.ended);
        let (earlier, later) = of_key.facts.split_at(born_by_then);
        // A dotted read may have met a version only as a tombstone that no store has held.
        let is_met = |id: FactId| {
            if self.rules.is_dotted { facts[id].is_covered_by(&context) } else { is_seen(id) }
        };
        let seen = earlier.iter().rev().chain(later).copied().filter(|id| is_met(*id));

        // In course mode a node reads its own store, whatever else it hears.
        let own = self.own_changes(played, key).find(|change| change.at < played.began);
        let is_wiped_since = |change: &Change| {
            self.index.last_wipes.get(&played.node).is_some_and(|at| *at >= change.at)
        };
        let mut held = own
            .filter(|change| {
                !self.rules.is_ring && !self.rules.has_disks && !is_wiped_since(change)
            })
            .into_iter()
            .flat_map(|change| ids(&change.after));
        ensure(
            held.all(|fact| is_seen(fact) || self.is_accounted_for(fact, seen.clone())),
            "a read missed what its own node held",
            || describe(played),
        )
    }
}

pub(super) fn describe(played: &Played) -> String {
    format!("`{}` at node {} got {}", played.request, played.node, played.outcome())
}
