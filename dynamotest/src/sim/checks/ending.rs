//! What must hold once the faults have stopped and the cluster has settled.

use std::collections::BTreeSet;

use super::{Checked, Run, calls::describe, ensure};
use crate::{
    play::{Reply, Request},
    script::quote,
    sim::history::{FactId, Holding, ids},
};

impl Run<'_> {
    pub fn after_faults(&self) -> Checked {
        let history = self.history;
        let keys: BTreeSet<&String> = history.facts.iter().map(|fact| &fact.key).collect();
        let nothing = Holding::new();
        for key in keys {
            let first = history.converged[0].get(key).unwrap_or(&nothing);
            for (node, store) in history.converged.iter().enumerate() {
                let held = store.get(key).unwrap_or(&nothing);
                ensure(ids(held).eq(ids(first)), "the nodes disagree after gossip", || {
                    format!(
                        "under {}, node 0 holds {} and node {node} holds {}",
                        quote(key),
                        history.show(first),
                        history.show(held)
                    )
                })?;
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
        let survivors: BTreeSet<FactId> =
            self.history.surviving_changes().flat_map(|change| ids(&change.after)).collect();
        for played in &self.transcript.0 {
            if let (Request::Write { key, value, .. }, Ok(Reply::Written(reply))) =
                (&played.request, &played.reply)
                && let Some(fact) =
                    self.fact_of(key, value, reply).filter(|fact| survivors.contains(fact))
            {
                let held =
                    self.history.stores.iter().filter_map(|store| store.get(key)).flat_map(ids);
                ensure(self.is_accounted_for(fact, held), "an acknowledged write is lost", || {
                    describe(played)
                })?;
            }
        }
        Ok(())
    }
}
