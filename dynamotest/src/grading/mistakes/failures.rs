//! Whom to blame for a call that gets a wrong error, or no reply.

use super::{finding::Finding, trials::Trial};
use crate::grading::judge::{Situation, Situations, Symptom, Violation};

/// The situations in which a call has gone well.
#[derive(Default)]
pub struct Cleared(Situations);

impl Cleared {
    /// `situations` are those of the trial's steps.
    pub fn add(&mut self, trial: &Trial, situations: &[Situations]) {
        let has_failed = |step| {
            trial.violations.iter().any(|wrong| wrong.step == step && wrong.symptom.is_failure())
        };
        let calls = trial.run.transcript.0.iter().filter(|_| !trial.run.is_silent());
        for played in calls.filter(|played| !has_failed(played.step)) {
            self.0.extend(&situations[played.step]);
        }
    }

    /// The situation to blame. Tellings go from the plain to the particular, so it is the plainest
    /// in which no call has gone well yet.
    pub fn suspect(&self, failure: &Violation, situations: &[Situations]) -> Option<Situation> {
        let own = situations.get(failure.step).filter(|_| failure.symptom != Symptom::NoStart)?;
        let plainest_new = |met: &Situations| met.difference(&self.0).last().copied();
        plainest_new(own)
            .or_else(|| plainest_new(&behind(failure, situations)))
            .or(own.first().copied())
    }
}

pub fn is_explained(failure: &Violation, situations: &[Situations], findings: &[Finding]) -> bool {
    let is_known =
        |symptom, met: &Situations| findings.iter().any(|known| known.explains(symptom, met));
    let mut met = behind(failure, situations);
    // On nodes that hold the wrong versions, a call can meet what it would not on right ones.
    let so_far = union(situations.get(..=failure.step).unwrap_or(situations));
    if met.contains(&Situation::Put) && is_known(Symptom::FreshRefused, &so_far) {
        met.insert(Situation::StalePut);
    }
    if met.contains(&Situation::Get) && is_known(Symptom::Missing, &so_far) {
        met.insert(Situation::MissingKey);
    }
    is_known(failure.symptom, &met)
}

/// The situations that can have led to this. An error belongs to its own call, but a lock that one
/// call leaks stops only the next.
pub fn behind(wrong: &Violation, situations: &[Situations]) -> Situations {
    let first = if wrong.symptom == Symptom::WrongError { wrong.step } else { 0 };
    union(situations.get(first..=wrong.step).unwrap_or(situations))
}

pub fn union(situations: &[Situations]) -> Situations {
    situations.iter().flatten().copied().collect()
}
