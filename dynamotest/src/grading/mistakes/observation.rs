//! What one run of a telling shows, before anything is blamed.

use bytes::Bytes;

use super::{
    claim::{Claim, Fact},
    puts::{Put, keep_their_order, puts_of},
    telling::Telling,
    trials::Trial,
};
use crate::{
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

/// What is known already of how the submission answers a get.
#[derive(Clone, Copy, Default)]
pub struct Gets {
    /// Then a get that fails has found nothing.
    pub fail_on_missing_keys: bool,
    /// Then they say nothing of the clocks that are stored.
    pub show_wrong_clocks: bool,
}

/// `right` is the telling's rehearsal.
pub fn observe(telling: &Telling, trial: &Trial, right: &Run, gets: Gets) -> Observation {
    let (puts, right_puts) = (puts_of(&trial.run), puts_of(right));
    let mut observer = Observer { trial, right, puts, right_puts, gets, failures: Vec::new() };
    let ending = observer.follow(telling);
    Observation { failures: observer.failures, ending }
}

struct Observer<'a> {
    trial: &'a Trial,
    right: &'a Run,
    puts: Vec<Put<'a>>,
    right_puts: Vec<Put<'a>>,
    gets: Gets,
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
            let failure =
                violations.iter().find(|wrong| wrong.step == index && wrong.symptom.is_failure());
            if let Some(failure) = failure.filter(|_| !found_nothing) {
                self.failures.push(failure.clone());
                let is_read = claims.iter().filter_map(Claim::fact).any(Fact::is_about_values);
                if failure.symptom.is_silence() || is_read {
                    return Ending::Spoilt(failure.symptom);
                }
            } else if played.is_none() && matches!(step, Step::Call(_)) {
                return self.end_early(telling);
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
        let mut facts: Vec<&Fact> = telling.claims().filter_map(Claim::fact).collect();
        facts.dedup_by_key(|fact| (fact.symptom(), fact.is_about_values()));
        facts
            .iter()
            .find_map(|fact| self.flaw(fact, telling.steps.len()))
            .map_or(Ending::Held, Ending::Spoilt)
    }

    /// The script was given up, as it is after a crash that does not end. The judge may have seen why.
    fn end_early(&self, telling: &Telling) -> Ending {
        let mut for_the_judge =
            telling.claims().filter(|claim| matches!(claim, Claim::Then(Fact::Never(_))));
        let ending = for_the_judge.find_map(|claim| self.check(claim, usize::MAX, 0));
        ending.unwrap_or(Ending::Spoilt(Symptom::CrashEndedLate))
    }

    /// With R above 1, a get that fails may have met the key and its absence both.
    fn has_found_nothing(&self, played: &Played) -> bool {
        let is_get = matches!(self.trial.run.script.steps[played.step], Step::Call(_))
            && matches!(played.request, Request::Get { .. });
        let right = self.right.transcript.of_step(played.step);
        let is_clear = self.right.script.setup.r == 1 || values(right).is_empty();
        let is_up = right.is_some_and(|right| right.reply.is_ok());
        self.gets.fail_on_missing_keys && is_get && is_up && is_clear && played.reply.is_err()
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
        Some(if let Some(flaw) = self.flaw(fact, violation.step) {
            Ending::Spoilt(flaw)
        } else if let Some(failure) = self.failures.last() {
            Ending::Spoilt(failure.symptom)
        } else if claim.is_control() {
            Ending::Spoilt(violation.symptom)
        } else {
            Ending::Failed { since: since.min(violation.step), violation }
        })
    }

    /// What keeps the puts before this step from having set up what `fact` is about.
    fn flaw(&self, fact: &Fact, step: usize) -> Option<Symptom> {
        if !fact.is_about_values() && !fact.is_about_staleness() {
            return None;
        }
        let pairs = self.puts.iter().zip(&self.right_puts);
        let pairs: Vec<_> = pairs.filter(|(put, _)| put.step <= step && !put.races).collect();
        let is_lost = |(put, right): &(&Put, &Put)| {
            put.known_at < step && put.clock.is_none() && right.clock.is_some()
        };
        if !self.gets.show_wrong_clocks && !keep_their_order(&pairs, fact.is_about_staleness()) {
            Some(Symptom::WrongClock)
        } else {
            (!fact.is_about_staleness() && pairs.iter().any(is_lost))
                .then_some(Symptom::FreshRefused)
        }
    }
}

fn values(get: Option<&Played>) -> Vec<&Bytes> {
    match get.map(|played| &played.reply) {
        Some(Ok(Reply::Read(read))) => read.entries.iter().map(|entry| &entry.value).collect(),
        _ => Vec::new(),
    }
}
