//! What clients may see of a value: it is there once, until someone who has seen it replaces it,
//! and then never again.

use std::{collections::BTreeSet, time::Duration};

use bytes::Bytes;
use mydynamo::GetReply;

use super::{
    Checked, Run,
    calls::describe,
    ensure,
    writes::{KeyWrites, Replacement, Value},
};
use crate::{
    play::{Played, Reply, Request},
    script::{Action, Step, quote, show_entries},
    sim::{history::Survey, tally::Event},
};

impl Run<'_> {
    pub(super) fn check_values_in_replies(&self) -> Checked {
        for played in &self.transcript.0 {
            let (Some(key), Ok(Reply::Read(reply))) = (played.request.key(), &played.reply) else {
                continue;
            };
            self.check_once(key, reply, || describe(played))?;
            if reply.entries.is_empty() && matches!(played.request, Request::Get { .. }) {
                self.check_not_found(key, played)?;
            }
        }
        Ok(())
    }

    fn check_once(&self, key: &str, reply: &GetReply, place: impl FnOnce() -> String) -> Checked {
        let mut shown = BTreeSet::new();
        let is_once = |value| {
            shown.insert(value) || self.writes.value(key, value).is_some_and(|v| v.is_ambiguous)
        };
        let are_once = reply.entries.iter().map(|entry| &entry.value).all(is_once);
        ensure(are_once, "a read shows one put's value twice", place)
    }

    /// Once every owner has acknowledged a value, one that lacks it must know that it lacks data.
    fn check_not_found(&self, key: &str, get: &Played) -> Checked {
        let rules = self.rules;
        let is_promised = rules.is_ring && rules.has_honest_contexts;
        let Some(of_key) = self.writes.keys.get(key).filter(|_| is_promised) else { return Ok(()) };
        for value in of_key.values.values().filter(|value| !value.is_ambiguous) {
            let is_everywhere = |put: &&&Played| {
                put.reply.is_ok() && put.ended <= get.began && self.pw_of(put) >= rules.replicas
            };
            let Some(put) = value.puts.iter().find(is_everywhere) else { continue };
            ensure(
                of_key.may_be_gone(value, get.ended)
                    || self.is_excused(self.excuse_for_not_found(put, get)),
                "a get found nothing of a key that all its owners had",
                || format!("{}, after {}", describe(get), describe(put)),
            )?;
        }
        Ok(())
    }

    pub(super) fn check_survey(&self, survey: &Survey) -> Checked {
        self.check_last_answers(survey)?;
        // What only a dead node holds cannot be expected of the others.
        let is_last = self.history.surveys.last().is_some_and(|last| std::ptr::eq(last, survey));
        let within_reach = (!is_last).then(|| self.preserved_by(survey.stores.iter()));
        let counts = |write: &Played, excuse| match &within_reach {
            Some(facts) => self.facts_of(write).iter().any(|fact| facts.contains(fact)),
            None => !self.is_excused(self.may_be_lost(write).then_some(excuse)),
        };
        for reads in &survey.reads {
            let key = reads.key.as_str();
            let Some((_, Ok(first))) = reads.at_owners.first() else { continue };
            for (node, reply) in reads.at_owners.iter().chain([&reads.get]) {
                let Ok(reply) = reply else { continue };
                let place = || last_read(survey, key, *node, reply);
                self.check_once(key, reply, place)?;
                ensure(values_of(reply) == values_of(first), "the last reads disagree", || {
                    format!("{}, and another {}", place(), show_entries(&first.entries))
                })?;
            }
            let Some(of_key) = self.writes.keys.get(key) else { continue };
            let (shown, place) =
                (values_of(first), || last_read(survey, key, reads.at_owners[0].0, first));
            for (bytes, value) in of_key.values.iter().filter(|(_, value)| !value.is_ambiguous) {
                if shown.contains(bytes) {
                    let counts = |write: &Played| counts(write, Event::ReplacementWiped);
                    self.check_not_replaced(of_key, value, counts, place)?;
                } else {
                    let counts = |write: &Played| counts(write, Event::ValueWiped);
                    self.check_not_destroyed(of_key, value, counts, place)?;
                }
            }
        }
        Ok(())
    }

    /// Of a value that is there in the end. `counts` says whether a write must have lasted.
    fn check_not_replaced(
        &self,
        of_key: &KeyWrites,
        value: &Value,
        counts: impl Fn(&Played) -> bool,
        place: impl Fn() -> String,
    ) -> Checked {
        for Replacement { write, source } in &value.replacements {
            let rule = match source.request {
                Request::Write { .. } => "a write has not removed what its writer had written",
                _ => "a value that was read and then replaced is there in the end",
            };
            ensure(write.reply.is_err() || !counts(write), rule, || {
                format!("{}, though {}, and then {}", place(), describe(source), describe(write))
            })?;
        }
        for sweep in of_key.sweeps.iter().filter(|sweep| sweep.reply.is_ok()) {
            ensure(
                !value.puts.iter().any(|put| self.must_find(sweep, put)),
                "a delete without a context has not removed what a get would find",
                || format!("{}, though {}", place(), describe(sweep)),
            )?;
        }
        Ok(())
    }

    /// Without faults, a read is answered by R owners.
    fn must_find(&self, sweep: &Played, put: &Played) -> bool {
        let is_calm = |step: &Step| match step {
            Step::Call(call) => call.action.key().is_some() || call.action == Action::Gossip,
            step => !matches!(step, Step::Fault(_)),
        };
        put.reply.is_ok()
            && self.first_sending(sweep.step) == sweep.step
            && put.ended <= sweep.began
            && self.script.setup.r + self.pw_of(put) > self.rules.replicas
            && self.script.steps.iter().all(is_calm)
    }

    /// Of a value that is missing in the end. Plain vector clocks are known to lose writes.
    fn check_not_destroyed(
        &self,
        of_key: &KeyWrites,
        value: &Value,
        counts: impl Fn(&Played) -> bool,
        place: impl Fn() -> String,
    ) -> Checked {
        let is_promised = self.rules.is_dotted && self.rules.has_honest_contexts;
        if !is_promised || of_key.may_be_gone(value, Duration::MAX) {
            return Ok(());
        }
        value.puts.iter().filter(|put| put.reply.is_ok()).try_for_each(|put| {
            ensure(!counts(put), "a value is gone that no writer had seen", || {
                format!("{}, though {}", place(), describe(put))
            })
        })
    }

    fn pw_of(&self, put: &Played) -> usize {
        let Request::Write { quorums, .. } = &put.request else { return 0 };
        self.count(quorums.pw)
    }
}

fn values_of(reply: &GetReply) -> BTreeSet<&Bytes> {
    reply.entries.iter().map(|entry| &entry.value).collect()
}

fn last_read(survey: &Survey, key: &str, node: usize, reply: &GetReply) -> String {
    let entries = show_entries(&reply.entries);
    format!("{}, a read of {} at node {node} shows {entries}", survey.moment(), quote(key))
}
