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
        let own_change =
            || self.history.changes.iter().find(|change| change.step == Some(played.step));
        match (&played.request, &played.reply) {
            (Request::Write { key, value, .. }, Ok(Reply::Written(reply))) => {
                self.check_write(played, key, value, reply)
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
                ensure(own_change().is_none(), "a get changed something", || describe(played))?;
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

    /// The version that an acknowledged write made.
    pub(super) fn fact_of(
        &self,
        key: &str,
        value: &Option<Bytes>,
        reply: &PutReply,
    ) -> Option<FactId> {
        let clock = Clock::from(&reply.context);
        self.history
            .facts
            .iter()
            .position(|fact| (&fact.value, fact.key.as_str(), &fact.clock) == (value, key, &clock))
    }

    fn check_write(
        &self,
        played: &Played,
        key: &str,
        value: &Option<Bytes>,
        reply: &PutReply,
    ) -> Checked {
        let fact = self.fact_of(key, value, reply);
        let has_it = |change: &&Change| {
            fact.is_some_and(|fact| self.is_accounted_for(fact, ids(&change.after)))
        };
        let holders: BTreeSet<usize> =
            self.changes_until(played, key).filter(has_it).map(|change| change.node).collect();
        let acks = reply.acks as usize;
        ensure(
            acks <= holders.len().min(reply.required as usize) && acks > 0,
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
        let mut returned = Vec::new();
        for entry in &reply.entries {
            let clock = Clock::from(&entry.context);
            let fact = facts.iter().position(|fact| {
                fact.value.as_ref() == Some(&entry.value)
                    && fact.key == key
                    && fact.clock == clock
                    && fact.born <= played.ended
            });
            ensure(fact.is_some(), "a read returned a value that nobody wrote", || {
                describe(played)
            })?;
            ensure(clock.at_most(&context), "a read's context does not cover its entries", || {
                describe(played)
            })?;
            returned.extend(fact);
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

        // Whatever else it hears, a node reads its own store.
        let own = self
            .changes_until(played, key)
            .filter(|change| change.node == played.node && change.at < played.began)
            .last();
        let is_wiped_since = |change: &Change| {
            self.history.wipes.iter().any(|(at, node, _)| *node == played.node && *at >= change.at)
        };
        let tombstones = (0..facts.len()).filter(|id| {
            facts[*id].value.is_none()
                && facts[*id].key == key
                && facts[*id].clock.at_most(&context)
        });
        let seen = returned.iter().copied().chain(tombstones);
        let mut held = own
            .filter(|change| !is_wiped_since(change))
            .into_iter()
            .flat_map(|change| ids(&change.after));
        ensure(
            held.all(|fact| self.is_accounted_for(fact, seen.clone())),
            "a read missed what its own node held",
            || describe(played),
        )
    }
}

pub(super) fn describe(played: &Played) -> String {
    format!("`{}` at node {} got {}", played.request, played.node, played.outcome())
}
