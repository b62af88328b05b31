//! What must hold of every change to a store.

use std::collections::{BTreeMap, BTreeSet};

use super::{Checked, Run, ensure};
use crate::{
    clock::Clock,
    play::Request,
    script::quote,
    sim::history::{Change, FactId, ids},
};

impl Run<'_> {
    pub(super) fn check_stores(&self) -> Checked {
        // By node and key, in any life of the node.
        let mut ever_held: BTreeMap<(usize, &str), BTreeSet<FactId>> = BTreeMap::new();
        let mut known_facts = 0;
        for change in &self.history.changes {
            let Change { node, key, before, after, .. } = change;
            let place = || {
                format!(
                    "node {node} went from {} to {}",
                    self.history.show(before),
                    self.history.show(after)
                )
            };
            for fact in ids(after) {
                if fact >= known_facts {
                    known_facts = fact + 1;
                    self.check_birth(fact, change)?;
                }
                let has_descendant = ids(after).any(|other| self.replaces(other, fact));
                ensure(
                    !has_descendant,
                    "a store holds a version together with its ancestor",
                    place,
                )?;
            }
            let keeps_all = ids(before).all(|fact| self.is_accounted_for(fact, ids(after)));
            ensure(keeps_all, "a store dropped a version that nothing replaces", place)?;
            ever_held.entry((*node, key)).or_default().extend(ids(after));

            for (fact, pending) in after {
                // A version that is new here is owed to everyone.
                let earlier = before.iter().find(|(earlier, _)| earlier == fact);
                let was_pending =
                    |peer: &usize| earlier.is_none_or(|(_, pending)| pending.contains(peer));
                for peer in (0..self.rules.nodes)
                    .filter(|peer| was_pending(peer) && !pending.contains(peer))
                {
                    let taken = ever_held.get(&(peer, key)).into_iter().flatten().copied();
                    ensure(
                        self.is_accounted_for(*fact, taken),
                        "a node left a pending list without taking the version",
                        || {
                            format!(
                                "node {node} no longer owes {} to node {peer}",
                                self.history.facts[*fact]
                            )
                        },
                    )?;
                }
            }
        }
        Ok(())
    }

    /// A version's first appearance must be the stamping of a write that was not stale.
    fn check_birth(&self, id: FactId, change: &Change) -> Checked {
        let fact = &self.history.facts[id];
        let played = fact.step.and_then(|step| self.transcript.of_step(step));
        let context = played.and_then(|played| match &played.request {
            Request::Write { key, value, context, .. }
                if (key, value, played.node) == (&fact.key, &fact.value, change.node) =>
            {
                Some(context)
            }
            _ => None,
        });
        let place = || format!("{fact} under {} at node {}", quote(&fact.key), change.node);
        ensure(context.is_some(), "a store holds a version that nobody wrote", place)?;
        let context = context.map(Clock::from).unwrap_or_default();

        let (me, mut base) = (change.node.to_string(), context.clone());
        for stored in ids(&change.before).map(|id| &self.history.facts[id]) {
            if stored.value.is_none() && context.before(&stored.clock) {
                base.absorb(&stored.clock);
            }
            ensure(
                stored.value.is_none() || !self.is_stale(&context, &me, &stored.clock),
                "a stale put was taken",
                || format!("{}, with the context {context}, beside {stored}", place()),
            )?;
        }
        ensure(fact.clock == base.incremented(&me), "a put got the wrong clock", || {
            format!("{}, from {context}", place())
        })
    }

    pub(super) fn is_stale(&self, context: &Clock, node: &str, stored: &Clock) -> bool {
        if self.rules.is_lenient {
            context.incremented(node).at_most(stored)
        } else {
            context.before(stored)
        }
    }
}
