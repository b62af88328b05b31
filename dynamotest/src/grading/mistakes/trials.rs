//! The runs that have been played so far, and those that are still wanted.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use crate::{
    grading::{
        judge::{Run, Staleness, Violation, abilities},
        rubric::Ability,
    },
    script::Script,
};

/// A run with the judge's objections.
pub struct Trial {
    pub run: Run,
    pub violations: Vec<Violation>,
    /// Whether it was played with care, after a first run had failed.
    pub is_second: bool,
}

impl Trial {
    pub fn new(run: Run, staleness: Staleness, is_second: bool) -> Trial {
        Trial { violations: run.violations(staleness), run, is_second }
    }

    pub fn fails(&self) -> bool {
        !self.violations.is_empty()
    }
}

#[derive(Clone)]
pub struct Want {
    pub script: Script,
    pub care: Care,
}

#[derive(Clone)]
pub enum Care {
    Usual,
    /// If it fails, other scripts will be wanted first.
    Screening,
    /// A call is expected to get no reply, and need not be waited for long.
    Impatient,
    /// It has failed once. Nothing is held against a submission unless it fails in this way again.
    Confirming(Arc<dyn Fn(&Trial) -> bool + Send + Sync>),
}

#[derive(Default)]
pub struct Trials {
    /// The latest of each script, by its text.
    by_script: BTreeMap<String, Trial>,
    /// What the submission was seen to do in any run.
    pub abilities: BTreeSet<Ability>,
    /// The orders of messages that have failed, each with the index of its scenario.
    pub failed_orders: Vec<(usize, Script)>,
}

impl Trials {
    pub fn insert(&mut self, script: &Script, trial: Trial) {
        self.abilities.extend(abilities(&trial.run));
        self.by_script.insert(script.to_string(), trial);
    }

    pub fn get(&self, script: &Script) -> Option<&Trial> {
        self.by_script.get(&script.to_string())
    }
}
