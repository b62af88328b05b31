//! What must hold of a run. None of this calls the node's own logic.
//!
//! | file | job |
//! |---|---|
//! | `writes`, `values`, `answers` | the promises to clients, judged by their calls and replies |
//! | `losses` | when a lost store excuses a broken promise |
//! | `calls`, `stores`, `dots`, `ring`, `ending` | the rules for versions, which find a fault nearer its cause |
//! | `run`, `index`, `indexing` | looking things up in a run |

mod answers;
mod calls;
mod dots;
mod ending;
mod index;
mod indexing;
mod losses;
mod objection;
#[cfg(test)]
mod promise_tests;
mod ring;
mod run;
mod stores;
#[cfg(test)]
mod tests;
mod values;
mod writes;

pub use objection::Objection;
pub use run::Run;

use objection::{Checked, ensure};
use run::Rules;

impl Run<'_> {
    pub fn during_faults(&self) -> Checked {
        let crashed = self.history.answered_while_crashed;
        ensure(crashed.is_none(), "a crashed node served a peer", || {
            format!("node {}", crashed.unwrap_or(0))
        })?;
        self.check_answers()?;
        self.check_values_in_replies()?;
        if self.rules.is_dotted {
            self.check_dots()?;
        }
        self.check_stores()?;
        self.transcript.0.iter().try_for_each(|played| self.check_call(played))?;
        if self.rules.is_ring { self.check_quorums() } else { Ok(()) }
    }
}
