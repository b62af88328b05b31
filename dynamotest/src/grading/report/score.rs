//! From broken rules to points.
//!
//! An item's rules share its points. A rule's points are lost if it is broken, or if it needs
//! something that the submission never does, such as a gossip that delivers.

use std::collections::{BTreeMap, BTreeSet};

use super::grade::{Cause, ItemPoints};
use crate::grading::rubric::{Ability, GRAVE_POINTS, Item, LEAST_POINTS, Rule, Scenario};

#[derive(Clone, Debug)]
pub struct Scheme {
    /// One for each item that is graded. Only their proportions matter.
    pub weights: Vec<f64>,
    pub total: f64,
    /// Whether all scenarios are played. If not, much is never seen that the submission can do.
    pub is_whole: bool,
}

impl Scheme {
    /// Returns each item's points, and the causes with their costs. A broken rule that could not
    /// have held anyway, for want of what it needs, is no cause of its own.
    pub fn score(
        &self,
        scenarios: &[Scenario],
        mut causes: Vec<Cause>,
        seen: &BTreeSet<Ability>,
    ) -> (Vec<ItemPoints>, Vec<Cause>) {
        let items = &Item::ALL[..self.weights.len()];
        let all = Rule::all().map(|rule| (rule, rule.facts().item));
        let rules = match self.is_whole {
            true => all.filter(|(_, item)| items.contains(item)).collect(),
            false => rules_in_play(scenarios, &causes),
        };
        for rule in rules.keys() {
            self.block_if_lacking(*rule, &mut causes, seen);
        }
        let weight = |item: Item| match rules.values().any(|filed| *filed == item) {
            true => self.weights[item as usize],
            false => 0.0,
        };
        let all_weights = items.iter().copied().map(weight).sum::<f64>().max(f64::MIN_POSITIVE);
        // With a sixth item each rule's points are worth less, but a mistake must not cost less.
        let scale = items.len() as f64 / Item::PART_ONE.len() as f64;
        let points = items.iter().copied().map(|item| {
            let most = self.total * weight(item) / all_weights;
            ItemPoints { item, earned: most * charge(item, &rules, most, scale, &mut causes), most }
        });
        (points.collect(), causes)
    }

    fn block_if_lacking(&self, rule: Rule, causes: &mut Vec<Cause>, seen: &BTreeSet<Ability>) {
        let position = |rule: Rule| causes.iter().position(|cause| cause.rule == rule);
        let blocker = |ability: &Ability| {
            let foundation = ability.foundation();
            let took_it = causes.iter().position(|cause| cause.blocked.contains(&foundation));
            // A wrong clock or a hang can keep the grader from ever seeing it.
            let first = (self.is_whole && !causes.is_empty()).then_some(0);
            Some((*ability, position(foundation).or(took_it).or(first)?))
        };
        let lacking = rule.needs().filter(|ability| !seen.contains(ability));
        let Some((ability, blocker)) = lacking.filter_map(|ability| blocker(&ability)).next()
        else {
            return;
        };
        let own = position(rule);
        causes[blocker].lack.get_or_insert(ability);
        if own != Some(blocker) {
            causes[blocker].blocked.push(rule);
            if let Some(own) = own {
                let Cause { explained, blocked, .. } = causes.remove(own);
                let blocker = &mut causes[blocker - usize::from(own < blocker)];
                blocker.explained.extend(explained);
                blocker.blocked.extend(blocked);
            }
        }
    }
}

/// The rules that these scenarios are about or have found broken, each with the item that it counts
/// for. That is its own, unless none of that item's scenarios are played.
fn rules_in_play(scenarios: &[Scenario], causes: &[Cause]) -> BTreeMap<Rule, Item> {
    let about =
        scenarios.iter().flat_map(|scenario| scenario.rules().map(move |rule| (rule, scenario)));
    let broken = causes.iter().map(|cause| (cause.rule, &scenarios[cause.scenario]));
    let filed = |(rule, scenario): (Rule, &Scenario)| {
        let own = rule.facts().item;
        (rule, if scenarios.iter().any(|other| other.item == own) { own } else { scenario.item })
    };
    broken.chain(about).map(filed).collect()
}

/// Adds one item's costs to the causes, and returns the share of its points that is left.
fn charge(
    item: Item,
    rules: &BTreeMap<Rule, Item>,
    most: f64,
    scale: f64,
    causes: &mut [Cause],
) -> f64 {
    let points = |rule: &Rule| {
        if rules.get(rule) == Some(&item) { f64::from(rule.facts().points) } else { 0.0 }
    };
    let all: f64 = rules.keys().map(points).sum();
    let lost = |cause: &Cause| cause.blocked.iter().chain([&cause.rule]).map(points).sum::<f64>();
    let mut left = all - causes.iter().map(lost).sum::<f64>();
    for cause in causes.iter_mut().filter(|cause| lost(cause) > 0.0) {
        let least = scale * if cause.is_grave { GRAVE_POINTS } else { LEAST_POINTS };
        let is_its_own_item = points(&cause.rule) > 0.0;
        let extra = if is_its_own_item { (least - lost(cause)).clamp(0.0, left) } else { 0.0 };
        left -= extra;
        cause.costs.push((item, most * (lost(cause) + extra) / all));
    }
    if all == 0.0 { 1.0 } else { left / all }
}
