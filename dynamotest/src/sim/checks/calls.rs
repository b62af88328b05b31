//! What must hold of every reply.

use std::collections::BTreeSet;

use mydynamo::{Error, GetReply, PutReply};

use super::{Checked, Run, ensure};
use crate::{
    clock::Clock,
    play::{Played, Reply, Request},
    sim::history::{Change, Fact, FactId, ids},
};

impl Run<'_> {
    pub(super) fn check_call(&self, played: &Played) -> Checked {
        let own_change =
            || self.history.changes.iter().find(|change| change.step == Some(played.step));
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
                ensure(own_change().is_none(), "a refused put changed something", || {
                    describe(played)
                })?;
                let (context, node) = (Clock::from(context), played.node.to_string());
                let held =
                    self.changes_until(played, key).filter(|change| change.node == played.node);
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
                ensure(
                    self.rules.is_ring || own_change().is_none(),
                    "a get changed something",
                    || describe(played),
                )?;
                self.check_read(played, key, reply)
            }
            _ => Ok(()),
        }
    }

    fn changes_until<'a>(
        &'a self,
        played: &'a Played,
        key: &'a str,
    ) -> impl Iterator<Item = &'a Change> {
        self.history
            .changes
            .iter()
            .take_while(|change| change.at <= played.ended)
            .filter(move |change| change.key == key)
    }

    /// The versions that a write made. In a ring it may have been stamped more than once.
    pub(super) fn facts_of(&self, played: &Played) -> impl Iterator<Item = FactId> + Clone {
        let facts = &self.history.facts;
        let is_made = move |fact: &Fact| match (&played.request, &played.reply) {
            // A node that has lost its store can make the very same version again.
            (Request::Write { key, value, .. }, Ok(Reply::Written(reply)))
                if !self.rules.is_dotted =>
            {
                (&fact.key, &fact.value) == (key, value)
                    && fact.clock == Clock::from(&reply.context)
            }
            _ => fact.step == Some(played.step),
        };
        (0..facts.len()).filter(move |id| is_made(&facts[*id]))
    }

    fn check_write(&self, played: &Played, key: &str, reply: &PutReply) -> Checked {
        let made: Vec<FactId> = self.facts_of(played).collect();
        self.check_covers_only_seen(played, key, &(&reply.context).into(), &made)?;
        let has_it = |change: &&Change| {
            made.iter().any(|fact| self.is_accounted_for(*fact, ids(&change.after)))
        };
        let holders: BTreeSet<usize> =
            self.changes_until(played, key).filter(has_it).map(|change| change.node).collect();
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
        let (mut returned, mut perhaps) = (Vec::new(), Vec::new());
        for entry in &reply.entries {
            let clock = Clock::from(&entry.context);
            let fits = |id: &FactId| {
                let fact = &facts[*id];
                let has_clock = if self.rules.is_dotted {
                    fact.is_covered_by(&clock)
                } else {
                    fact.clock == clock
                };
                fact.value.as_ref() == Some(&entry.value)
                    && fact.key == key
                    && fact.born <= played.ended
                    && has_clock
            };
            ensure(
                (0..facts.len()).any(|id| fits(&id)),
                "a read returned a value that nobody wrote",
                || describe(played),
            )?;
            ensure(clock.at_most(&context), "a read's context does not cover its entries", || {
                describe(played)
            })?;
            let candidates: Vec<FactId> = (0..facts.len()).filter(fits).collect();
            // A dotted entry does not say which it is of several writes with the same bytes.
            if self.rules.is_dotted && candidates.len() > 1 {
                perhaps.extend(candidates)
            } else {
                returned.extend(candidates)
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

        let tombstones = (0..facts.len()).filter(|id| {
            facts[*id].value.is_none()
                && facts[*id].key == key
                && facts[*id].is_covered_by(&context)
        });
        let seen: Vec<FactId> = returned.into_iter().chain(perhaps).chain(tombstones).collect();
        self.check_covers_only_seen(played, key, &context, &seen)?;

        // In course mode a node reads its own store, whatever else it hears.
        let own = self
            .changes_until(played, key)
            .filter(|change| change.node == played.node && change.at < played.began)
            .last();
        let is_wiped_since = |change: &Change| {
            self.history.wipes.iter().any(|(at, node, _)| *node == played.node && *at >= change.at)
        };
        let mut held = own
            .filter(|change| {
                !self.rules.is_ring && !self.rules.has_disks && !is_wiped_since(change)
            })
            .into_iter()
            .flat_map(|change| ids(&change.after));
        ensure(
            held.all(|fact| self.is_accounted_for(fact, seen.iter().copied())),
            "a read missed what its own node held",
            || describe(played),
        )
    }
}

pub(super) fn describe(played: &Played) -> String {
    format!("`{}` at node {} got {}", played.request, played.node, played.outcome())
}
