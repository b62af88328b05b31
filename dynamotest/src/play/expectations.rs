//! Whether a script's `expect` steps hold in a run.

use std::{fmt, time::Duration};

use mydynamo::{Error, Result};

use super::{
    ring::{RingReply, Shares, disagreement, needless_moves},
    transcript::{Played, Reply, Request, Transcript},
};
use crate::{
    relay::Traffic,
    script::{Call, Expectation, RingFact, Script, Step, matches, show_value},
};

/// An `expect`, with the call that it is about.
#[derive(Clone, Copy)]
pub struct Check<'a> {
    pub expectation: &'a Expectation,
    pub within: Option<Duration>,
    /// Where it was written.
    pub line: usize,
    /// The index of its own step.
    pub index: usize,
    pub call: &'a Call,
    /// The index of the call's step.
    pub step: usize,
}

/// An `expect` that does not hold.
pub struct Unmet<'a> {
    pub check: Check<'a>,
    pub actual: String,
}

/// In the order of the steps.
pub fn checks(script: &Script) -> impl Iterator<Item = Check<'_>> {
    let mut last_call = None;
    script.steps.iter().enumerate().filter_map(move |(index, step)| match *step {
        Step::Call(ref call) => {
            last_call = Some((index, call));
            None
        }
        Step::Expect { line, ref expectation, within } => {
            last_call.map(|(step, call)| Check { expectation, within, line, index, call, step })
        }
        _ => None,
    })
}

/// As far as the reply alone can tell.
pub fn is_met(expectation: &Expectation, reply: &Result<Reply>) -> bool {
    match (expectation, reply) {
        (Expectation::AnyOf(all), _) => all.iter().any(|one| is_met(one, reply)),
        (Expectation::Values(values), Ok(Reply::Read(read))) => matches(values, &read.entries),
        (Expectation::Error(code), Err(error)) => {
            code.as_ref().is_none_or(|code| code == error.code())
        }
        (Expectation::Success, Ok(_)) => true,
        (Expectation::NothingSent, Ok(_) | Err(Error::Stale | Error::Crashed)) => true,
        (Expectation::Ring(fact), Ok(reply)) => match (fact, reply) {
            (RingFact::List(expected), Reply::Ring(RingReply::List(nodes))) => expected == nodes,
            (RingFact::Health { nodes, is_alive }, Reply::Ring(RingReply::Members(members))) => {
                nodes.iter().all(|node| members.get(node) == Some(is_alive))
            }
            (fact, Reply::Ring(RingReply::Audit(audit))) => {
                audit.lacking.is_empty()
                    && (*fact == RingFact::Complete || audit.foreign.is_empty())
            }
            _ => true,
        },
        _ => false,
    }
}

impl Transcript {
    /// The first that does not hold. Without `traffic`, no message is known to have been sent.
    pub fn unmet_expectation<'a>(
        &self,
        script: &'a Script,
        traffic: Option<&Traffic>,
    ) -> Option<Unmet<'a>> {
        checks(script).find_map(|check| {
            let Some(played) = self.of_step(check.step) else {
                return Some(Unmet { check, actual: "not reached".into() });
            };
            let scene = Scene { script, transcript: self, traffic, played };
            let objections: Option<Vec<String>> =
                check.expectation.alternatives().iter().map(|one| scene.objection(one)).collect();
            let took = played.ended - played.began;
            let is_late =
                check.within.is_some_and(|time| took > time) && !played.request.only_looks();
            let lateness = is_late.then(|| format!("a reply after {took:.1?}"));
            let actual = objections.and_then(|all| all.into_iter().next()).or(lateness)?;
            Some(Unmet { check, actual })
        })
    }

    /// Of the survey at this step.
    pub fn shares(&self, script: &Script, step: usize) -> Option<Shares> {
        let lists = lists_of(self.of_step(step)?)?;
        Some(Shares::of(lists, nodes_at(script, step), script.setup.n()))
    }
}

fn lists_of(played: &Played) -> Option<&[Vec<usize>]> {
    if let Ok(Reply::Ring(RingReply::Survey(lists))) = &played.reply { Some(lists) } else { None }
}

fn nodes_at(script: &Script, step: usize) -> usize {
    script.setup.nodes + script.steps[..step].iter().filter(|step| step.adds_a_node()).count()
}

/// A call, with all that happened around it.
struct Scene<'a> {
    script: &'a Script,
    transcript: &'a Transcript,
    traffic: Option<&'a Traffic>,
    played: &'a Played,
}

impl Scene<'_> {
    /// What happened instead, if the expectation does not hold.
    fn objection(&self, expectation: &Expectation) -> Option<String> {
        let Played { step, node, reply, .. } = self.played;
        let messages =
            || self.traffic.into_iter().flat_map(|all| &all.messages).filter(|it| it.step == *step);
        let surveys = || Some((self.earlier().find_map(lists_of)?, lists_of(self.played)?));
        match expectation {
            _ if !is_met(expectation, reply) => Some(self.played.outcome()),
            Expectation::NothingSent => {
                let mut requests =
                    messages().filter(|it| it.way.caller == *node && !it.way.is_reply);
                let carrier =
                    requests.find(|it| self.script.values().any(|value| it.may_carry(value)))?;
                Some(format!("{} to node {}", carrier.label(), carrier.way.callee))
            }
            Expectation::Ring(RingFact::AtMost { kib }) => {
                let bytes: usize = messages().map(|message| message.bytes).sum();
                (bytes > kib << 10).then(|| {
                    format!("{} KiB in {} messages", bytes.div_ceil(1024), messages().count())
                })
            }
            Expectation::Ring(RingFact::NothingLost) => self.lost_put(),
            Expectation::Ring(RingFact::Even) => {
                self.transcript.shares(self.script, *step)?.unevenness()
            }
            Expectation::Ring(RingFact::Same) => surveys()
                .and_then(|(before, now)| disagreement(before, now, nodes_at(self.script, *step))),
            Expectation::Ring(RingFact::Stable) => surveys()
                .and_then(|(before, now)| needless_moves(before, now, self.script.setup.n())),
            _ => None,
        }
    }

    /// The latest first.
    fn earlier(&self) -> impl Iterator<Item = &Played> {
        self.transcript.0.iter().rev().filter(|other| other.step < self.played.step)
    }

    fn lost_put(&self) -> Option<String> {
        let is_its_put = |other: &&Played| {
            matches!(other.request, Request::Write { .. })
                && other.request.key() == self.played.request.key()
        };
        let put = self.earlier().find(is_its_put).filter(|put| put.reply.is_ok())?;
        let (Request::Write { value: Some(value), .. }, Ok(Reply::Read(read))) =
            (&put.request, &self.played.reply)
        else {
            return None;
        };
        let is_lost = read.entries.iter().all(|entry| entry.value != value);
        is_lost.then(|| {
            format!(
                "{}, though the put of {} was answered with ok",
                self.played.outcome(),
                show_value(value)
            )
        })
    }
}

impl Unmet<'_> {
    pub fn expected(&self) -> String {
        let within = self.check.within.map(|time| format!(" within {time:?}"));
        format!("{}{}", self.check.expectation, within.unwrap_or_default())
    }

    /// The call, what was expected, and what came.
    pub fn details(&self) -> String {
        format!("{}\n  expected: {}\n    actual: {}", self.check.call, self.expected(), self.actual)
    }
}

impl fmt::Display for Unmet<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}: {}", self.check.line, self.details())
    }
}
