//! Going through the table, row by row. A row is blamed only for what no row before it explains.

use std::{
    collections::BTreeSet,
    sync::{Arc, LazyLock},
};

use super::{
    claim::{Claim, Fact},
    diagnosis::{Diagnosis, Doubt},
    finding::Finding,
    mistake::{Mistake, Test},
    observation::{Ending, Gets, Observation, is_failure, observe},
    puts::with_contexts,
    table::TABLE,
    telling::{Detour, Telling},
    trials::{Care, Trial, Trials, Want},
};
use crate::{
    grading::{
        judge::{Reading, Situation, Situations, Symptom, Violation},
        rubric::{Assignment, Item},
    },
    script::Script,
};

/// Of each row.
static TESTS: LazyLock<Vec<Vec<Test>>> =
    LazyLock::new(|| TABLE.iter().map(Mistake::all_tests).collect());

/// What can be told from the trials so far, and what must be played to tell more.
pub struct Inquiry<'a> {
    pub trials: &'a Trials,
    pub reading: Reading,
    pub diagnosis: Diagnosis,
    pub wanted: Vec<Want>,
    /// The situations in which a call has gone well.
    cleared: Situations,
}

enum Answer {
    RuledOut,
    Seen(Box<Finding>),
    Unclear(Symptom),
    NotPlayed,
}

impl<'a> Inquiry<'a> {
    pub fn new(trials: &'a Trials, reading: Reading) -> Inquiry<'a> {
        let (diagnosis, wanted, cleared) = Default::default();
        Inquiry { trials, reading, diagnosis, wanted, cleared }
    }

    /// A mistake with a detour may be found after the tellings that it spoils, so it takes a
    /// second pass to go around it.
    pub fn through_the_table(&mut self, has_network: bool) {
        self.pass(has_network, &BTreeSet::new());
        let findings = &self.diagnosis.findings;
        let is_original = self.reading.assignment == Assignment::Original;
        let mut detours: BTreeSet<Detour> =
            findings.iter().filter_map(|known| known.detour).collect();
        detours.retain(|detour| findings.iter().all(|known| !known.strikes_in(&detour.meets())));
        // Where puts return their clocks, no context comes from a get.
        detours.retain(|detour| is_original || *detour != Detour::GiveContexts);
        if self.wanted.is_empty() && !detours.is_empty() {
            *self = Inquiry::new(self.trials, self.reading);
            self.pass(has_network, &detours);
        }
    }

    fn pass(&mut self, has_network: bool, detours: &BTreeSet<Detour>) {
        let is_original = self.reading.assignment == Assignment::Original;
        for (row, tests) in TABLE.iter().zip(&*TESTS) {
            let is_graded = has_network || row.rule.facts().item != Item::Network;
            if is_graded && !(is_original && row.is_open_in_original) {
                self.examine(row, tests, detours);
            }
        }
    }

    fn examine(&mut self, row: &Mistake, tests: &[Test], detours: &BTreeSet<Detour>) {
        let (mut own, mut doubts) = (None, Vec::new());
        for test in tests {
            let symptom = match self.try_out(row, test, detours) {
                Answer::RuledOut | Answer::NotPlayed => continue,
                Answer::Unclear(symptom) => symptom,
                Answer::Seen(finding) => {
                    let symptom = finding.violation.symptom;
                    own.get_or_insert_with(|| self.add(*finding));
                    symptom
                }
            };
            doubts.push(self.doubt(row, &test[0], symptom));
        }
        self.diagnosis
            .doubts
            .extend(doubts.into_iter().map(|doubt| Doubt { finding: own, ..doubt }));
    }

    fn doubt(&self, row: &Mistake, telling: &Telling, symptom: Symptom) -> Doubt {
        let met = union(&self.reading.rehearse(&telling.script()).1);
        let of_claims = telling.claims().filter_map(Claim::fact).map(Fact::symptom);
        let of_any = [Symptom::WrongError, Symptom::WrongClock];
        let (weak_spots, needs) = (of_claims.chain(of_any).collect(), telling.needs(&met));
        Doubt { rule: row.rule, finding: None, symptom, weak_spots, met, needs }
    }

    /// Returns its index.
    pub fn add(&mut self, finding: Finding) -> usize {
        self.diagnosis.findings.push(Finding { is_certain: self.wanted.is_empty(), ..finding });
        self.diagnosis.findings.len() - 1
    }

    fn try_out(&mut self, row: &Mistake, test: &Test, detours: &BTreeSet<Detour>) -> Answer {
        let plain = self.first_clear_answer(row, test, &BTreeSet::new());
        let around: Test =
            test.iter().filter_map(|telling| telling.with_detours(detours)).collect();
        match plain {
            // A mistake's own detour would hide it.
            _ if row.detour.is_some_and(|own| detours.contains(&own)) => plain,
            Answer::Unclear(_) if !around.is_empty() => {
                self.first_clear_answer(row, &around, detours)
            }
            answer => answer,
        }
    }

    fn first_clear_answer(
        &mut self,
        row: &Mistake,
        test: &Test,
        detours: &BTreeSet<Detour>,
    ) -> Answer {
        let mut first_trouble = None;
        for telling in test {
            match self.ask(row, &telling.adapted(self.reading.assignment), detours) {
                Answer::Unclear(symptom) => drop(first_trouble.get_or_insert(symptom)),
                answer => return answer,
            }
        }
        first_trouble.map_or(Answer::RuledOut, Answer::Unclear)
    }

    fn ask(&mut self, row: &Mistake, telling: &Telling, detours: &BTreeSet<Detour>) -> Answer {
        let (right, situations) = self.reading.rehearse(&telling.script());
        let script = with_contexts(&right, detours);
        let (findings, met) = (&self.diagnosis.findings, union(&situations));
        let missing_key = findings.iter().find(|finding| finding.fails_missing_keys());
        let may_die = missing_key.is_some_and(Finding::is_silence);
        let gets = Gets {
            fail_on_missing_keys: missing_key.is_some(),
            show_wrong_clocks: detours.contains(&Detour::GiveContexts)
                && !detours.contains(&Detour::StampForIt),
        };
        if let Some(known) = findings.iter().find(|known| !known.ruins.is_disjoint(&met)) {
            return Answer::Unclear(known.violation.symptom);
        }
        let Some(trial) = self.trials.get(&script) else {
            let expects_silence = may_die && met.contains(&Situation::MissingKey);
            self.wanted.push(Want {
                script,
                care: if expects_silence { Care::Impatient } else { Care::Usual },
            });
            return Answer::NotPlayed;
        };
        let Observation { failures, ending } = observe(telling, trial, &right, gets);
        let is_new = |failure: &&Violation| !self.is_explained(failure, &situations);
        let new_failure = failures.iter().find(is_new).filter(|_| detours.is_empty());
        if !trial.is_second
            && (new_failure.is_some()
                || matches!(ending, Ending::Failed { .. } | Ending::Spoilt(_)))
        {
            let (telling, right) = (telling.clone(), right.clone());
            let fails = move |again: &Trial| {
                let seen = observe(&telling, again, &right, gets);
                !seen.failures.is_empty() || !matches!(seen.ending, Ending::Held)
            };
            self.wanted
                .push(Want { script: script.clone(), care: Care::Confirming(Arc::new(fails)) });
        }
        if let Some(failure) = new_failure {
            self.add(Finding::of_a_failure(
                self.suspect(failure, &situations),
                &script,
                trial,
                failure,
            ));
        }
        self.clear(trial, &situations);
        match ending {
            Ending::Held => Answer::RuledOut,
            Ending::Spoilt(symptom) => Answer::Unclear(symptom),
            Ending::DiedAt(get) => self.ask(row, &telling.without(get), detours),
            Ending::Failed { violation, since } => {
                let window = union(&situations[since..=violation.step.min(situations.len() - 1)]);
                // A detour keeps the values right. It does not mend the clocks.
                let is_of_clocks =
                    matches!(violation.symptom, Symptom::WrongClock | Symptom::AlteredClock);
                let is_avoided = |known: &Finding| {
                    !is_of_clocks && known.detour.is_some_and(|own| detours.contains(&own))
                };
                let explains = |known: &Finding| {
                    known.explains(violation.symptom, &window) && !is_avoided(known)
                };
                match self.diagnosis.findings.iter().any(explains) {
                    true => Answer::Unclear(violation.symptom),
                    false => {
                        Answer::Seen(Finding::of_a_row(row, &script, trial, &violation).into())
                    }
                }
            }
        }
    }

    fn is_explained(&self, failure: &Violation, situations: &[Situations]) -> bool {
        let is_known = |symptom, met: &Situations| {
            self.diagnosis.findings.iter().any(|known| known.explains(symptom, met))
        };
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

    /// The situation to blame for a failed call. Tellings go from the plain to the particular, so
    /// it is the plainest in which no call has gone well yet.
    pub fn suspect(&self, failure: &Violation, situations: &[Situations]) -> Option<Situation> {
        let own = situations.get(failure.step).filter(|_| failure.symptom != Symptom::NoStart)?;
        let plainest_new = |met: &Situations| met.difference(&self.cleared).last().copied();
        plainest_new(own)
            .or_else(|| plainest_new(&behind(failure, situations)))
            .or(own.first().copied())
    }

    fn clear(&mut self, trial: &Trial, situations: &[Situations]) {
        let has_failed =
            |step| trial.violations.iter().any(|wrong| wrong.step == step && is_failure(wrong));
        let calls = trial.run.transcript.0.iter().filter(|_| !trial.run.is_silent());
        for played in calls.filter(|played| !has_failed(played.step)) {
            self.cleared.extend(&situations[played.step]);
        }
    }

    /// The trial of a script in which every reply must be right. If it has failed only once, it is
    /// wanted again.
    pub fn confirmed(&mut self, script: &Script, care: Care) -> Option<&'a Trial> {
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
}

pub fn union(situations: &[Situations]) -> Situations {
    situations.iter().flatten().copied().collect()
}

/// The situations that can have led to this. An error belongs to its own call, but a lock that one
/// call leaks stops only the next.
pub fn behind(wrong: &Violation, situations: &[Situations]) -> Situations {
    let first = if wrong.symptom == Symptom::WrongError { wrong.step } else { 0 };
    union(situations.get(first..=wrong.step).unwrap_or(situations))
}
