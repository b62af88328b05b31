//! Whether a put was rightly taken or refused, and got the right clock.

use std::rc::Rc;

use mydynamo::VectorClock;

use super::state::{Judge, Stop};
use crate::{
    clock::Clock,
    grading::judge::{
        holding::{Sight, Version},
        model::Staleness,
        slip::Slip,
        violation::{Symptom, violation},
    },
    play::Played,
};

/// A put that was taken.
pub struct Taken<'a> {
    pub played: &'a Played,
    pub key: &'a str,
    pub context: Clock,
    pub version: Rc<Version>,
}

impl Judge<'_> {
    /// Whether a put that was answered with ok must have been refused all the same.
    pub fn is_silently_stale(&self, node: usize, key: &str, context: &VectorClock) -> bool {
        let mut held =
            self.model.keys.get(key).into_iter().flat_map(|key| key.holdings[node].certain());
        self.run.hides_stale_puts
            && held.any(|held| self.model.is_stale(node, &context.into(), &held.clock))
    }

    /// Also learns the node's id, from its first put.
    pub fn check_clock(
        &mut self,
        Taken { played, key, context, version }: &Taken,
    ) -> Result<(), Stop> {
        let ids = &mut self.model.ids;
        if ids[played.node].is_none() {
            let is_new =
                |id: &&String| context.counter(id) == 0 && !ids.contains(&Some(id.to_string()));
            ids[played.node] = version.clock.0.keys().find(is_new).cloned();
        }
        let expected = match &ids[played.node] {
            Some(id) if context.incremented(id) == version.clock => return Ok(()),
            Some(id) => format!("ok {}", context.incremented(id)),
            None => format!(
                "ok {}, or that with another id for this node",
                context.incremented(&played.node.to_string())
            ),
        };
        if self.model.key(key).sight == Sight::Exact {
            let reason = "A put's clock is its context with the counter of the node that was called \
                          increased by one, and the reply carries that clock.";
            self.unless(Slip::StampsWrongly, || {
                violation(played, Symptom::WrongClock, expected, reason)
            })?;
        }
        self.model.key(key).dim(Sight::ValuesOnly);
        Ok(())
    }

    /// Whether the put must have been stored.
    pub fn check_taken(&mut self, put: &Taken, overlapping: &[Taken]) -> Result<bool, Stop> {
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
        let may_be_stale =
            key.holdings[node].may.iter().any(|held| *held != put.version && refuses(put, held));
        if self.run.hides_stale_puts {
            return Ok(!may_be_stale && key.sight == Sight::Exact);
        }
        let newer = key.holdings[node].certain().find(|held| refuses(put, held));
        let reason = match newer {
            Some(newer) => format!(
                "Node {node} holds {newer}, so a put with the context {} is stale. {}",
                put.context,
                self.staleness_rule()
            ),
            None if overlapping.iter().any(is_rival) => {
                "The stale check and the write are one atomic \
                step: of overlapping puts with one context at one node, only one succeeds."
                    .into()
            }
            None if may_be_stale && model.allows(Slip::AcceptsStale) => String::new(),
            None => return Ok(true),
        };
        if key.sight == Sight::Exact {
            self.unless(Slip::AcceptsStale, || {
                violation(put.played, Symptom::StaleAccepted, "stale", reason)
            })?;
        }
        self.model.key(put.key).dim(Sight::ValuesOnly);
        Ok(false)
    }

    pub fn check_refused(
        &mut self,
        played: &Played,
        key: &str,
        context: &Clock,
    ) -> Result<(), Stop> {
        let (node, model) = (played.node, &self.model);
        let key = &model.keys[key];
        let has_reason = key.sight != Sight::Exact
            || model.keys.len() > 1 && model.allows(Slip::SharesAClockBetweenKeys)
            || key.holdings[node].may.iter().any(|held| model.is_stale(node, context, &held.clock));
        if has_reason {
            return Ok(());
        }
        let reason = format!(
            "Nothing that node {node} should hold makes the context {context} stale. {}",
            self.staleness_rule()
        );
        self.unless(Slip::RefusesFresh, || violation(played, Symptom::FreshRefused, "ok", reason))
    }

    fn staleness_rule(&self) -> &'static str {
        match self.model.staleness {
            Staleness::Vector => {
                "Under `vector`, the rule that fits this solution best, a put is stale exactly if \
                 its context is less than a clock that the node stores."
            }
            Staleness::Lenient => {
                "Under `vector_lenient`, the rule that fits this solution best, a put is stale \
                 exactly if its new clock is less than or equal to one that the node stores."
            }
        }
    }
}
