//! From the scenarios of part three to its findings.
//!
//! A ring's design is the student's own, so no model says what each reply must be. Instead each
//! scenario checks one property with `expect`, and has the sentence to tell if that fails. It also
//! names the scenarios that it *needs*. If one of those has failed, it says nothing, whatever its own
//! outcome. Say that every node stores every key. The scenario for `replicas` fails and is told. The
//! one in which a stand-in must drop its copy fails too, but it needs the first, and so its rule is
//! only not judged.

use super::{diagnosis::Diagnosis, finding::Finding, review::Outcome, trials::Trial};
use crate::{
    grading::{
        judge::{Run, Staleness, Symptom, Violation},
        rubric::{Ability, Scenario},
    },
    script::{Script, Step},
};

/// A scenario's run, and the first thing that is wrong with it.
pub struct RingTrial {
    pub run: Run,
    pub wrong: Option<Violation>,
    /// The index of the `expect` about that reply which does not hold, if there is one.
    pub unmet: Option<usize>,
}

/// For each scenario, the first of those that it needs which has failed, or needs one that has.
pub fn obstacles(scenarios: &[Scenario], trials: &[RingTrial]) -> Vec<Option<usize>> {
    let mut found: Vec<Option<usize>> = Vec::new();
    for (index, scenario) in scenarios.iter().enumerate() {
        let is_needed = |other: &usize| {
            scenario.needs.iter().any(|name| name == scenarios[*other].short_name())
        };
        let failure =
            |other: usize| found[other].or(trials[other].wrong.is_some().then_some(other));
        found.push((0..index).filter(is_needed).filter_map(failure).min());
    }
    found
}

/// Adds the findings to the diagnosis. `first` is the index of the first of these among all scenarios.
pub fn diagnose_ring(
    scenarios: &[Scenario],
    trials: &[RingTrial],
    first: usize,
    diagnosis: &mut Diagnosis,
) -> Vec<Outcome> {
    diagnosis.abilities.insert(Ability::RunsARing);
    let earlier_findings = diagnosis.findings.len();
    let mut outcomes: Vec<Outcome> = Vec::new();
    for (index, obstacle) in obstacles(scenarios, trials).into_iter().enumerate() {
        let (scenario, trial) = (&scenarios[index], &trials[index]);
        let rule = scenario.rule.expect("a scenario of the ring has a rule");
        let mut outcome =
            Outcome { time: trial.run.time, was_played_whole: obstacle.is_none(), failure: None };
        if let Some(failed) = obstacle {
            diagnosis
                .blocked
                .extend(outcomes[failed].failure.as_ref().map(|(cause, _)| (rule, *cause)));
        } else if let Some(wrong) = &trial.wrong {
            let sentence = sentence(scenario, trial, wrong);
            let mut of_the_ring = earlier_findings..diagnosis.findings.len();
            let known = of_the_ring.find(|known| {
                let known = &diagnosis.findings[*known];
                known.rule == rule || sentence.as_ref().is_none_or(|own| *own == known.sentence)
            });
            diagnosis.blocked.extend(known.map(|cause| (rule, cause)));
            let new =
                || diagnosis.add_apart(finding(scenario, first + index, trial, wrong, sentence));
            outcome.failure = Some((known.unwrap_or_else(new), trial.run.clone()));
        }
        outcomes.push(outcome);
    }
    outcomes
}

/// `None` if the scenario has failed in its set-up, for which an earlier mistake is likelier to blame.
fn sentence(scenario: &Scenario, trial: &RingTrial, wrong: &Violation) -> Option<String> {
    if wrong.symptom == Symptom::NoStart {
        return Some(
            "The cluster does not start as a ring, or one of its nodes does not start alone."
                .into(),
        );
    } else if wrong.symptom.is_failure() {
        let step = scenario.script.steps[wrong.step].to_string();
        let verb = step.split(' ').next().unwrap_or_default();
        let call = match verb {
            "survey" => "owners",
            "load" => "put",
            "rounds" => "gossip",
            verb => verb,
        };
        return Some(format!("{}, in `{call}`.", wrong.symptom.phrase()));
    }
    let Some(&Step::Expect { line, .. }) = trial.unmet.map(|index| &scenario.script.steps[index])
    else {
        return Some(format!("{}.", wrong.symptom.phrase()));
    };
    let told = scenario.causes.iter().rfind(|(own, _)| *own < line).map(|(_, cause)| cause.clone());
    told.or_else(|| scenario.causes.is_empty().then(|| format!("{}.", wrong.symptom.phrase())))
}

fn finding(
    scenario: &Scenario,
    index: usize,
    trial: &RingTrial,
    wrong: &Violation,
    sentence: Option<String>,
) -> Finding {
    let end = trial.unmet.unwrap_or(wrong.step) + 1;
    let beginning =
        |script: &Script| script.with_steps(script.steps.iter().take(end).cloned().collect());
    let mut run = Run { script: beginning(&trial.run.script), ..trial.run.clone() };
    run.transcript.0.retain(|played| played.step < end);
    let rule = scenario.rule.expect("a scenario of the ring has a rule");
    let seen = Finding::as_seen(
        rule,
        &beginning(&scenario.script),
        &Trial::new(run, Staleness::Vector, true),
        wrong,
    );
    Finding { sentence: sentence.unwrap_or(seen.sentence.clone()), scenario: Some(index), ..seen }
}
