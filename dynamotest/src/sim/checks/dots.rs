//! What must hold of dotted versions. Together these say that a write is replaced only by a writer
//! who has seen it.

use super::{Checked, Run, calls::describe, ensure};
use crate::{clock::Clock, play::Played, sim::history::FactId};

impl Run<'_> {
    pub(super) fn check_dot(&self, id: FactId, context: &Clock) -> Checked {
        let (earlier, fact) = (&self.history.facts[..id], &self.history.facts[id]);
        let (actor, counter) = fact.dot.clone().unwrap_or_default();
        let mut same_actor = earlier
            .iter()
            .filter(|other| other.key == fact.key)
            .flat_map(|other| &other.dot)
            .filter(|dot| dot.0 == actor);
        ensure(
            counter > 0 && same_actor.all(|dot| dot.1 < counter),
            "a dot was issued twice, or out of order",
            || fact.to_string(),
        )?;
        ensure(fact.clock.at_most(context), "a put covers more than its context", || {
            format!("{fact}, from {context}")
        })
    }

    /// A reply's context may cover only what the reply shows, or what some writer has replaced.
    pub(super) fn check_covers_only_seen(
        &self,
        played: &Played,
        key: &str,
        context: &Clock,
        shown: &[FactId],
    ) -> Checked {
        if !self.rules.is_dotted || !self.rules.has_honest_contexts {
            return Ok(());
        }
        let facts = &self.history.facts;
        let of_key = || (0..facts.len()).filter(|id| facts[*id].key == key);
        let mut replaced = Clock::default();
        for context in of_key()
            .filter(|id| facts[*id].born <= played.ended)
            .filter_map(|id| self.context_of(id))
        {
            replaced.absorb(&context);
        }
        let unseen = of_key().find(|id| {
            facts[*id].is_covered_by(context)
                && !facts[*id].is_covered_by(&replaced)
                && !shown.contains(id)
        });
        ensure(unseen.is_none(), "a context covers a write that nobody has seen", || {
            format!("{}, which covers {}", describe(played), facts[unseen.unwrap_or(0)])
        })
    }

    pub fn is_pruned(&self, id: FactId) -> bool {
        self.rules.is_dotted
            && self.context_of(id).is_some_and(|context| context != self.history.facts[id].clock)
    }

    /// Nothing that a surviving write has replaced is there in the end, unless a clock was pruned.
    pub(super) fn check_no_resurrection(
        &self,
        write: FactId,
        mut held: impl Iterator<Item = FactId>,
    ) -> Checked {
        let facts = &self.history.facts;
        let returned = held.find(|fact| self.replaces(write, *fact));
        let is_excused = || {
            (0..facts.len()).any(|id| facts[id].key == facts[write].key && self.is_pruned(id))
                || !self.rules.has_honest_contexts
        };
        ensure(returned.is_none() || is_excused(), "a replaced version has come back", || {
            format!("{}, despite {}", facts[returned.unwrap_or(0)], facts[write])
        })
    }
}
