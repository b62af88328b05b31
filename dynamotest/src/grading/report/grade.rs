//! The result of grading one submission.

use std::{collections::BTreeSet, time::Duration};

use crate::grading::{
    judge::{Run, Slip, Staleness, Violation},
    rubric::{Ability, Item, Rule, Scenario},
};

pub struct Report {
    /// Or why the grader could not finish. Then there is no score at all.
    pub grade: Result<Grade, String>,
    pub time: Duration,
}

pub struct Grade {
    /// The rule that the submission was held to.
    pub staleness: Staleness,
    /// For each item.
    pub points: Vec<ItemPoints>,
    pub causes: Vec<Cause>,
    pub results: Vec<ScenarioResult>,
    pub orders: Vec<Orders>,
}

/// How far the search through the orders of one scenario's messages came.
pub struct Orders {
    /// Its index.
    pub scenario: usize,
    pub tried: usize,
    pub is_complete: bool,
}

#[derive(Clone, Copy)]
pub struct ItemPoints {
    pub item: Item,
    pub earned: f64,
    /// An item with no scenario, as when only some were played, is worth nothing.
    pub most: f64,
}

/// One mistake: a broken rule, with its shortest example and all that it costs.
pub struct Cause {
    pub rule: Rule,
    pub slips: Vec<Slip>,
    /// The index of the scenario that the example comes from.
    pub scenario: usize,
    pub example: Run,
    pub violation: Violation,
    /// The indices of all scenarios that it explains.
    pub explained: BTreeSet<usize>,
    /// Whether it loses a write, leaves a call unanswered, or ends the process.
    pub is_grave: bool,
    /// What the submission never did because of it, and the other rules that need that.
    pub lack: Option<Ability>,
    pub blocked: Vec<Rule>,
    pub costs: Vec<(Item, f64)>,
    /// The command that shows it again.
    pub replay: Option<String>,
}

pub struct ScenarioResult {
    pub scenario: Scenario,
    pub time: Duration,
    /// Not if all its steps would have met a hang that was known by then.
    pub was_played: bool,
    pub failed_run: Option<Run>,
}

impl Cause {
    pub fn new(
        rule: Rule,
        slips: Vec<Slip>,
        scenario: usize,
        example: Run,
        violation: Violation,
    ) -> Cause {
        Cause {
            rule,
            slips,
            scenario,
            example,
            violation,
            explained: BTreeSet::new(),
            is_grave: false,
            lack: None,
            blocked: Vec::new(),
            costs: Vec::new(),
            replay: None,
        }
    }

    pub fn cost(&self) -> f64 {
        self.costs.iter().fold(0.0, |sum, (_, cost)| sum + cost)
    }

    /// In a sentence or a few.
    pub fn describe(&self) -> String {
        let slips: Vec<String> = self.slips.iter().take(3).map(|slip| slip.describe()).collect();
        if slips.is_empty() { "A get returns the wrong versions.".into() } else { slips.join(" ") }
    }
}

impl ScenarioResult {
    pub fn new(scenario: Scenario) -> ScenarioResult {
        ScenarioResult { scenario, time: Duration::ZERO, was_played: false, failed_run: None }
    }
}

impl Grade {
    pub fn has_full_marks(&self) -> bool {
        self.points.iter().all(|points| points.earned == points.most)
    }

    pub fn total(&self) -> f64 {
        rounded(self.points.iter().map(|points| points.most).sum())
    }

    /// Rounding never makes it full marks.
    pub fn score(&self) -> f64 {
        let sum = rounded(self.points.iter().map(|points| points.earned).sum());
        if self.has_full_marks() { self.total() } else { sum.min(rounded(self.total() - 0.01)) }
    }

    pub fn is_hidden(&self, cause: &Cause) -> bool {
        self.results[cause.scenario].scenario.is_hidden && cause.example.failed_start.is_none()
    }

    /// The name of the scenario that a cause's example comes from.
    pub fn source_of(&self, cause: &Cause) -> &str {
        &self.results[cause.scenario].scenario.name
    }
}

/// To two decimals.
pub fn rounded(points: f64) -> f64 {
    (points * 100.0).round().abs() / 100.0
}
