//! What must hold of a run. None of this calls the node's own logic.

mod calls;
mod dots;
mod ending;
mod index;
mod ring;
mod stores;
#[cfg(test)]
mod tests;

use std::fmt;

use super::history::{FactId, History};
use crate::{
    clock::Clock,
    play::{Request, Transcript},
    script::{Action, Context, Script},
};
use index::Index;

#[derive(Clone, Debug, PartialEq)]
pub struct Objection {
    /// The same words for every breach of one rule.
    pub rule: &'static str,
    pub detail: String,
}

impl Objection {
    pub fn new(rule: &'static str, detail: String) -> Objection {
        Objection { rule, detail }
    }
}

impl fmt::Display for Objection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:\n  {}", self.rule, self.detail)
    }
}

type Checked = Result<(), Objection>;

fn ensure(holds: bool, rule: &'static str, detail: impl FnOnce() -> String) -> Checked {
    if holds { Ok(()) } else { Err(Objection::new(rule, detail())) }
}

#[derive(Clone, Copy, Debug)]
pub struct Rules {
    pub is_lenient: bool,
    pub is_dotted: bool,
    pub is_ring: bool,
    /// With disks, a store may hold what is not committed yet, and lose it again.
    pub has_disks: bool,
    pub nodes: usize,
    /// The nodes that a key belongs on.
    pub replicas: usize,
    /// Whether no step changes a ring's members.
    pub has_fixed_members: bool,
    /// Whether every context comes from a reply. One that is made up can cover anything.
    pub has_honest_contexts: bool,
}

impl Rules {
    pub fn of(script: &Script) -> Rules {
        let (setup, is_ring) = (&script.setup, script.setup.is_ring());
        let n_value = setup.key("n_value").or(setup.key("n")).and_then(|n| n.parse().ok());
        let changes_members =
            script.calls().any(|call| matches!(call.action, Action::Leave | Action::Remove { .. }));
        Rules {
            is_lenient: setup.key("versioning") == Some("vector_lenient"),
            is_dotted: is_ring || setup.key("versioning") == Some("dotted"),
            is_ring,
            has_disks: setup.sync.is_some(),
            nodes: script.node_count(),
            replicas: if is_ring { n_value.unwrap_or(setup.nodes.min(3)) } else { setup.nodes },
            has_fixed_members: !changes_members && script.node_count() == setup.nodes,
            has_honest_contexts: !script.calls().any(|call| {
                matches!(call.action, Action::Write { context: Context::Given(_), .. })
            }),
        }
    }
}

pub struct Run<'a> {
    pub rules: Rules,
    pub transcript: &'a Transcript,
    pub history: &'a History,
    index: Index<'a>,
}

impl<'a> Run<'a> {
    pub fn new(rules: Rules, transcript: &'a Transcript, history: &'a History) -> Run<'a> {
        let mut run = Run { rules, transcript, history, index: Index::default() };
        run.build_index();
        run
    }

    /// The versions that first appeared while this step was being served.
    pub fn facts_of_step(&self, step: usize) -> &[FactId] {
        self.index.facts_by_step.get(&step).map_or(&[], Vec::as_slice)
    }

    pub fn during_faults(&self) -> Checked {
        let crashed = self.history.answered_while_crashed;
        ensure(crashed.is_none(), "a crashed node served a peer", || {
            format!("node {}", crashed.unwrap_or(0))
        })?;
        self.check_stores()?;
        self.transcript.0.iter().try_for_each(|played| self.check_call(played))?;
        if self.rules.is_ring { self.check_quorums() } else { Ok(()) }
    }

    /// Whether `newer` makes `older` unnecessary.
    fn replaces(&self, newer: FactId, older: FactId) -> bool {
        let (newer, older) = (&self.history.facts[newer], &self.history.facts[older]);
        older.is_covered_by(&newer.clock) && (older.dot.is_some() || older.clock != newer.clock)
    }

    /// Whether `fact`, or something that replaces it, is among `others`. Pruning can cut the line
    /// from a version to its descendants, and so it is followed step by step.
    fn is_accounted_for(&self, fact: FactId, others: impl Iterator<Item = FactId> + Clone) -> bool {
        let mut line = Vec::new();
        let of_key = &self.index.keys[self.history.facts[fact].key.as_str()].facts;
        for &later in &of_key[of_key.partition_point(|id| *id < fact)..] {
            let descends = |older: &FactId| self.replaces(later, *older);
            if later == fact || self.rules.is_dotted && line.iter().rev().any(descends) {
                if others.clone().any(|other| other == later || self.replaces(other, later)) {
                    return true;
                }
                line.push(later);
            }
        }
        false
    }

    /// The context that a version's writer sent.
    fn context_of(&self, fact: FactId) -> Option<Clock> {
        let fact = &self.history.facts[fact];
        match &self.transcript.of_step(fact.step?)?.request {
            Request::Write { key, value, context, .. }
                if (key, value) == (&fact.key, &fact.value) =>
            {
                Some(context.into())
            }
            _ => None,
        }
    }
}
