//! Going through the table, row by row. A row is blamed only for what no row before it explains.

use std::{
    collections::BTreeSet,
    sync::{Arc, LazyLock},
};

use super::{
    claim::{Claim, Fact},
    diagnosis::{Diagnosis, Doubt},
    failures::{Cleared, is_explained, union},
    finding::Finding,
    mistake::{Mistake, Test},
    observation::{Ending, Gets, Observation, observe},
    puts::with_contexts,
    table::TABLE,
    telling::{Detour, Telling},
    trials::{Care, Trial, Trials, Want},
};
use crate::grading::{
    judge::{Reading, Run, Situation, Situations, Symptom, Violation},
    rubric::{Edition, Item},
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
    pub cleared: Cleared,
}

enum Answer {
    RuledOut,
    Seen(Box<Finding>),
    Unclear(Symptom),
    NotPlayed,
}

impl<'a> Inquiry<'a> {
    pub fn new(trials: &'a Trials, reading: Reading) -> Inquiry<'a> {
        let diagnosis = Diagnosis { abilities: trials.abilities.clone(), ..Diagnosis::default() };
        let (wanted, cleared) = Default::default();
        Inquiry { trials, reading, diagnosis, wanted, cleared }
    }

    /// A mistake with a detour may be found after the tellings that it spoils, so it takes a
    /// second pass to go around it.
    pub fn through_the_table(&mut self, has_network: bool) {
        self.pass(has_network, &BTreeSet::new());
        let findings = &self.diagnosis.findings;
        let is_original = self.reading.edition == Edition::Original;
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
        let is_original = self.reading.edition == Edition::Original;
        for (row, tests) in TABLE.iter().zip(&*TESTS) {
            let is_graded = has_network || row.rule.facts().item != Item::Network;
            if is_graded && !(is_original && row.is_open_in_original) {
                self.examine(row, tests, detours);
            }
        }
    }

    fn examine(&mut self, row: &'static Mistake, tests: &[Test], detours: &BTreeSet<Detour>) {
        let (mut own, mut doubts) = (None, Vec::new());
        for test in tests {
            let test = self.due(test.iter().cloned());
            let symptom = match self.try_out(row, &test, detours) {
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

    fn due(&self, tellings: impl Iterator<Item = Telling>) -> Test {
        tellings.filter(|telling| self.reading.is_due(&telling.script())).collect()
    }

    fn doubt(&self, row: &'static Mistake, telling: &Telling, symptom: Symptom) -> Doubt {
        let met = union(&self.reading.rehearse(&telling.script()).1);
        let of_claims = telling.claims().filter_map(Claim::fact).map(Fact::symptom);
        let of_any = [Symptom::WrongError, Symptom::WrongClock];
        let (weak_spots, needs) = (of_claims.chain(of_any).collect(), telling.needs(&met));
        Doubt { rule: row.rule, row, finding: None, symptom, weak_spots, met, needs }
    }

    /// Returns its index.
    pub fn add(&mut self, finding: Finding) -> usize {
        self.diagnosis.findings.push(Finding { is_certain: self.wanted.is_empty(), ..finding });
        self.diagnosis.findings.len() - 1
    }

    fn try_out(&mut self, row: &Mistake, test: &Test, detours: &BTreeSet<Detour>) -> Answer {
        let plain = self.first_clear_answer(row, test, &BTreeSet::new());
        let around = self.due(test.iter().filter_map(|telling| telling.with_detours(detours)));
        // A mistake's own detour would hide it.
        let is_hidden = row.detour.is_some_and(|own| detours.contains(&own));
        if is_hidden || around.is_empty() || matches!(plain, Answer::Seen(_)) {
            return plain;
        }
        // Even a pass is checked: a put that copies to all nodes leaves no old version to go wrong.
        match self.first_clear_answer(row, &around, detours) {
            Answer::Unclear(_) if matches!(plain, Answer::RuledOut) => plain,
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
            match self.ask(row, &telling.adapted(self.reading.edition), detours) {
                Answer::Unclear(symptom) => drop(first_trouble.get_or_insert(symptom)),
                answer => return answer,
            }
        }
        first_trouble.map_or(Answer::RuledOut, Answer::Unclear)
    }

    fn ask(&mut self, row: &Mistake, telling: &Telling, detours: &BTreeSet<Detour>) -> Answer {
        let (right, situations) = self.reading.rehearse(&telling.script());
        let (script, met) = (with_contexts(&right, detours), union(&situations));
        let findings = &self.diagnosis.findings;
        if let Some(known) = findings.iter().find(|known| !known.ruins.is_disjoint(&met)) {
            return Answer::Unclear(known.violation.symptom);
        }
        let missing_key = findings.iter().find(|known| known.fails_missing_keys());
        let Some(trial) = self.trials.get(&script) else {
            let may_die = missing_key.is_some_and(Finding::is_silence)
                && met.contains(&Situation::MissingKey);
            self.wanted
                .push(Want { script, care: if may_die { Care::Impatient } else { Care::Usual } });
            return Answer::NotPlayed;
        };
        let gets = Gets {
            fail_on_missing_keys: missing_key.is_some(),
            show_wrong_clocks: detours.contains(&Detour::GiveContexts)
                && !detours.contains(&Detour::StampForIt),
        };
        let Observation { failures, ending } = observe(telling, trial, &right, gets);
        // A detour's own steps may be what has failed.
        let is_new = |failure: &&Violation| {
            detours.is_empty() && !is_explained(failure, &situations, findings)
        };
        let new_failure = failures.iter().find(is_new);
        let has_passed =
            new_failure.is_none() && matches!(ending, Ending::Held | Ending::DiedAt(_));
        if !has_passed && !trial.is_second {
            self.wanted.push(Want {
                script: script.clone(),
                care: confirming(telling.clone(), right, gets),
            });
        }
        if let Some(failure) = new_failure {
            let suspect = self.cleared.suspect(failure, &situations);
            self.add(Finding::of_a_failure(suspect, &script, trial, failure));
        }
        self.cleared.add(trial, &situations);
        match ending {
            Ending::Held => Answer::RuledOut,
            Ending::Spoilt(symptom) => Answer::Unclear(symptom),
            Ending::DiedAt(get) => self.ask(row, &telling.without(get), detours),
            Ending::Failed { violation, since } => {
                let window = union(situations.get(since..=violation.step).unwrap_or(&situations));
                if self.could_be_known(violation.symptom, &window, detours)
                    || self.diagnosis.defer(row.rule, violation.symptom, &window).is_some()
                {
                    return Answer::Unclear(violation.symptom);
                }
                Answer::Seen(Finding::of_a_row(row, &script, trial, &violation).into())
            }
        }
    }

    /// Whether an earlier row's mistake can be why a crux has failed. `window` is what the steps
    /// since the last control have met.
    fn could_be_known(
        &self,
        symptom: Symptom,
        window: &Situations,
        detours: &BTreeSet<Detour>,
    ) -> bool {
        // A detour keeps the values right. It does not mend the clocks.
        let is_of_clocks = matches!(symptom, Symptom::WrongClock | Symptom::AlteredClock);
        let is_avoided = |known: &Finding| {
            !is_of_clocks && known.detour.is_some_and(|own| detours.contains(&own))
        };
        let findings = &self.diagnosis.findings;
        findings.iter().any(|known| known.explains(symptom, window) && !is_avoided(known))
    }
}

fn confirming(telling: Telling, right: Run, gets: Gets) -> Care {
    Care::Confirming(Arc::new(move |again: &Trial| {
        let Observation { failures, ending } = observe(&telling, again, &right, gets);
        !failures.is_empty() || !matches!(ending, Ending::Held)
    }))
}
