//! What must hold of a run. None of this calls the node's own logic.

mod calls;
mod ending;
mod stores;
#[cfg(test)]
mod tests;

use std::fmt;

use super::history::{FactId, History};
use crate::{play::Transcript, script::Script};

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
    pub nodes: usize,
}

impl Rules {
    pub fn of(script: &Script) -> Rules {
        let setup = &script.setup;
        Rules { is_lenient: setup.key("versioning") == Some("vector_lenient"), nodes: setup.nodes }
    }
}

pub struct Run<'a> {
    pub rules: Rules,
    pub transcript: &'a Transcript,
    pub history: &'a History,
}

impl Run<'_> {
    pub fn during_faults(&self) -> Checked {
        let crashed = self.history.answered_while_crashed;
        ensure(crashed.is_none(), "a crashed node served a peer", || {
            format!("node {}", crashed.unwrap_or(0))
        })?;
        self.check_stores()?;
        self.transcript.0.iter().try_for_each(|played| self.check_call(played))
    }

    /// Whether `newer` makes `older` unnecessary.
    fn replaces(&self, newer: FactId, older: FactId) -> bool {
        self.history.facts[older].clock.before(&self.history.facts[newer].clock)
    }

    /// Whether `fact`, or something that replaces it, is among `others`.
    fn is_accounted_for(&self, fact: FactId, mut others: impl Iterator<Item = FactId>) -> bool {
        others.any(|other| other == fact || self.replaces(other, fact))
    }
}
