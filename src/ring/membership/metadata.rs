//! What a node keeps on its disk about its ring, so that a restart neither makes it doubt what it
//! has, nor trust what it lacks.

use crate::{
    Result,
    placement::{Partition, heartbeats::Beats, moves::Moves, roster::Roster, zoning::Zoning},
    storage::{EPOCHS_METADATA, ZONES_METADATA},
    store::Store,
};

/// The names under which the storage keeps the parts. The first release has only the roster, and only
/// after a change of members.
const ROSTER: &str = "ring";
const MOVES: &str = "moves";
const N_VALUE: &str = "n_value";
const PROGRESS: &str = "progress";

/// What says which ring a store belongs to, and nothing about how complete it is.
pub const IDENTITY_METADATA: [&str; 5] = [ROSTER, MOVES, N_VALUE, ZONES_METADATA, EPOCHS_METADATA];

#[derive(Clone, Default)]
pub struct Metadata {
    pub cluster: Option<u64>,
    pub roster: Roster,
    pub moves: Moves,
    /// `None` until a ring has accepted the node.
    pub n_value: Option<usize>,
    /// The last start of each member. From the others' copies of this, a node that has lost its store
    /// learns that the cluster is not new, even after a blackout. One that starts from a backup learns
    /// that it has run since. So a start is stored before anyone hears of it: if a power cut then took
    /// it off the disk, the folder would pass for a backup.
    pub beats: Beats,
    /// The partitions that are whole, in the sense of `PartitionState`. After a restart it answers for them at once.
    pub filled: Vec<Partition>,
}

impl Metadata {
    pub async fn load(store: &Store) -> Result<Metadata> {
        let (cluster, mut roster): (_, Roster) = store.metadata(ROSTER).await?.unwrap_or_default();
        if !roster.is_empty() {
            roster.zoning = store.metadata(ZONES_METADATA).await?.unwrap_or_default();
        }
        let moves = store.metadata(MOVES).await?.unwrap_or_default();
        let n_value = store.metadata(N_VALUE).await?.flatten();
        let (beats, mut filled): (_, Vec<_>) = store.metadata(PROGRESS).await?.unwrap_or_default();
        // A damaged record may be under another key than its own, which would then be "not found".
        if store.condition().corrupt_records > 0 {
            filled.clear();
        }
        Ok(Metadata { cluster, roster, moves, n_value, beats, filled })
    }

    /// Like every change of a store, this begins at once, and a flush waits for it.
    pub fn save_members(&self, store: &Store) {
        // Zones need a newer format, so a ring without them stores none.
        if !self.roster.zoning.is_empty() {
            drop(store.set_metadata(ZONES_METADATA, &self.roster.zoning));
        }
        drop(store.set_metadata(ROSTER, &(self.cluster, &self.roster)));
        drop(store.set_metadata(MOVES, &self.moves));
        if self.n_value.is_some() {
            drop(store.set_metadata(N_VALUE, &self.n_value));
        }
    }

    pub fn save_progress(&self, store: &Store) {
        drop(store.set_metadata(PROGRESS, &(&self.beats, &self.filled)));
    }

    pub async fn forget(store: &Store) -> Result<()> {
        let nothing = Metadata::default();
        nothing.save_members(store);
        nothing.save_progress(store);
        drop(store.set_metadata(N_VALUE, &nothing.n_value));
        if store.metadata::<Zoning>(ZONES_METADATA).await?.is_some() {
            drop(store.set_metadata(ZONES_METADATA, &nothing.roster.zoning));
        }
        Ok(())
    }
}
