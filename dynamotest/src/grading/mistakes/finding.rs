//! A mistake that was seen, with its example.

use super::{mistake::Mistake, telling::Detour, trials::Trial};
use crate::{
    grading::{
        judge::{Run, Situation, Situations, Symptom, Violation},
        rubric::Rule,
    },
    script::Script,
};

#[derive(Clone)]
pub struct Finding {
    pub rule: Rule,
    pub sentence: String,
    /// The situations in which it can spoil a step. If there are none, that is not known.
    pub strikes: Situations,
    pub allows: Vec<Symptom>,
    pub detour: Option<Detour>,
    /// A telling that meets one of these is not worth playing.
    pub ruins: Situations,
    /// The script that showed it, and how that went.
    pub script: Script,
    pub run: Run,
    pub violation: Violation,
    /// Whether the judge objects to nothing before `violation`.
    pub is_first_wrong: bool,
    /// The index of the scenario that showed it, unless a telling did.
    pub scenario: Option<usize>,
    /// Whether it has come back in a second run, and all that could be behind it has been played.
    pub is_certain: bool,
}

impl Finding {
    /// Says no more than the judge has seen.
    pub fn as_seen(rule: Rule, script: &Script, trial: &Trial, violation: &Violation) -> Finding {
        Finding {
            rule,
            sentence: format!("{}.", violation.symptom.phrase()),
            strikes: Situations::new(),
            allows: vec![violation.symptom],
            detour: None,
            ruins: Situations::new(),
            script: script.clone(),
            run: trial.run.clone(),
            violation: violation.clone(),
            is_first_wrong: trial.violations.first() == Some(violation),
            scenario: None,
            is_certain: false,
        }
    }

    pub fn of_a_row(
        row: &Mistake,
        script: &Script,
        trial: &Trial,
        violation: &Violation,
    ) -> Finding {
        // The judge gives better reasons than a claim, as long as its model fits the nodes.
        let first = trial.violations.first().filter(|first| first.step == violation.step);
        let alike = first.filter(|first| first.symptom.phrase() == violation.symptom.phrase());
        let mut violation = alike.unwrap_or(violation).clone();
        if violation.reason.is_empty() {
            violation.reason = row.rule.facts().text.into();
        }
        Finding {
            sentence: row.sentence.into(),
            strikes: row.strikes.iter().copied().collect(),
            allows: row.allows.to_vec(),
            detour: row.detour,
            ruins: row.ruins.iter().copied().collect(),
            ..Finding::as_seen(row.rule, script, trial, &violation)
        }
    }

    /// A call that gets a wrong error, or no reply, in this situation.
    pub fn of_a_failure(
        situation: Option<Situation>,
        script: &Script,
        trial: &Trial,
        violation: &Violation,
    ) -> Finding {
        let seen = Finding::as_seen(Rule::Stores, script, trial, violation);
        let Some(situation) = situation else { return seen };
        let what = format!("{} {}", violation.symptom.phrase(), situation.phrase());
        let (rule, sentence) = match violation.symptom {
            Symptom::Hung if situation.is_overlap() => (
                Rule::NoLocks,
                format!(
                    "{what}. That is a deadlock: look for a lock that is held during a call to \
                     another node, or a server that takes one call at a time."
                ),
            ),
            Symptom::Hung => (situation.rule(), format!("{what}, or after it.")),
            _ => (situation.rule(), format!("{what}.")),
        };
        // One mistake can show as a panic here, and as a hang or an error there.
        let allows = match violation.symptom {
            Symptom::WrongError => vec![Symptom::WrongError],
            _ => vec![Symptom::Died, Symptom::Hung, Symptom::WrongError],
        };
        let mut strikes = Situations::from([situation]);
        // A call to a silent peer ends in an error too.
        strikes.extend((situation == Situation::BrokenConnection).then_some(Situation::SilentPeer));
        // A get that dies on a missing key has at least told that the key is missing.
        let is_ruinous = violation.symptom.is_silence() && situation != Situation::MissingKey;
        let ruins = if is_ruinous { strikes.clone() } else { Situations::new() };
        Finding { rule, sentence, strikes, allows, ruins, ..seen }
    }

    pub fn strikes_in(&self, met: &Situations) -> bool {
        !self.strikes.is_disjoint(met)
    }

    /// Whether it can be why that was seen after steps that met these situations.
    pub fn explains(&self, symptom: Symptom, met: &Situations) -> bool {
        self.allows.contains(&symptom) && (self.strikes.is_empty() || self.strikes_in(met))
    }

    pub fn is_silence(&self) -> bool {
        self.violation.symptom.is_silence()
    }

    /// Whether it is that a get of a missing key fails, in whatever way.
    pub fn fails_missing_keys(&self) -> bool {
        self.explains(Symptom::WrongError, &[Situation::MissingKey].into())
            && !self.strikes.is_empty()
    }
}
