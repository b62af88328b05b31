//! Checking every reply of a run against the model.
//!
//! | file | job |
//! |---|---|
//! | `state` | what the judge knows so far |
//! | `puts`, `crashes` | the checks of those two calls |
//! | `calls` | going through the steps, and the checks of any call |

mod calls;
mod crashes;
mod puts;
mod state;

use std::collections::BTreeSet;

pub use crashes::{EARLY_RECOVERY, LATE_RECOVERY};

use super::{
    messages::Acknowledgements,
    model::{Model, Staleness},
    run::Run,
    situation::Situations,
    slip::Slip,
    violation::Verdict,
};
use state::{Judge, Stop};

impl Run {
    /// The first reply that is wrong even if the submission has these slips.
    pub fn verdict(&self, staleness: Staleness, slips: &[Slip]) -> Verdict {
        self.follow(staleness, slips).0
    }

    /// The verdict, and the situations that were met on the way to it.
    pub fn follow(&self, staleness: Staleness, slips: &[Slip]) -> (Verdict, Situations) {
        // There a missing key may be an error, which a node cannot tell from a crash.
        let open_points = self.hides_stale_puts.then_some(Slip::SkipsNodesThatLackTheKey);
        let slips = &[slips, open_points.as_slice()].concat();
        let mut judge = Judge {
            run: self,
            model: Model::new(&self.script.setup, staleness, slips),
            crashes: vec![None; self.script.setup.nodes],
            met: Situations::new(),
            read_at_rest: BTreeSet::new(),
            acknowledgements: Acknowledgements::of(self),
        };
        if self.hides_stale_puts {
            // A refused put's reply has a clock too, so a node's id can be in a context before
            // its first version shows it.
            judge.model.ids = (0..self.script.setup.nodes).map(|id| Some(id.to_string())).collect();
        }
        match judge.steps() {
            Err(Stop::Wrong(violation)) => (Err(violation), judge.met),
            Ok(()) | Err(Stop::Excused) => (Ok(()), judge.met),
        }
    }
}
