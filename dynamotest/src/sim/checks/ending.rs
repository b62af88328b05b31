//! What must hold once the faults have stopped and the cluster has settled.

use std::collections::{BTreeMap, BTreeSet};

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
        // A node that hands a record over is no longer the one that keeps it.
        let mut kept: BTreeMap<(usize, &str), BTreeSet<FactId>> = BTreeMap::new();
        for change in history.surviving_changes() {
            let facts = kept.entry((change.node, &change.key)).or_default();
            if change.after.is_empty() { facts.clear() } else { facts.extend(ids(&change.after)) }
        }
        // With disks, what a node held is no proof of what it kept. What it held when the faults ended is.
        if self.rules.has_disks {
            kept = history
                .at_end_of_faults
                .iter()
                .enumerate()
                .flat_map(|(node, store)| {
                    store.iter().map(move |(key, held)| ((node, key.as_str()), ids(held).collect()))
                })
                .collect();
        }
        let kept: BTreeSet<FactId> = kept.into_values().flatten().collect();
        let held =
            |key| history.stores.iter().filter_map(move |store| store.get(key)).flat_map(ids);
        let (mut accounted, mut pruned_keys) = (BTreeSet::new(), BTreeSet::new());
        for (&key, of_key) in &self.index.keys {
            accounted.extend(self.strike_accounted(&mut of_key.stamped.clone(), held(key)));
            if of_key.facts.iter().any(|fact| self.is_pruned(*fact)) {
                pruned_keys.insert(key);
            }
        }
        for played in &self.transcript.0 {
            let (Request::Write { key, .. }, Ok(Reply::Written(_))) =
                (&played.request, &played.reply)
            else {
                continue;
            };
            let mut survivors = self.facts_of(played);
            survivors.retain(|fact| history.wipes.is_empty() || kept.contains(fact));
            // Of a put that was stamped twice, only one version was acknowledged.
            let found = survivors.iter().find(|fact| accounted.contains(*fact));
            ensure(
                found.is_some() || survivors.is_empty(),
                "an acknowledged write is lost",
                || describe(played),
            )?;
            if let Some(fact) = found {
                self.check_no_resurrection(*fact, held(key), pruned_keys.contains(key.as_str()))?;
            }
        }
        Ok(())
    }
}
