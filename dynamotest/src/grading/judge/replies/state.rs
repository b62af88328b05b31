//! What the judge knows as it follows a run.

use std::collections::BTreeMap;

use mydynamo::Error;

use crate::{
    grading::judge::{
        messages::Acknowledgements,
        model::Model,
        run::Run,
        violation::{Symptom, Violation, violation},
    },
    play::{Played, Reply},
};

pub struct Judge<'a> {
    pub run: &'a Run,
    pub model: Model<'a>,
    /// The call that began each node's crash.
    pub crashes: Vec<Option<&'a Played>>,
    /// In a scenario of part two.
    pub acknowledgements: Option<Acknowledgements<'a>>,
    pub violations: Vec<Violation>,
    /// If someone asks for them: by step, the replies that would be right there.
    pub right_replies: Option<BTreeMap<usize, Vec<mydynamo::Result<Reply>>>>,
}

impl Judge<'_> {
    pub fn silence(&self, played: &Played) -> Violation {
        let output = &self.run.output;
        let (symptom, reason) = match (&output.ending, &played.reply) {
            (Some(status), _) => (Symptom::Died, format!("The program has ended ({status}).")),
            _ if output.has_panic() => (Symptom::Died, "The program panicked.".into()),
            (_, Err(Error::Timeout(_))) => (Symptom::Hung, "Every call is answered.".into()),
            _ => (Symptom::Died, "The connection ended without a reply that could be read.".into()),
        };
        violation(played, symptom, "a reply", reason)
    }
}
