//! Which rules count in a grading, and what each is worth.

use std::collections::{BTreeMap, BTreeSet};

use super::{item::Item, rules::Rule};

/// Of 100 points, the least that a broken rule costs in the rubric of an assignment with no file.
const LEAST_LOSS: f64 = 3.0;

/// Unless the assignment says otherwise, the part `tests` is worth as much as any other item.
pub const TESTS_POINTS: f64 = 20.0;

#[derive(Clone, Debug)]
pub struct Rubric {
    /// The rules that count. Only the proportions of their points matter.
    rules: BTreeMap<Rule, Worth>,
    pub tests: Option<Tests>,
    /// The score of a submission that has shown them all.
    pub total: f64,
}

/// The part `tests`.
#[derive(Clone, Debug)]
pub struct Tests {
    /// In proportion to the rules' points.
    pub points: f64,
    /// The rules whose faulty nodes count.
    pub rules: BTreeSet<Rule>,
}

#[derive(Clone, Copy, Debug)]
pub struct Worth {
    pub points: f64,
    /// What its item loses unless the rule is shown. It is at least `points`.
    pub loss: f64,
}

impl Rubric {
    /// A rule with no points is left out.
    pub fn new(points: impl Iterator<Item = (Rule, f64)>, total: f64) -> Rubric {
        let counted = points.filter(|(_, points)| *points > 0.0);
        let rules = counted.map(|(rule, points)| (rule, Worth { points, loss: points })).collect();
        Rubric { rules, tests: None, total }
    }

    /// Part two's item makes every other rule's share smaller, but not the cost of a mistake.
    pub fn with_least_loss(mut self) -> Rubric {
        let least = LEAST_LOSS * self.sum() / 100.0;
        self.rules.values_mut().for_each(|worth| worth.loss = worth.loss.max(least));
        self
    }

    /// `weights` are those of the items from 1 on. Any other item gets their mean.
    pub fn with_weights(mut self, weights: &[f64]) -> Rubric {
        let mean = weights.iter().sum::<f64>() / weights.len() as f64;
        let before = self.clone();
        for (rule, Worth { points, loss }) in &mut self.rules {
            let item = rule.facts().item;
            let given = item.number().checked_sub(1).and_then(|index| weights.get(index));
            let factor = given.unwrap_or(&mean) / before.points_of(item);
            *points *= factor;
            *loss *= factor;
        }
        self.tests.iter_mut().for_each(|tests| tests.points = mean);
        self
    }

    /// The rules that are due by this stage then share the whole total. Scenarios are due together
    /// with the rules that they test.
    pub fn up_to(mut self, stage: u8) -> Rubric {
        self.rules.retain(|rule, _| rule.facts().stage <= stage);
        if let Some(Tests { points, rules }) = &mut self.tests {
            let all = rules.len();
            rules.retain(|rule| rule.facts().stage <= stage);
            *points *= rules.len() as f64 / all as f64;
        }
        self.tests = self.tests.filter(|tests| !tests.rules.is_empty());
        self
    }

    pub fn rules(&self) -> impl Iterator<Item = Rule> {
        self.rules.keys().copied()
    }

    pub fn counts(&self, rule: Rule) -> bool {
        self.rules.contains_key(&rule)
    }

    pub fn worth(&self, rule: Rule) -> Worth {
        self.rules.get(&rule).copied().unwrap_or(Worth { points: 0.0, loss: 0.0 })
    }

    pub fn items(&self) -> BTreeSet<Item> {
        let tests = self.tests.as_ref().map(|_| Item::Tests);
        self.rules().map(|rule| rule.facts().item).chain(tests).collect()
    }

    /// Before they are scaled to the total, as are those of `sum`.
    pub fn points_of(&self, item: Item) -> f64 {
        if item == Item::Tests {
            return self.tests.as_ref().map_or(0.0, |tests| tests.points);
        }
        let own = self.rules().filter(|rule| rule.facts().item == item);
        own.map(|rule| self.worth(rule).points).sum()
    }

    pub fn sum(&self) -> f64 {
        self.items().into_iter().map(|item| self.points_of(item)).sum()
    }

    /// Those that have points.
    pub fn stages(&self) -> BTreeSet<u8> {
        let tested = self.tests.iter().flat_map(|tests| tests.rules.iter().copied());
        self.rules().chain(tested).map(|rule| rule.facts().stage).collect()
    }

    /// Nothing that a later stage brings is asked of a submission's nodes.
    pub fn last_stage(&self) -> u8 {
        self.rules().map(|rule| rule.facts().stage).max().unwrap_or(0)
    }
}

#[test]
fn an_item_without_a_weight_gets_the_mean_of_the_others() {
    let rubric = Rubric::new(Rule::all().map(|rule| (rule, rule.facts().points.into())), 100.0);
    let weighted = rubric.with_weights(&[40.0, 10.0, 0.0, 0.0, 0.0]);
    let items = [Item::Remote, Item::PutGet, Item::Conflicts, Item::Gossip, Item::Network];
    assert_eq!(items.map(|item| weighted.points_of(item)), [10.0, 40.0, 10.0, 0.0, 10.0]);
}
