//! What must hold of a run. None of this calls the node's own logic.

mod calls;
mod dots;
mod ending;
mod index;
mod indexing;
mod objection;
mod ring;
mod run;
mod stores;
#[cfg(test)]
mod tests;

pub use objection::Objection;
pub use run::{Rules, Run};

use objection::{Checked, ensure};

impl Run<'_> {
    pub fn during_faults(&self) -> Checked {
        let crashed = self.history.answered_while_crashed;
        ensure(crashed.is_none(), "a crashed node served a peer", || {
            format!("node {}", crashed.unwrap_or(0))
        })?;
        self.check_stores()?;
        self.transcript.0.iter().try_for_each(|played| self.check_call(played))?;
        if self.rules.is_ring { self.check_quorums() } else { Ok(()) }
    }
}
