//! Building a run's index, and looking facts up in it.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::{
    Rules, Run,
    index::{Index, KeyIndex, NO_STAMP, Stamp, Stamped},
    writes::Writes,
};
use crate::{
    clock::Clock,
    play::{Request, Transcript},
    script::Script,
    sim::history::{FactId, History, ids},
};

impl<'a> Run<'a> {
    pub fn new(script: &'a Script, transcript: &'a Transcript, history: &'a History) -> Run<'a> {
        let (rules, writes) = (Rules::of(script), Writes::of(script, transcript));
        let (index, excuses) = Default::default();
        let mut run = Run { rules, script, transcript, history, index, writes, excuses };
        run.build_index();
        run
    }

    fn build_index(&mut self) {
        let History { facts, changes, wipes, .. } = self.history;
        let mut index = Index::default();
        for key in self.transcript.0.iter().filter_map(|played| key_of(&played.request)) {
            index.keys.entry(key).or_default();
        }
        for (id, fact) in facts.iter().enumerate() {
            let (of_key, entry) = (index.keys.entry(&fact.key).or_default(), (self.stamp(id), id));
            of_key.facts.push(id);
            of_key.stamped.0.insert(entry);
            of_key.by_value.entry(fact.value.as_ref()).or_default().0.insert(entry);
            if let Some(mark) = fact.mark() {
                of_key.by_mark.entry(mark).or_default().push(id);
            }
            for (actor, counter) in fact.clock.0.iter().filter(|_| fact.dot.is_some()) {
                let rises = of_key.replaced.entry(actor).or_default();
                if rises.last().is_none_or(|(_, highest)| counter > highest) {
                    rises.push((fact.born, *counter));
                }
            }
            if let Some(step) = fact.step {
                index.facts_by_step.entry(self.first_sending(step)).or_default().push(id);
            }
        }
        for (place, change) in changes.iter().enumerate() {
            let of_key = index.keys.entry(&change.key).or_default();
            of_key.changes.entry(change.node).or_default().push((place, change));
            index.steps_with_changes.extend(change.step);
        }
        index.last_wipes = wipes.iter().map(|wipe| (wipe.node, wipe.at)).collect();
        index.taken = self.first_takings(&index.keys);
        self.index = index;
        self.index.kept = self.kept_facts();
    }

    fn first_takings(&self, keys: &BTreeMap<&str, KeyIndex<'a>>) -> Vec<BTreeMap<usize, usize>> {
        let mut taken = vec![BTreeMap::new(); self.history.facts.len()];
        for of_key in keys.values() {
            for (node, changes) in &of_key.changes {
                let mut open = of_key.stamped.clone();
                for (place, change) in changes {
                    for fact in self.strike_accounted(of_key, &mut open, ids(&change.after)) {
                        taken[fact].insert(*node, *place);
                    }
                }
            }
        }
        taken
    }

    /// Takes out of `open`, and returns, every fact that `is_accounted_for` by `held`.
    pub(super) fn strike_accounted(
        &self,
        of_key: &KeyIndex,
        open: &mut Stamped<'a>,
        held: impl Iterator<Item = FactId>,
    ) -> Vec<FactId> {
        let mut struck = Vec::new();
        for newer in held {
            let fact = &self.history.facts[newer];
            let marked = fact.replaced_marks().filter_map(|mark| of_key.by_mark.get(mark));
            let mut found: Vec<FactId> = open.reached_by(&fact.clock, |_| 0).collect();
            found.extend(open.with(self.stamp(newer)).chain(marked.flatten().copied()));
            found.retain(|older| {
                self.is_accounted_for(*older, [newer].into_iter())
                    && open.0.remove(&(self.stamp(*older), *older))
            });
            struck.extend(found);
        }
        struck
    }

    pub(super) fn stamp(&self, id: FactId) -> Stamp<'a> {
        let fact = &self.history.facts[id];
        let incremented = || {
            let writer = self.transcript.of_step(fact.step?)?.node.to_string();
            fact.clock.0.get_key_value(&writer)
        };
        let stamp = fact.dot.as_ref().map(|(actor, counter)| (actor, counter)).or_else(incremented);
        stamp
            .map(|(actor, counter)| (actor.as_str(), *counter))
            .filter(|stamp| stamp.1 > 0)
            .unwrap_or(NO_STAMP)
    }

    /// The facts with this key and value whose clock is `clock`.
    pub(super) fn facts_with_clock(
        &self,
        key: &str,
        value: Option<&Bytes>,
        clock: &Clock,
    ) -> Vec<FactId> {
        let alike = self.index.keys[key].by_value.get(&value).into_iter();
        let candidates =
            alike.flat_map(|alike| alike.reached_by(clock, |actor| clock.counter(actor)));
        candidates.filter(|id| self.history.facts[*id].clock == *clock).collect()
    }
}

fn key_of(request: &Request) -> Option<&str> {
    match request {
        Request::Write { key, .. } | Request::Get { key, .. } | Request::Local { key } => Some(key),
        _ => None,
    }
}
