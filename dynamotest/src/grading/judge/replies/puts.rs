//! Whether a put was rightly taken or refused, and got the right clock.

use std::rc::Rc;

use super::state::Judge;
use crate::{
    clock::Clock,
    grading::{
        judge::{
            holding::Version,
            model::Staleness,
            reads::ONLY_ONE_SUCCEEDS,
            violation::{Symptom, violation},
        },
        rubric::Edition,
    },
    play::Played,
};

/// A put that was taken, or may have been.
pub struct Taken<'a> {
    pub played: &'a Played,
    pub key: &'a str,
    pub context: Clock,
    pub version: Rc<Version>,
}

impl Judge<'_> {
    /// Whether the node surely holds a version that makes this context stale.
    pub fn is_surely_stale(&self, node: usize, key: &str, context: &Clock) -> bool {
        let mut held =
            self.model.keys.get(key).into_iter().flat_map(|key| key.holdings[node].certain());
        held.any(|held| self.model.is_stale(node, context, &held.clock))
    }

    /// Also learns the node's id, from its first put.
    pub fn check_clock(&mut self, Taken { played, context, version, .. }: &Taken) {
        let ids = &mut self.model.ids;
        if ids[played.node].is_none() {
            let is_new =
                |id: &&String| context.counter(id) == 0 && !ids.contains(&Some(id.to_string()));
            ids[played.node] = version.clock.0.keys().find(is_new).cloned();
        }
        let expected = match &ids[played.node] {
            Some(id) if context.incremented(id) == version.clock => return,
            Some(id) => format!("ok {}", context.incremented(id)),
            None => format!(
                "ok {}, or that with another id for this node",
                context.incremented(&played.node.to_string())
            ),
        };
        let reason = "A put's clock is its context with the counter of the node that was called \
                      increased by one, and the reply carries that clock.";
        self.violations.push(violation(played, Symptom::WrongClock, expected, reason));
    }

    /// Whether the put must have been stored.
    pub fn check_taken(&mut self, put: &Taken, overlapping: &[Taken]) -> bool {
        let (node, model) = (put.played.node, &self.model);
        let key = &model.keys[put.key];
        let refuses =
            |put: &Taken, stored: &Version| model.is_stale(node, &put.context, &stored.clock);
        let is_rival = |other: &Taken| {
            (other.key, other.played.node) == (put.key, node)
                && other.played.step < put.played.step
                && refuses(put, &other.version)
                && refuses(other, &put.version)
        };
        if self.run.edition == Edition::Original {
            let may_refuse = |held: &Rc<Version>| *held != put.version && refuses(put, held);
            let is_sure = !key.holdings[node].may.iter().any(may_refuse);
            let rivals = overlapping.iter().filter(|other| is_rival(other));
            let rivals: Vec<_> =
                rivals.map(|other| [other, put].map(|own| own.version.value.clone())).collect();
            self.model.key(put.key).rivals.extend(rivals);
            return is_sure;
        }
        let newer = key.holdings[node].certain().find(|held| refuses(put, held));
        let reason = match newer {
            Some(newer) => format!(
                "Node {node} holds {newer}, so a put with the context {} is stale. {}",
                put.context,
                self.staleness_rule()
            ),
            None if overlapping.iter().any(is_rival) => ONLY_ONE_SUCCEEDS.into(),
            None => return true,
        };
        self.violations.push(violation(put.played, Symptom::StaleAccepted, "stale", reason));
        false
    }

    pub fn check_refused(&mut self, played: &Played, key: &str, context: &Clock) {
        let (node, model) = (played.node, &self.model);
        let held = &model.keys[key].holdings[node].may;
        if held.iter().any(|held| model.is_stale(node, context, &held.clock)) {
            return;
        }
        let reason = format!(
            "Nothing that node {node} should hold makes the context {context} stale. {}",
            self.staleness_rule()
        );
        self.violations.push(violation(played, Symptom::FreshRefused, "ok", reason));
    }

    fn staleness_rule(&self) -> &'static str {
        match self.model.staleness {
            Staleness::Vector => {
                "Under `vector`, the rule that these steps are judged by, a put is stale \
                 exactly if its context is less than a clock that the node stores."
            }
            Staleness::Lenient => {
                "Under `vector_lenient`, the rule that these steps are judged by, a put is \
                 stale exactly if its new clock is less than or equal to one that the node stores."
            }
        }
    }
}
