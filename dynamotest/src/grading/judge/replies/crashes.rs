//! Whether a crash begins at once, refuses every call, and ends on time.

use std::time::Duration;

use super::state::{Judge, Stop};
use crate::{
    grading::judge::{
        situation::Situation,
        slip::Slip,
        violation::{Symptom, Violation, violation},
    },
    play::{Played, Request},
};

/// How much shorter than asked a crash may be.
pub const EARLY_RECOVERY: Duration = Duration::from_millis(500);
/// How much longer.
pub const LATE_RECOVERY: Duration = Duration::from_secs(1);

impl<'a> Judge<'a> {
    pub fn begin_crash(&mut self, played: &'a Played) -> Result<(), Stop> {
        if played.reply.is_err() {
            return Err(Stop::Excused);
        }
        if self.run.crash_blocks {
            let reason = "Crash returns at once; it does not sleep.";
            self.unless(Slip::CrashBlocks, || Violation {
                actual: "a reply when the crash is over".into(),
                ..violation(played, Symptom::CrashBlocked, "a reply at once", reason)
            })?;
        }
        if played.is_timed_crash() && self.model.allows(Slip::CrashEndsEarly) {
            return Err(Stop::Excused);
        }
        self.model.crash(played.node);
        self.crashes[played.node] = Some(played);
        Ok(())
    }

    pub fn at_crashed(&mut self, played: &Played) {
        match &played.request {
            Request::Recover => self.model.recover(played.node),
            Request::Write { key, value: Some(value), .. } => {
                self.model.key(key).refused.insert(value.clone());
            }
            _ => {}
        }
    }

    pub fn answered_while_crashed(&self, played: &Played) -> Result<(), Stop> {
        let is_timed = self.crashes[played.node].is_some_and(Played::is_timed_crash);
        if is_timed && self.model.allows(Slip::CrashEndsEarly) {
            return Err(Stop::Excused);
        }
        let reason =
            "For as long as its crash lasts, a node answers every call with the Crashed error.";
        self.unless(Slip::AnswersWhileCrashed, || {
            violation(played, Symptom::AnsweredWhileCrashed, "crashed", reason)
        })?;
        if matches!(played.request, Request::Get { .. }) { Ok(()) } else { Err(Stop::Excused) }
    }

    /// `played.began` is the last time that the node was seen crashed, and `ended` the first time
    /// that it was seen up. However slow the machine is, neither can wrong a right node.
    pub fn end_of_crash(&mut self, played: &Played) -> Result<(), Stop> {
        let Some(crash) = self.crashes[played.node].take() else { return Ok(()) };
        self.model.recover(played.node);
        self.met.insert(Situation::RecoveredNode);
        let length = crash.request.crash_length().unwrap_or_default();
        let early = (crash.began + length).saturating_sub(played.ended);
        let late = played.began.saturating_sub(crash.ended + length);
        let reason = "A crash ends by itself, after the seconds that it was given. It may be 0.5 s \
                      early or 1 s late.";
        let wrong = |symptom, actual| Violation {
            actual,
            ..violation(played, symptom, format!("a crash of {length:?}"), reason)
        };
        // If it refuses calls wrongly, or not at all, then its answer tells nothing.
        let is_unclear = self.model.allows(Slip::AnswersWhileCrashed)
            || self.model.allows(Slip::Fails(Situation::AtCrashedNode));
        if played.is_unanswered() {
            Err(self.silence(played))
        } else if early > EARLY_RECOVERY && !is_unclear {
            Err(wrong(Symptom::CrashEndedEarly, format!("an answer {early:.1?} early")).into())
        } else if late > LATE_RECOVERY {
            self.unless(Slip::CrashEndsLate, || {
                wrong(Symptom::CrashEndedLate, format!("still crashed {late:.1?} after its end"))
            })
        } else {
            Ok(())
        }
    }
}
