//! The states of a node, and of each of its partitions. `NodeState::step` changes them.

/// ```text
///                                  ┌──► Moved
///                                  │      │ the other process has gone
/// Loading ───► Starting ───────► Serving ◄┘
///   StartRecorded    Accepted      │ TakeOut, or it hears that it was removed
///                                  ▼
///                               Leaving ───► Left
///                                     Drained
///
/// any phase ───► Outdated
///       FoundOutdated
/// ```
///
/// An accepted node is in the phase that its roster gives it. So one that restarts while it leaves
/// goes straight to `Leaving`, and so does a `Moved` one that is removed. If all members leave at once,
/// the table keeps one, which is then `Serving` again. A node that starts with nothing, and finds that
/// it is gone, goes from `Starting` to `Left`, and is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// The disk does not know of this start yet, so the others must not: see `metadata`.
    Loading,
    /// It asks the others for news, and answers them. It takes no writes and no clients.
    Starting,
    Serving,
    /// The ring has this node at another address. Another process has taken its place.
    Moved,
    /// It owns nothing. It still answers its peers' reads, and hands its records over.
    Leaving,
    /// It has handed everything over, and may be stopped.
    Left,
    /// Its store may hold values whose tombstones are gone: see `fence`. It answers nobody.
    Outdated,
}

impl Phase {
    /// Whether the ring has accepted the node at this start, and trusts its store.
    pub fn is_accepted(self) -> bool {
        matches!(self, Phase::Serving | Phase::Moved | Phase::Leaving | Phase::Left)
    }
}

/// ```text
/// NotOwned ── the table gives it to the node ──► Filling ────┐
/// a start with a disk that had it in full ─────► CatchingUp ─┼─ Filled ─► Full
/// the node finds that it has lost its store ───► Refilling ──┘
/// ```
///
/// From each, it goes back to `NotOwned` when the table takes it away.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PartitionState {
    NotOwned,
    /// The node may lack any key, so it cannot say that one does not exist.
    Filling,
    /// The same, on a node that has run before, and so may have lost copies that others count on.
    Refilling,
    /// The node lacks only the writes that it missed while it was down, as any owner may.
    CatchingUp,
    Full,
}

impl PartitionState {
    /// Whether a fill has work to do.
    pub fn is_unfilled(self) -> bool {
        !matches!(self, PartitionState::NotOwned | PartitionState::Full)
    }

    /// Whether the node's word counts as an owner's.
    pub fn is_whole(self) -> bool {
        matches!(self, PartitionState::CatchingUp | PartitionState::Full)
    }

    pub fn is_lacking(self) -> bool {
        matches!(self, PartitionState::Filling | PartitionState::Refilling)
    }
}
