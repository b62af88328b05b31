//! What must hold once the faults have stopped and the cluster has settled.

use std::collections::BTreeSet;

use super::{Checked, Run, calls::describe, ensure};
use crate::{
    play::{Reply, Request},
    script::quote,
    sim::{
        history::{Holding, ids},
        tally::Event,
    },
};

impl Run<'_> {
    pub fn after_faults(&self) -> Checked {
        let history = self.history;
        history.surveys.iter().try_for_each(|survey| self.check_survey(survey))?;
        let keys: BTreeSet<&String> = history.facts.iter().map(|fact| &fact.key).collect();
        let nothing = Holding::new();
        for key in keys {
            let everyone: Vec<usize> = (0..history.converged.len()).collect();
            let owners = history.owners.get(key).unwrap_or(&everyone);
            let held = |node: usize| history.converged[node].get(key).unwrap_or(&nothing);
            let place = |node| {
                format!(
                    "under {}, of the owners {owners:?}, node {node} holds {}",
                    quote(key),
                    history.show(held(node))
                )
            };
            for node in everyone.iter().copied() {
                if owners.contains(&node) {
                    ensure(
                        ids(held(node)).eq(ids(held(owners[0]))),
                        "the nodes disagree after gossip",
                        || format!("{}, and {}", place(node), history.show(held(owners[0]))),
                    )?;
                } else {
                    ensure(
                        held(node).is_empty(),
                        "a node keeps a key that it does not own",
                        || place(node),
                    )?;
                }
            }
        }
        for (node, store) in history.stores.iter().enumerate() {
            for (fact, pending) in store.values().flatten() {
                ensure(pending.is_empty(), "a version is still pending after gossip", || {
                    format!("node {node} owes {} to {pending:?}", history.facts[*fact])
                })?;
            }
        }
        self.check_nothing_is_lost()
    }

    fn check_nothing_is_lost(&self) -> Checked {
        let history = self.history;
        let accounted = self.accounted_for_by(history.stores.iter().chain([&history.reaped]));
        let preserved = self.preserved_by(history.stores.iter().chain(history.fenced.values()));
        for played in &self.transcript.0 {
            let (Request::Write { key, .. }, Ok(Reply::Written(_))) =
                (&played.request, &played.reply)
            else {
                continue;
            };
            let made = self.facts_of(played);
            if let Some(fact) = made.iter().find(|fact| preserved.contains(*fact)) {
                let held = (0..self.rules.nodes).flat_map(|node| history.held(node, key));
                self.check_no_resurrection(*fact, held)?;
            } else if !made.is_empty() && !made.iter().any(|fact| accounted.contains(fact)) {
                let excuse = self.may_be_lost(played).then_some(Event::WriteWiped);
                ensure(self.is_excused(excuse), "an acknowledged write is lost", || {
                    describe(played)
                })?;
            }
        }
        Ok(())
    }
}
