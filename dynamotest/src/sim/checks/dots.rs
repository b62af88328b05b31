//! What must hold of dotted versions. Together these say that a write is replaced only by a writer
//! who has seen it.

use super::{Checked, Run, calls::describe, ensure};
use crate::{clock::Clock, play::Played, sim::history::FactId};

impl Run<'_> {
    /// `previous` is the counter of the same actor's last dot for this key, or 0.
    pub(super) fn check_dot(&self, id: FactId, context: &Clock, previous: u64) -> Checked {
        let fact = &self.history.facts[id];
        ensure(
            fact.dot.as_ref().is_some_and(|(_, counter)| *counter > previous),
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
        is_shown: impl Fn(FactId) -> bool,
    ) -> Checked {
        if !self.rules.is_dotted || !self.rules.has_honest_contexts {
            return Ok(());
        }
        let (facts, of_key) = (&self.history.facts, &self.index.keys[key]);
        let unreplaced = |actor: &str| of_key.replaced_until(actor, played.ended).saturating_add(1);
        let unseen =
            of_key.stamped.reached_by(context, unreplaced).filter(|id| !is_shown(*id)).min();
        ensure(unseen.is_none(), "a context covers a write that nobody has seen", || {
            format!("{}, which covers {}", describe(played), facts[unseen.unwrap_or(0)])
        })
    }

    pub fn is_pruned(&self, id: FactId) -> bool {
        self.rules.is_dotted
            && self.context_of(id).is_some_and(|context| context != self.history.facts[id].clock)
    }

    /// Nothing that a surviving write has replaced is there in the end.
    pub(super) fn check_no_resurrection(
        &self,
        write: FactId,
        mut held: impl Iterator<Item = FactId>,
    ) -> Checked {
        let facts = &self.history.facts;
        let returned = held.find(|fact| self.replaces(write, *fact));
        ensure(
            returned.is_none() || !self.rules.has_honest_contexts,
            "a replaced version has come back",
            || format!("{}, despite {}", facts[returned.unwrap_or(0)], facts[write]),
        )
    }
}
