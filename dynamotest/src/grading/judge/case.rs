//! A finished run that remembers its verdicts. A diagnosis asks for the same ones again and again.

use std::collections::BTreeMap;

use parking_lot::Mutex;

use super::{model::Staleness, run::Run, situation::Situations, slip::Slip, violation::Verdict};

type Question = (Staleness, Vec<Slip>);

pub struct Case {
    run: Run,
    answers: Mutex<BTreeMap<Question, (Verdict, Situations)>>,
}

impl Case {
    pub fn new(run: Run) -> Case {
        Case { run, answers: Mutex::default() }
    }

    pub fn run(&self) -> &Run {
        &self.run
    }

    pub fn fails(&self, staleness: Staleness) -> bool {
        self.verdict(staleness, &[]).is_err()
    }

    pub fn verdict(&self, staleness: Staleness, slips: &[Slip]) -> Verdict {
        self.follow(staleness, slips).0
    }

    pub fn follow(&self, staleness: Staleness, slips: &[Slip]) -> (Verdict, Situations) {
        let mut question = (staleness, slips.to_vec());
        question.1.sort_unstable();
        let mut answers = self.answers.lock();
        answers.entry(question).or_insert_with(|| self.run.follow(staleness, slips)).clone()
    }
}
