//! What the judge knows as it follows a run, and why it stops.

use std::collections::BTreeSet;

use mydynamo::Error;

use crate::{
    grading::judge::{
        messages::Acknowledgements,
        model::Model,
        run::Run,
        situation::Situations,
        slip::Slip,
        violation::{Symptom, Violation, violation},
    },
    play::Played,
};

/// Why the judge does not go on.
pub enum Stop {
    Wrong(Violation),
    /// A slip has struck, after which nothing is certain.
    Excused,
}

impl From<Violation> for Stop {
    fn from(violation: Violation) -> Stop {
        Stop::Wrong(violation)
    }
}

pub struct Judge<'a> {
    pub run: &'a Run,
    pub model: Model<'a>,
    /// The call that began each node's crash.
    pub crashes: Vec<Option<&'a Played>>,
    pub met: Situations,
    /// The nodes and keys that were read rightly since the last call that could move anything.
    pub read_at_rest: BTreeSet<(usize, &'a str)>,
    /// In a scenario of part two.
    pub acknowledgements: Option<Acknowledgements<'a>>,
}

impl Judge<'_> {
    pub fn unless(&self, slip: Slip, wrong: impl FnOnce() -> Violation) -> Result<(), Stop> {
        if self.model.allows(slip) { Ok(()) } else { Err(wrong().into()) }
    }

    pub fn silence(&self, played: &Played) -> Stop {
        // One mistake can show as a panic here and as a hang there.
        let mut excuses = self.met.iter().flat_map(|met| [Slip::Dies(*met), Slip::Hangs(*met)]);
        if excuses.any(|slip| self.model.allows(slip)) {
            return Stop::Excused;
        }
        let (output, met) = (&self.run.output, self.met.clone());
        let (symptom, reason) = match (&output.ending, &played.reply) {
            (Some(status), _) => (Symptom::Died(met), format!("The program has ended ({status}).")),
            _ if output.has_panic() => (Symptom::Died(met), "The program panicked.".into()),
            (_, Err(Error::Timeout(_))) => (Symptom::Hung(met), "Every call is answered.".into()),
            _ => (
                Symptom::Died(met),
                "The connection ended without a reply that could be read.".into(),
            ),
        };
        violation(played, symptom, "a reply", reason).into()
    }
}
