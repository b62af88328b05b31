//! What must hold of dotted versions. Together these say that a write is replaced only by a writer
//! who has seen it.

use std::collections::BTreeMap;

use super::{Checked, Run, calls::describe, ensure};
use crate::{
    clock::Clock,
    play::{Played, Request},
    sim::history::{Fact, FactId, mark_in},
};

impl Run<'_> {
    pub(super) fn check_dots(&self) -> Checked {
        // By key, all that the versions so far have replaced or deleted.
        let mut ended: BTreeMap<&str, Clock> = BTreeMap::new();
        for (id, fact) in self.history.facts.iter().enumerate().filter(|(_, it)| !it.is_window()) {
            let is_alike = |other: &Fact| {
                other.is_twin_of(fact) && (other.value.is_none() || fact.value.is_none())
            };
            let namesakes = self.index.keys[fact.key.as_str()].stamped.with(self.stamp(id));
            let is_new = namesakes
                .filter(|other| *other != id)
                .all(|other| is_alike(&self.history.facts[other]));
            ensure(fact.dot.is_some() && is_new, "a dot was issued twice", || fact.to_string())?;

            let ended = ended.entry(&fact.key).or_default();
            self.check_clock(id, ended)?;
            ended.absorb(&fact.clock);
            ended.absorb(&Clock(
                fact.dot.iter().filter(|_| fact.value.is_none()).cloned().collect(),
            ));
        }
        Ok(())
    }

    /// Beyond its writer's context, a clock may cover only what has `ended` anyway, and other
    /// attempts of the writes in that context.
    fn check_clock(&self, id: FactId, ended: &Clock) -> Checked {
        let (facts, fact) = (&self.history.facts, &self.history.facts[id]);
        let write = fact.step.and_then(|step| self.transcript.of_step(step));
        let Some(Request::Write { context, reads_first: false, .. }) = write.map(|w| &w.request)
        else {
            return Ok(());
        };
        let is_seen = |mark| context.iter().any(|(entry, _)| mark_in(entry) == Some(mark));
        let is_allowed = |(actor, counter): (&String, &u64)| {
            let mut attempts = self.index.keys[fact.key.as_str()].stamped.with((actor, *counter));
            *counter <= context.get(actor).max(ended.counter(actor))
                || mark_in(actor).is_some()
                || attempts.any(|attempt| facts[attempt].mark().is_some_and(is_seen))
        };
        ensure(fact.clock.0.iter().all(is_allowed), "a put covers more than its context", || {
            format!("{fact}, from {context:?}")
        })
    }

    /// A reply's context may cover only what the reply shows, or what some writer has replaced.
    pub(super) fn check_covers_only_seen(
        &self,
        played: &Played,
        key: &str,
        context: &Clock,
        is_shown: impl Fn(FactId) -> bool,
    ) -> Checked {
        if !self.rules.is_dotted || !self.rules.has_honest_contexts {
            return Ok(());
        }
        let (facts, of_key) = (&self.history.facts, &self.index.keys[key]);
        let unreplaced = |actor: &str| of_key.replaced_until(actor, played.ended).saturating_add(1);
        // Another attempt of a write that is replaced has a dot that no clock need cover.
        let is_replaced = |id: FactId| {
            let mut earlier =
                of_key.facts.iter().filter(|newer| facts[**newer].born <= played.ended);
            earlier.any(|newer| self.replaces(*newer, id))
        };
        let covered = of_key.stamped.reached_by(context, unreplaced);
        let unseen = covered.filter(|id| !is_shown(*id) && !is_replaced(*id)).min();
        ensure(unseen.is_none(), "a context covers a write that nobody has seen", || {
            format!("{}, which covers {}", describe(played), facts[unseen.unwrap_or(0)])
        })
    }

    /// A dotted version that is replaced may stay as a tombstone, while the newer clock lacks a
    /// part of its own.
    pub(super) fn is_needless_beside(&self, newer: FactId, older: FactId) -> bool {
        let fact = &self.history.facts[older];
        self.replaces(newer, older)
            && (fact.value.is_some() || fact.clock.at_most(&self.history.facts[newer].clock))
    }

    /// Nothing that a surviving write has replaced is there in the end.
    pub(super) fn check_no_resurrection(
        &self,
        write: FactId,
        mut held: impl Iterator<Item = FactId>,
    ) -> Checked {
        let facts = &self.history.facts;
        let returned = held.find(|fact| self.is_needless_beside(write, *fact));
        ensure(
            returned.is_none() || !self.rules.has_honest_contexts,
            "a replaced version has come back",
            || format!("{}, despite {}", facts[returned.unwrap_or(0)], facts[write]),
        )
    }
}
