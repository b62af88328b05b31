//! From verdicts to points. An item's rules share its points, and only a rule that is shown earns
//! its share.

use std::collections::BTreeMap;

use super::{
    cause::{Cause, Cost, causes},
    grade::{Grade, ItemPoints, RuleResult, ScenarioResult, Status, rounded},
};
use crate::grading::{
    judge::Staleness,
    mistakes::{Diagnosis, Outcome, Verdict},
    mutation::Exposure,
    rubric::{Item, Rubric, Rule, Scenario},
};

#[derive(Clone, Debug)]
pub struct Scheme {
    pub rubric: Rubric,
    /// Whether all scenarios are played. If not, only the rules that they are about count.
    pub is_whole: bool,
    /// What the student's own scenarios have found, if those are graded.
    pub exposure: Option<Exposure>,
}

type Rules = BTreeMap<Rule, RuleResult>;

impl Scheme {
    /// The grade if no node is to be run, since only the student's scenarios count.
    pub fn grade_of_tests_alone(&self) -> Grade {
        let scheme = Scheme { is_whole: false, ..self.clone() };
        scheme.grade(&[], &Diagnosis::default(), Vec::new(), Staleness::Vector)
    }

    pub fn grade(
        &self,
        scenarios: &[Scenario],
        diagnosis: &Diagnosis,
        outcomes: Vec<Outcome>,
        staleness: Staleness,
    ) -> Grade {
        let mut causes = causes(scenarios, diagnosis, &outcomes, staleness);
        let mut rules = match self.is_whole {
            true => all_rules(diagnosis),
            false => rules_in_play(scenarios, diagnosis, &outcomes),
        };
        rules.retain(|rule, _| self.rubric.counts(*rule));
        for index in 0..causes.len() {
            causes[index].cost = self.cost(index, diagnosis, &rules, &causes);
        }
        let result =
            |(scenario, Outcome { time, was_played_whole, failure }): (&Scenario, Outcome)| {
                ScenarioResult { scenario: scenario.clone(), time, was_played_whole, failure }
            };
        Grade {
            status: Status::Graded,
            staleness,
            points: self.points(&rules, &[]),
            rules,
            causes,
            results: scenarios.iter().zip(outcomes).map(result).collect(),
            orders: Vec::new(),
            exposure: self.exposure.clone(),
            is_our_node: false,
        }
    }

    /// Each item's points, if the `mended` rules were shown too.
    fn points(&self, rules: &Rules, mended: &[Rule]) -> Vec<ItemPoints> {
        let rubric = &self.rubric;
        let of_item = |item: Item| rules.iter().filter(move |(_, result)| result.item == item);
        let exposure = |item: Item| self.exposure.as_ref().filter(|_| item == Item::Tests);
        let is_graded = |item: Item| of_item(item).next().is_some() || exposure(item).is_some();
        let weight = |item: Item| if is_graded(item) { rubric.points_of(item) } else { 0.0 };
        let all_weights =
            rubric.items().into_iter().map(weight).sum::<f64>().max(f64::MIN_POSITIVE);
        let points = |item: Item| {
            let all: f64 = of_item(item).map(|(rule, _)| rubric.worth(*rule).points).sum();
            let unearned = of_item(item)
                .filter(|(rule, own)| own.verdict != Verdict::Shown && !mended.contains(rule));
            let lost: f64 = unearned.map(|(rule, _)| rubric.worth(*rule).loss).sum();
            let most = rubric.total * weight(item) / all_weights;
            let share = if lost == 0.0 { 1.0 } else { (1.0 - lost / all).max(0.0) };
            ItemPoints { item, earned: most * exposure(item).map_or(share, Exposure::share), most }
        };
        rubric.items().into_iter().map(points).collect()
    }

    /// `None` for a mistake that has no bearing on the rules that count.
    fn cost(
        &self,
        index: usize,
        diagnosis: &Diagnosis,
        rules: &Rules,
        causes: &[Cause],
    ) -> Option<Cost> {
        let own = diagnosis.findings[index].rule;
        let hidden = rules.iter().filter(|(_, result)| result.verdict == Verdict::NotJudged(index));
        let behind: Vec<Rule> = hidden.map(|(rule, _)| *rule).collect();
        let score = |mended: &[Rule]| {
            self.points(rules, mended).iter().map(|points| points.earned).sum::<f64>()
        };
        let is_broken = rules.get(&own).is_some_and(|result| result.verdict == Verdict::Broken);
        (is_broken || !behind.is_empty()).then(|| Cost {
            points: rounded(score(&[own]) - score(&[])),
            companions: diagnosis
                .companions(index)
                .iter()
                .map(|other| causes[*other].name.clone())
                .collect(),
            hides_more_of_its_rule: diagnosis.hides_more_of_its_rule(index),
            points_behind: rounded(score(&[&behind[..], &[own]].concat()) - score(&[own])),
            lack: behind.iter().find_map(|rule| diagnosis.lack(*rule)).filter(|_| self.is_whole),
            behind,
        })
    }
}

fn all_rules(diagnosis: &Diagnosis) -> Rules {
    let result =
        |rule: Rule| RuleResult { item: rule.facts().item, verdict: diagnosis.verdict(rule) };
    Rule::all().map(|rule| (rule, result(rule))).collect()
}

/// The rules that these scenarios are about, or have found broken. Each counts for its own item,
/// unless none of that item's scenarios are played. One whose scenarios all pass is shown.
fn rules_in_play(scenarios: &[Scenario], diagnosis: &Diagnosis, outcomes: &[Outcome]) -> Rules {
    let mut rules = Rules::new();
    for (scenario, outcome) in scenarios.iter().zip(outcomes) {
        let cause = outcome.failure.as_ref().map(|(cause, _)| *cause);
        let has_passed = outcome.was_played_whole && cause.is_none();
        for rule in scenario.rules().chain(cause.map(|cause| diagnosis.findings[cause].rule)) {
            let own = rule.facts().item;
            let item =
                if scenarios.iter().any(|other| other.item == own) { own } else { scenario.item };
            let result = rules.entry(rule).or_insert(RuleResult { item, verdict: Verdict::Shown });
            if !has_passed {
                result.verdict = diagnosis.verdict(rule);
            }
        }
    }
    rules
}
