//! Going through the scenarios: first to see whether any fails, and at last to find what the table
//! has missed.

use std::{sync::Arc, time::Duration};

use super::{
    diagnosis::Diagnosis,
    failures::{behind, union},
    finding::Finding,
    inquiry::Inquiry,
    trials::{Care, Trial, Trials, Want},
};
use crate::{
    grading::{
        judge::{Reading, Run, Situation, Situations, Symptom, Violation},
        rubric::{Ability, Item, Rule, Scenario, tidy},
    },
    script::Script,
};

/// Once the nodes hold the wrong versions, any of these can follow.
const WRONG_VERSIONS: [Symptom; 7] = {
    use Symptom::*;
    [Missing, Dropped, Misplaced, Replaced, StaleAccepted, FreshRefused, RefusedValue]
};

/// What became of one scenario.
#[derive(Default)]
pub struct Outcome {
    pub time: Duration,
    /// Not if steps were left out that a known mistake would have spoilt.
    pub was_played_whole: bool,
    /// With the index of the finding behind it.
    pub failure: Option<(usize, Run)>,
}

/// What the trials show.
pub struct Review {
    pub diagnosis: Diagnosis,
    /// For each scenario.
    pub outcomes: Vec<Outcome>,
    /// What must still be played. Only when that is nothing is the diagnosis complete.
    pub wanted: Vec<Want>,
}

pub fn diagnose(scenarios: &[Scenario], trials: &Trials, reading: Reading) -> Review {
    let mut inquiry = Inquiry::new(trials, reading);
    let mut outcomes: Vec<Outcome> = scenarios.iter().map(|own| outcome(trials, own)).collect();
    let whole = scenarios.iter().map(|scenario| &scenario.script).enumerate();
    let orders = trials.failed_orders.iter().map(|(index, script)| (*index, script));
    let mut scripts: Vec<(usize, &Script)> = whole.chain(orders).collect();
    // One that was written for a rule says most of a failure, and a hidden one can be shown least.
    scripts.sort_by_key(|(index, _)| (scenarios[*index].is_random, scenarios[*index].is_hidden));
    if inquiry.screen(scripts.iter().map(|(_, script)| *script).collect()) {
        inquiry.through_the_table(scenarios.iter().any(|scenario| scenario.item == Item::Network));
        if inquiry.wanted.is_empty() {
            for (index, script) in scripts {
                let failure = inquiry.review(index, &scenarios[index], script);
                outcomes[index].failure = outcomes[index].failure.take().or(failure);
            }
        }
    }
    let Inquiry { mut diagnosis, wanted, .. } = inquiry;
    if diagnosis.findings.is_empty() {
        // Every scenario has passed, and so has shown all that it was written for.
        diagnosis.doubts.clear();
        diagnosis.abilities.extend(Rule::all().flat_map(Rule::needs));
        diagnosis.abilities.remove(&Ability::CrossesProcesses);
        diagnosis.abilities.remove(&Ability::RunsARing);
    } else if diagnosis.findings.iter().any(|finding| finding.rule == Rule::UsesList) {
        // What goes past the relays cannot be lost or held, so nothing is known of the rest.
        diagnosis.abilities.remove(&Ability::FollowsItsList);
    }
    Review { diagnosis, outcomes, wanted }
}

fn outcome(trials: &Trials, scenario: &Scenario) -> Outcome {
    let time = trials.get(&scenario.script).map(|trial| trial.run.time);
    Outcome { time: time.unwrap_or_default(), was_played_whole: time.is_some(), failure: None }
}

impl<'a> Inquiry<'a> {
    /// Whether a script has failed twice.
    fn screen(&mut self, mut scripts: Vec<&Script>) -> bool {
        let trials = self.trials;
        let failed = |script: &Script| trials.get(script).filter(|trial| trial.fails());
        if scripts.iter().any(|script| failed(script).is_some_and(|trial| trial.is_second)) {
            return true;
        }
        if let Some(first) = scripts.iter().copied().find(|script| failed(script).is_some()) {
            scripts = vec![first];
        }
        for script in scripts {
            self.confirmed(script, Care::Screening);
        }
        false
    }

    /// The trial of a script in which every reply must be right. If it has failed only once, it is
    /// wanted again.
    fn confirmed(&mut self, script: &Script, care: Care) -> Option<&'a Trial> {
        let trial = self.trials.get(script);
        let care = match trial {
            None => care,
            Some(trial) if trial.fails() && !trial.is_second => {
                Care::Confirming(Arc::new(Trial::fails))
            }
            Some(_) => return trial,
        };
        self.wanted.push(Want { script: script.clone(), care });
        trial
    }

    /// If the script fails, returns the run and the index of the finding behind that.
    fn review(
        &mut self,
        index: usize,
        scenario: &Scenario,
        whole: &Script,
    ) -> Option<(usize, Run)> {
        let as_a_whole = self.trials.get(whole);
        if as_a_whole.is_some_and(|trial| !trial.fails()) {
            return None;
        }
        let findings = &self.diagnosis.findings;
        let avoided: Situations =
            findings.iter().flat_map(|known| &known.strikes).copied().collect();
        let situations = self.reading.rehearse(whole).1;
        let met = union(&situations);
        let would_hang = findings.iter().any(|known| known.is_silence() && known.strikes_in(&met));
        let is_struck = !avoided.is_disjoint(&met);
        let rest = match is_struck {
            true => self.reading.narrow(&tidy(&self.reading.steer(whole, &avoided))),
            false => whole.clone(),
        };
        if rest.calls().next().is_some()
            && let Some(trial) = self.confirmed(&rest, Care::Usual)
            && let Some(wrong) = trial.violations.first()
        {
            return Some((self.blame(index, scenario, &rest, trial, wrong), trial.run.clone()));
        }
        // What follows decides no score. It tells the student which scenarios each mistake fails.
        if is_struck && as_a_whole.is_none() && !scenario.is_random && !would_hang {
            self.wanted.push(Want { script: whole.clone(), care: Care::Usual });
        }
        let wrong = as_a_whole?.violations.first()?;
        let known = self.diagnosis.account_for(wrong.symptom, &behind(wrong, &situations));
        let known = known.or_else(|| self.diagnosis.account_for(wrong.symptom, &met))?;
        Some((known, as_a_whole?.run.clone()))
    }

    /// The index of the finding for a failure that no known mistake has struck.
    fn blame(
        &mut self,
        index: usize,
        scenario: &Scenario,
        script: &Script,
        trial: &Trial,
        wrong: &Violation,
    ) -> usize {
        let situations = self.reading.rehearse(script).1;
        let met = behind(wrong, &situations);
        let finding = if wrong.symptom.is_failure() {
            Finding::of_a_failure(self.cleared.suspect(wrong, &situations), script, trial, wrong)
        } else {
            let mut seen = Finding::as_seen(rule_of(wrong, scenario, &met), script, trial, wrong);
            if WRONG_VERSIONS.contains(&wrong.symptom) {
                seen.allows = WRONG_VERSIONS.into();
            }
            if let Some(race) = met.iter().find(|situation| situation.is_overlap()) {
                seen.sentence = format!("{} {}.", wrong.symptom.phrase(), race.phrase());
            }
            seen
        };
        // A mistake that is still hidden may have kept the key from the nodes that this get reads.
        let may_lack_its_key = wrong.symptom.is_failure()
            && situations.get(wrong.step).is_some_and(|own| own.contains(&Situation::Get));
        let is_the_same = |known: &Finding| {
            known.explains(wrong.symptom, &met)
                || may_lack_its_key && known.fails_missing_keys()
                || known.rule == finding.rule && known.allows.contains(&wrong.symptom)
        };
        let known = self.diagnosis.findings.iter().position(is_the_same);
        let known = known.or_else(|| self.diagnosis.defer(finding.rule, wrong.symptom, &met));
        known.unwrap_or_else(|| self.add(Finding { scenario: Some(index), ..finding }))
    }
}

/// The rule that a wrong reply breaks, as far as that can be said without knowing the mistake.
fn rule_of(wrong: &Violation, scenario: &Scenario, met: &Situations) -> Rule {
    let race = met.iter().find(|situation| situation.is_overlap() && scenario.rule.is_none());
    let mut of_situations = met.iter().map(|situation| situation.rule());
    let of_its_item = of_situations.find(|rule| rule.facts().item == scenario.item);
    let likeliest = race.map(|race| race.rule()).or(wrong.symptom.rule()).or(scenario.rule);
    // With no crash or fault in the way, a version that never came is missed from the call that owed it.
    let is_calm = !met.contains(&Situation::Crash) && !met.contains(&Situation::Faulted);
    let owed = wrong.owed.as_ref().filter(|_| is_calm && wrong.symptom == Symptom::Missing);
    let likeliest = likeliest.or(owed.map(|owed| owed.rule));
    likeliest.or(of_its_item).or(scenario.rules().next()).unwrap_or(Rule::Stores)
}
