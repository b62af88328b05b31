//! What a node notes on its disk so that a restart neither makes it doubt what it has, nor trust
//! what it lacks.
//!
//! - The partitions that it has filled. After a restart it answers for them at once, and does not
//!   wait for a member that is dead.
//! - The last start of each member. A node that has lost its store then learns, even after a
//!   blackout, that the cluster is not new. And one that starts from an old copy of its folder learns
//!   that it has run since, and fills again.

use super::{Ring, State};
use crate::{
    Error, Result,
    placement::{Partition, heartbeats::Beats},
    store::Store,
};

const METADATA: &str = "progress";

pub(in crate::ring) fn forget(store: &Store) {
    drop(store.set_metadata(METADATA, &(Beats::new(), Vec::<Partition>::new())));
}

impl State {
    /// Whether the node owns the partition, and may lack keys that were written to its owners.
    pub(in crate::ring) fn lacks(&self, partition: Partition) -> bool {
        self.unfilled.contains(&partition) && !self.kept.contains(&partition)
    }

    pub(in crate::ring) fn lacking(&self) -> impl Iterator<Item = &Partition> {
        self.unfilled.difference(&self.kept)
    }

    pub(in crate::ring) fn unfill_all(&mut self, me: &str) {
        self.unfilled = self.view.table.owned_by(me).collect();
        self.kept.clear();
        self.unfillings += 1;
    }

    pub(in crate::ring) async fn load_progress(&mut self, me: &str, store: &Store) -> Result<()> {
        let (beats, filled): (Beats, Vec<Partition>) =
            store.metadata(METADATA).await?.unwrap_or_default();
        // That also counts this start, as the one after the last.
        let has_run_before = self.heartbeats.merge(&beats).of_forgotten_incarnation;
        self.unfill_all(me);
        // A damaged record may be under another key than its own, which would then be "not found".
        let filled = if store.condition().corrupt_records == 0 { filled } else { Vec::new() };
        self.kept = filled.into_iter().filter(|filled| self.unfilled.contains(filled)).collect();
        self.is_refilling = has_run_before && self.lacking().next().is_some();
        Ok(())
    }
}

impl Ring {
    /// Fails while the node gets back what it had lost. Were the next node restarted without its
    /// store now, that might take the last copy of a key.
    pub fn check_refilled(&self) -> Result<()> {
        let state = self.state();
        let lacking = if state.is_refilling { state.lacking().count() } else { 0 };
        if lacking == 0 {
            return Ok(());
        }
        Err(Error::Unreachable(format!(
            "node {} is filling, with {lacking} partitions to go",
            self.me()
        )))
    }

    /// Takes the state under its lock, so that an older note is never stored last.
    pub(in crate::ring) fn note_progress(&self, state: &State) {
        let owned = state.view.table.owned_by(self.me());
        let filled: Vec<Partition> = owned.filter(|partition| !state.lacks(*partition)).collect();
        drop(self.base.store.set_metadata(METADATA, &(state.heartbeats.all(), filled)));
    }

    /// Were the others to hear of a start that a power cut then takes off the disk, the folder would
    /// pass for an old copy.
    pub(in crate::ring) async fn note_start(&self) -> Result<()> {
        self.note_progress(&self.state());
        self.base.store.flush().await?;
        self.state().is_start_noted = true;
        Ok(())
    }
}
