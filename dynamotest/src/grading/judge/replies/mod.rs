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

pub use crashes::{EARLY_RECOVERY, LATE_RECOVERY};

use std::collections::BTreeMap;

use mydynamo::Result;

use super::{
    messages::Acknowledgements,
    model::{Model, Staleness},
    run::Run,
    violation::{Verdict, Violation},
};
use crate::play::Reply;
use state::Judge;

impl Run {
    /// The first wrong reply.
    pub fn verdict(&self, staleness: Staleness) -> Verdict {
        self.violations(staleness).into_iter().next().map_or(Ok(()), Err)
    }

    /// All that is wrong. Only the first is sure to be a mistake of its own: after that, the nodes
    /// may no longer hold what the model does.
    pub fn violations(&self, staleness: Staleness) -> Vec<Violation> {
        let mut judge = self.judge(staleness);
        judge.steps();
        judge.violations
    }

    /// By step, the replies that the judge would take in place of a get's or a put's, up to the
    /// first wrong one. Calls that overlap others are left out.
    pub fn right_replies(&self, staleness: Staleness) -> BTreeMap<usize, Vec<Result<Reply>>> {
        let mut judge = Judge { right_replies: Some(BTreeMap::new()), ..self.judge(staleness) };
        judge.steps();
        let mut replies = judge.right_replies.unwrap_or_default();
        replies.retain(|step, _| judge.violations.iter().all(|wrong| *step < wrong.step));
        replies
    }

    fn judge(&self, staleness: Staleness) -> Judge<'_> {
        Judge {
            run: self,
            model: Model::new(&self.script.setup, self.edition, staleness),
            crashes: vec![None; self.script.setup.nodes],
            acknowledgements: Acknowledgements::of(self),
            violations: Vec::new(),
            right_replies: None,
        }
    }
}
