//! Whether a script's `expect` steps hold in a run.

use std::fmt;

use super::transcript::{Played, Reply, Transcript};
use crate::{
    relay::{Message, Traffic},
    script::{Call, Expectation, Script, Step, matches},
};

/// An `expect`, with the call that it is about.
#[derive(Clone, Copy)]
pub struct Check<'a> {
    pub expectation: &'a Expectation,
    /// Where it was written.
    pub line: usize,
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
    script.steps.iter().enumerate().filter_map(move |(index, step)| match step {
        Step::Call(call) => {
            last_call = Some((index, call));
            None
        }
        Step::Expect { line, expectation } => {
            last_call.map(|(step, call)| Check { expectation, line: *line, call, step })
        }
        _ => None,
    })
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
            let carrier = || first_carrier(played, script, traffic?);
            if check.holds_for(&played.reply, || carrier().is_some()) {
                return None;
            }
            let sent = carrier().filter(|_| *check.expectation == Expectation::NothingSent);
            let tell = |sent: &Message| format!("{} to node {}", sent.label(), sent.way.callee);
            Some(Unmet { check, actual: sent.map_or_else(|| played.outcome(), tell) })
        })
    }
}

impl Check<'_> {
    pub fn holds_for(&self, reply: &mydynamo::Result<Reply>, has_sent: impl Fn() -> bool) -> bool {
        use mydynamo::Error::{Crashed, Stale};
        self.expectation.alternatives().iter().any(|expectation| match (expectation, reply) {
            (Expectation::Success, Ok(_)) => true,
            (Expectation::Values(values), Ok(Reply::Read(read))) => matches(values, &read.entries),
            (Expectation::Error(code), Err(error)) => {
                code.as_ref().is_none_or(|code| code == error.code())
            }
            (Expectation::NothingSent, Ok(_) | Err(Stale | Crashed)) => !has_sent(),
            _ => false,
        })
    }
}

/// The first request with one of the script's values that the call's node made during it.
fn first_carrier<'a>(call: &Played, script: &Script, traffic: &'a Traffic) -> Option<&'a Message> {
    traffic.messages.iter().find(|message| {
        (message.step, message.way.caller, message.way.is_reply) == (call.step, call.node, false)
            && script.values().any(|value| message.may_carry(value))
    })
}

impl Unmet<'_> {
    /// The call, what was expected, and what came.
    pub fn details(&self) -> String {
        let Check { call, expectation, .. } = self.check;
        format!("{call}\n  expected: {expectation}\n    actual: {}", self.actual)
    }
}

impl fmt::Display for Unmet<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}: {}", self.check.line, self.details())
    }
}
