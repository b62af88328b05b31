//! What must hold of every change to a store.

use super::{Checked, Run, ensure};
use crate::{
    clock::Clock,
    script::quote,
    sim::history::{Change, FactId, ids},
};

impl Run<'_> {
    pub(super) fn check_stores(&self) -> Checked {
        let mut known_facts = 0;
        for (now, change) in self.history.changes.iter().enumerate() {
            let Change { node, before, after, .. } = change;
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
                let has_descendant = ids(after).any(|other| self.is_needless_beside(other, fact));
                ensure(
                    !has_descendant,
                    "a store holds a version together with its ancestor",
                    place,
                )?;
            }
            // In any incarnation of the peer.
            let has_taken = |peer: usize, fact: FactId| {
                self.index.taken[fact].get(&peer).is_some_and(|change| *change < now)
            };
            if self.history.reapings.contains(&now) {
                let is_due = |fact: FactId| {
                    let fact = &self.history.facts[fact];
                    fact.is_window()
                        || fact.value.is_none()
                            && self
                                .rules
                                .tombstone_lifetime
                                .is_some_and(|lifetime| change.at >= fact.born + lifetime)
                };
                ensure(
                    ids(before).all(is_due),
                    "an owner dropped something other than an old tombstone",
                    place,
                )?;
            } else if self.rules.is_ring && after.is_empty() {
                let is_safe = |fact| {
                    (0..self.rules.nodes)
                        .filter(|peer| peer != node && has_taken(*peer, fact))
                        .count()
                        >= self.rules.replicas
                };
                ensure(
                    ids(before).all(is_safe),
                    "a node dropped a record before N others had it",
                    place,
                )?;
            } else {
                let keeps_all = ids(before).all(|fact| self.is_accounted_for(fact, ids(after)));
                ensure(keeps_all, "a store dropped a version that nothing replaces", place)?;
            }

            // When members change, a hint may be passed on to another owner.
            for (fact, pending) in after.iter().filter(|_| self.rules.has_fixed_members) {
                // In course mode, a version that is new here is owed to everyone.
                let facts = &self.history.facts;
                let is_same = |old: FactId| old == *fact || facts[old].is_twin_of(&facts[*fact]);
                let earlier = before.iter().find(|(earlier, _)| is_same(*earlier));
                let was_pending = |peer: &usize| {
                    earlier.map_or(!self.rules.is_ring, |(_, pending)| pending.contains(peer))
                };
                for peer in (0..self.rules.nodes)
                    .filter(|peer| peer != node && was_pending(peer) && !pending.contains(peer))
                {
                    ensure(
                        has_taken(peer, *fact),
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
        let place = || format!("{fact} under {} at node {}", quote(&fact.key), change.node);
        if fact.is_window() {
            return Ok(());
        }
        let context = self.context_of(id);
        ensure(context.is_some(), "a store holds a version that nobody wrote", place)?;
        let Some(context) = context.filter(|_| !self.rules.is_dotted) else { return Ok(()) };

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
