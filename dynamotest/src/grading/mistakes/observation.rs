//! What one run of a telling shows, before anything is blamed.

use bytes::Bytes;

use super::{
    claim::{Claim, Fact},
    telling::Telling,
    trials::Trial,
};
use crate::{
    clock::Clock,
    grading::judge::{Run, Symptom, Violation, violation},
    play::{Played, Reply, Request},
    script::Step,
};

pub struct Observation {
    /// The calls that got a wrong error or no reply, as far as the claims were followed.
    pub failures: Vec<Violation>,
    pub ending: Ending,
}

pub enum Ending {
    /// Every claim held.
    Held,
    /// A crux failed. The last control before it was at the step before `since`.
    Failed { violation: Violation, since: usize },
    /// A control failed, or the run did not get through. This is what was seen.
    Spoilt(Symptom),
    /// All held up to this get of a missing key, which the submission did not survive.
    DiedAt(usize),
}

/// `right` is the telling's rehearsal. If `missing_keys_fail`, a get that fails has found nothing.
pub fn observe(
    telling: &Telling,
    trial: &Trial,
    right: &Run,
    missing_keys_fail: bool,
) -> Observation {
    let mut observer = Observer { trial, right, missing_keys_fail, failures: Vec::new() };
    let ending = observer.follow(telling);
    Observation { failures: observer.failures, ending }
}

struct Observer<'a> {
    trial: &'a Trial,
    right: &'a Run,
    missing_keys_fail: bool,
    failures: Vec<Violation>,
}

impl Observer<'_> {
    fn follow(&mut self, telling: &Telling) -> Ending {
        let Trial { run, violations, .. } = self.trial;
        if let Some(wrong) = violations.first().filter(|wrong| wrong.symptom.spoils_the_run()) {
            return match telling.claims().any(|own| *own == Claim::Then(Fact::Never(wrong.symptom)))
            {
                true => Ending::Failed { violation: wrong.clone(), since: 0 },
                false => Ending::Spoilt(wrong.symptom),
            };
        }
        let mut since = 0;
        for (index, (step, claims)) in telling.steps.iter().enumerate() {
            let played = run.transcript.of_step(index);
            let found_nothing = played.is_some_and(|played| self.has_found_nothing(played));
            let failure = violations.iter().find(|wrong| wrong.step == index && is_failure(wrong));
            if let Some(failure) = failure.filter(|_| !found_nothing) {
                self.failures.push(failure.clone());
                let is_read = claims.iter().filter_map(Claim::fact).any(is_about_values);
                if failure.symptom.is_silence() || is_read {
                    return Ending::Spoilt(failure.symptom);
                }
            } else if played.is_none() && matches!(step, Step::Call(_)) {
                // The script was given up, as it is after a crash that does not end.
                return self.end_early(claims_from(telling, index));
            }
            if let Some(ending) = claims.iter().find_map(|claim| self.check(claim, index, since)) {
                return ending;
            }
            if played.is_some_and(Played::is_unanswered) {
                return Ending::DiedAt(index);
            } else if claims.iter().any(Claim::is_control) {
                since = index + 1;
            }
        }
        match telling.claims().filter_map(Claim::fact).any(rests_on_clocks) {
            true if !self.clocks_are_in_order(telling.steps.len()) => {
                Ending::Spoilt(Symptom::WrongClock)
            }
            _ => Ending::Held,
        }
    }

    fn end_early<'a>(&self, mut claims: impl Iterator<Item = &'a Claim>) -> Ending {
        let is_for_the_judge = |claim: &&Claim| matches!(claim, Claim::Then(Fact::Never(_)));
        let ending = claims
            .by_ref()
            .filter(is_for_the_judge)
            .find_map(|claim| self.check(claim, usize::MAX, 0));
        ending.unwrap_or(Ending::Spoilt(Symptom::CrashEndedLate))
    }

    /// With R above 1, a get that fails may have met the key and its absence both.
    fn has_found_nothing(&self, played: &Played) -> bool {
        let is_get = matches!(self.trial.run.script.steps[played.step], Step::Call(_))
            && matches!(played.request, Request::Get { .. });
        let right = self.right.transcript.of_step(played.step);
        let is_clear = self.right.script.setup.r == 1 || values(right).is_empty();
        let is_up = right.is_some_and(|right| right.reply.is_ok());
        self.missing_keys_fail && is_get && is_up && is_clear && played.reply.is_err()
    }

    fn check(&self, claim: &Claim, step: usize, since: usize) -> Option<Ending> {
        let Trial { run, violations, .. } = self.trial;
        let (fact, played) = (claim.fact()?, run.transcript.of_step(step));
        let violation = match fact {
            Fact::Never(symptom) => violations
                .iter()
                .find(|wrong| wrong.symptom == *symptom && wrong.step <= step)?
                .clone(),
            _ if fact.holds_of(&values(played)) => return None,
            _ => violation(played?, fact.symptom(), fact.expectation(), ""),
        };
        Some(if rests_on_clocks(fact) && !self.clocks_are_in_order(violation.step) {
            Ending::Spoilt(Symptom::WrongClock)
        } else if let Some(failure) = self.failures.last() {
            Ending::Spoilt(failure.symptom)
        } else if claim.is_control() {
            Ending::Spoilt(violation.symptom)
        } else {
            Ending::Failed { since: since.min(violation.step), violation }
        })
    }

    /// Whether the puts so far have made the ancestors and the siblings that the telling meant them
    /// to. Clocks may be wrong and still do that.
    fn clocks_are_in_order(&self, last: usize) -> bool {
        let (seen, right) = (clocks(&self.trial.run, last), clocks(self.right, last));
        let pairs: Vec<(&str, &Clock, &Clock)> = (seen.iter().zip(&right))
            .filter_map(|((key, seen), (_, right))| Some((*key, seen.as_ref()?, right.as_ref()?)))
            .collect();
        pairs.iter().all(|(key, seen, right)| {
            let mut others = pairs.iter().filter(|(other, ..)| other == key);
            others.all(|(_, other_seen, other_right)| {
                seen.at_most(other_seen) == right.at_most(other_right)
            })
        })
    }
}

fn claims_from(telling: &Telling, step: usize) -> impl Iterator<Item = &Claim> {
    telling.steps[step..].iter().flat_map(|(_, claims)| claims)
}

pub fn is_failure(wrong: &Violation) -> bool {
    wrong.symptom == Symptom::WrongError || wrong.symptom.is_silence()
}

fn is_about_values(fact: &Fact) -> bool {
    !matches!(fact, Fact::Never(_))
}

/// A claim about the clocks themselves, or about a crash's length, does not.
fn rests_on_clocks(fact: &Fact) -> bool {
    use Symptom::*;
    !matches!(fact, Fact::Never(symptom) if !matches!(symptom, StaleAccepted | FreshRefused | RefusedValue))
}

fn values(get: Option<&Played>) -> Vec<&Bytes> {
    match get.map(|played| &played.reply) {
        Some(Ok(Reply::Read(read))) => read.entries.iter().map(|entry| &entry.value).collect(),
        _ => Vec::new(),
    }
}

/// The context and the clock of each put up to this step, with its key. A put that returns no clock
/// shows it in the get after it.
fn clocks(run: &Run, last: usize) -> Vec<(&str, Option<Clock>)> {
    let mut clocks = Vec::new();
    let calls = &run.transcript.0;
    for (index, played) in calls.iter().enumerate().filter(|(_, played)| played.step <= last) {
        let Request::Write { key, context, value, .. } = &played.request else { continue };
        let read_back =
            calls[index..].iter().find(|next| matches!(next.request, Request::Get { .. }));
        let clock = match (&played.reply, read_back.map(|get| &get.reply)) {
            (Ok(Reply::Written(reply)), _) => Some(&reply.context),
            (Ok(_), Some(Ok(Reply::Read(read))))
                if read_back.and_then(|get| get.request.key()) == Some(key) =>
            {
                let own = read.entries.iter().find(|entry| Some(&entry.value) == value.as_ref());
                own.map(|entry| &entry.context)
            }
            _ => None,
        };
        clocks.extend([Some(context), clock].map(|clock| (key.as_str(), clock.map(Clock::from))));
    }
    clocks
}
