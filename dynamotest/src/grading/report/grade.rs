//! The result of grading one submission.

use std::{collections::BTreeMap, time::Duration};

use super::cause::Cause;
use crate::grading::{
    judge::{Run, Staleness},
    mistakes::Verdict,
    mutation::Exposure,
    rubric::{Item, Rule, Scenario},
};

pub struct Report {
    pub grade: Result<Grade, Incomplete>,
    pub time: Duration,
}

/// The grader could not finish, so there is no score at all.
pub struct Incomplete {
    pub reason: String,
    /// The mistakes that it had found by then.
    pub causes: Vec<Cause>,
}

pub struct Grade {
    pub status: Status,
    /// The rule that the submission follows.
    pub staleness: Staleness,
    /// For each item.
    pub points: Vec<ItemPoints>,
    /// Of the rules that count. One that is not judged has the index of a cause.
    pub rules: BTreeMap<Rule, RuleResult>,
    pub causes: Vec<Cause>,
    pub results: Vec<ScenarioResult>,
    pub orders: Vec<Orders>,
    /// Of the part `tests`.
    pub exposure: Option<Exposure>,
    /// Whether the command has started mydynamo itself. No score depends on that.
    pub is_our_node: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Status {
    Graded,
    DidNotBuild,
    DidNotStart,
}

#[derive(Clone, Copy)]
pub struct RuleResult {
    /// The item that it counts for.
    pub item: Item,
    pub verdict: Verdict,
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

pub struct ScenarioResult {
    pub scenario: Scenario,
    pub time: Duration,
    /// Not if steps were left out that a known mistake would have spoilt.
    pub was_played_whole: bool,
    /// With the index of its cause.
    pub failure: Option<(usize, Run)>,
}

impl From<String> for Incomplete {
    fn from(reason: String) -> Incomplete {
        Incomplete { reason, causes: Vec::new() }
    }
}

impl Report {
    pub fn causes(&self) -> &[Cause] {
        self.grade.as_ref().map_or_else(|incomplete| &incomplete.causes, |grade| &grade.causes)
    }

    pub fn causes_mut(&mut self) -> &mut [Cause] {
        self.grade
            .as_mut()
            .map_or_else(|incomplete| &mut incomplete.causes, |grade| &mut grade.causes)
    }
}

impl Status {
    pub fn name(self) -> &'static str {
        match self {
            Status::Graded => "graded",
            Status::DidNotBuild => "did not build",
            Status::DidNotStart => "did not start",
        }
    }
}

impl Grade {
    pub fn has_full_marks(&self) -> bool {
        self.points.iter().all(|points| points.earned == points.most)
    }

    pub fn total(&self) -> f64 {
        rounded(self.points.iter().map(|points| points.most).sum())
    }

    /// Whether the item was graded. One is not if only some scenarios were played.
    pub fn covers(&self, item: Item) -> bool {
        self.exposure_of(item).is_some() || self.rules.values().any(|result| result.item == item)
    }

    pub fn exposure_of(&self, item: Item) -> Option<&Exposure> {
        self.exposure.as_ref().filter(|_| item == Item::Tests)
    }

    /// Rounding never makes it full marks.
    pub fn score(&self) -> f64 {
        let sum = rounded(self.points.iter().map(|points| points.earned).sum());
        if self.has_full_marks() { self.total() } else { sum.min(rounded(self.total() - 0.01)) }
    }

    /// The names of the rules that are broken, in the handout's order.
    pub fn broken_rules(&self) -> Vec<&'static str> {
        let broken = self.rules.iter().filter(|(_, result)| result.verdict == Verdict::Broken);
        broken.map(|(rule, _)| rule.facts().name).collect()
    }

    /// The cause of a scenario's failure and its run, unless that mistake has no bearing on the score.
    pub fn failure<'a>(&'a self, result: &'a ScenarioResult) -> Option<(&'a Cause, &'a Run)> {
        let (cause, run) = result.failure.as_ref()?;
        Some((&self.causes[*cause], run)).filter(|(cause, _)| cause.cost.is_some())
    }

    /// For a rule that is not judged, the cause to mend first.
    pub fn blocker(&self, verdict: Verdict) -> Option<&Cause> {
        match verdict {
            Verdict::NotJudged(cause) => self.causes.get(cause),
            _ => None,
        }
    }
}

/// To two decimals.
pub fn rounded(points: f64) -> f64 {
    (points * 100.0).round().abs() / 100.0
}
