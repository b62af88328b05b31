//! Whether a crash begins at once, refuses every call, and ends on time.

use std::time::Duration;

use super::state::Judge;
use crate::{
    grading::judge::violation::{Symptom, Violation, violation},
    play::{Played, Request},
};

/// How much shorter than asked a crash may be.
pub const EARLY_RECOVERY: Duration = Duration::from_millis(500);
/// How much longer.
pub const LATE_RECOVERY: Duration = Duration::from_secs(1);

impl<'a> Judge<'a> {
    pub fn begin_crash(&mut self, played: &'a Played) {
        if self.run.crash_blocks {
            let reason = "Crash returns at once; it does not sleep.";
            self.violations.push(Violation {
                actual: "a reply when the crash is over".into(),
                ..violation(played, Symptom::CrashBlocked, "a reply at once", reason)
            });
        }
        self.model.crash(played.node);
        self.crashes[played.node] = Some(played);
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

    /// `played.began` is the last time that the node was seen crashed, and `ended` the first time
    /// that it was seen up. However slow the machine is, neither can wrong a right node.
    pub fn end_of_crash(&mut self, played: &Played) {
        let Some(crash) = self.crashes[played.node].take() else { return };
        self.model.recover(played.node);
        let length = crash.request.crash_length().unwrap_or_default();
        let early = (crash.began + length).saturating_sub(played.ended);
        let late = played.began.saturating_sub(crash.ended + length);
        let reason = "A crash ends by itself, after the seconds that it was given. It may be 0.5 s \
                      early or 1 s late.";
        let wrong = |symptom, actual| Violation {
            actual,
            ..violation(played, symptom, format!("a crash of {length:?}"), reason)
        };
        self.violations.push(if played.is_unanswered() {
            self.silence(played)
        } else if early > EARLY_RECOVERY {
            wrong(Symptom::CrashEndedEarly, format!("an answer {early:.1?} early"))
        } else if late > LATE_RECOVERY {
            wrong(Symptom::CrashEndedLate, format!("still crashed {late:.1?} after its end"))
        } else {
            return;
        });
    }
}
