//! Which rules count in a grading, and what each is worth.

use std::collections::{BTreeMap, BTreeSet};

use super::{item::Item, rules::Rule};

/// Of 100 points, the least that a broken rule costs in the rubric of an assignment with no file.
const LEAST_LOSS: f64 = 3.0;

#[derive(Clone, Debug)]
pub struct Rubric {
    /// The rules that count. Only the proportions of their points matter.
    rules: BTreeMap<Rule, Worth>,
    /// The score of a submission that has shown them all.
    pub total: f64,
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
        Rubric { rules, total }
    }

    /// Part two's item makes every other rule's share smaller, but not the cost of a mistake.
    pub fn with_least_loss(mut self) -> Rubric {
        let least = LEAST_LOSS * self.sum(|_| true) / 100.0;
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
        self
    }

    /// The rules that are due by this stage then share the whole total.
    pub fn up_to(mut self, stage: u8) -> Rubric {
        self.rules.retain(|rule, _| rule.facts().stage <= stage);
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
        self.rules().map(|rule| rule.facts().item).collect()
    }

    pub fn points_of(&self, item: Item) -> f64 {
        self.sum(|rule| rule.facts().item == item)
    }

    /// The points of the chosen rules, before they are scaled to the total.
    pub fn sum(&self, is_chosen: impl Fn(Rule) -> bool) -> f64 {
        self.rules().filter(|rule| is_chosen(*rule)).map(|rule| self.worth(rule).points).sum()
    }

    /// Nothing that a later stage brings is asked of a submission.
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
