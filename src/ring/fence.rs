//! Epochs, which keep a deleted value out once its tombstone is gone.
//!
//! Nothing recognises such a value as deleted any more. It may still be in a late message, or in a
//! folder that was away. So versions are read as part of some [`Work`], and travel with the epoch in
//! which that work began. Before a tombstone goes, every member moves on to a new epoch, and then
//! raises its *floor* to that. A message from below the floor is refused.
//!
//! What happens to a store from below the floor depends on what it may hold:
//!
//! | the store | when it meets the ring |
//! |---|---|
//! | has been empty since the start, or since a leave | it takes the ring's epochs |
//! | is *new*: it was empty at this start, and has traded versions only with new stores | the same, if its node is still a member. No reaping can have missed its writes, since each needs every member |
//! | any other, such as a backup | it is *outdated*. The node stops serving, and says why |
//!
//! In a ring that has never dropped a tombstone, all of these numbers are 0, and none is sent.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::{
    Error, Result, encoding,
    protocol::{Epochs, PeerRequest, StoreId},
    storage::EPOCHS_METADATA,
    store::Store,
};

/// The name of a request's addition with the epoch in which its work began, and its sender's epochs.
const ADDITION: &str = "epochs";

pub struct Fence(Mutex<State>);

struct State {
    current: Arc<u64>,
    /// Earlier epochs, for as long as some work holds them.
    older: Vec<Weak<u64>>,
    floor: u64,
    is_empty: bool,
    is_new: bool,
}

/// Work that reads versions and sends them on. A reaping waits for it to be dropped.
#[derive(Clone)]
pub struct Work(Arc<u64>);

impl Work {
    pub fn epoch(&self) -> u64 {
        *self.0
    }
}

/// What a peer's epochs show about this node's store.
#[derive(Debug, PartialEq)]
pub enum Verdict {
    Current,
    /// The store is new, and its node must first find out whether it is still a member.
    Undecided,
    Outdated,
}

impl State {
    fn epochs(&self) -> Epochs {
        Epochs { current: *self.current, floor: self.floor }
    }

    fn raise(&mut self, to: Epochs, store: &Store) {
        let before = self.epochs();
        if to.current > before.current {
            let ended = std::mem::replace(&mut self.current, Arc::new(to.current));
            self.older.push(Arc::downgrade(&ended));
        }
        self.older.retain(|epoch| epoch.strong_count() > 0);
        self.floor = self.floor.max(to.floor);
        if self.epochs() != before {
            drop(store.set_metadata(EPOCHS_METADATA, &self.epochs()));
        }
    }
}

impl Fence {
    /// `reaps` is whether `tombstone_lifetime` is set. If not, no store counts as new.
    pub async fn load(store: &Store, reaps: bool) -> Result<Fence> {
        let Epochs { current, floor } = store.metadata(EPOCHS_METADATA).await?.unwrap_or_default();
        let is_empty = store.bytes() == 0;
        let is_new = is_empty && reaps;
        let state = State { current: current.into(), older: Vec::new(), floor, is_empty, is_new };
        Ok(Fence(Mutex::new(state)))
    }

    pub fn epochs(&self) -> Epochs {
        self.0.lock().epochs()
    }

    pub fn begin_work(&self) -> Work {
        Work(self.0.lock().current.clone())
    }

    /// Runs a read, and returns what it found with the work that it belongs to.
    pub async fn read<T>(&self, read: impl Future<Output = Result<T>>) -> Result<(T, Work)> {
        let work = self.begin_work();
        Ok((read.await?, work))
    }

    pub fn check_floor(&self, read_in: u64) -> Result<()> {
        if read_in >= self.0.lock().floor {
            return Ok(());
        }
        Err(Error::Unreachable("the versions are from before tombstones were dropped".into()))
    }

    /// A step of a reaping. Returns whether work of an earlier epoch is still going on.
    pub fn raise(&self, to: Epochs, store: &Store) -> bool {
        let state = &mut *self.0.lock();
        state.is_new &= to == Epochs::default();
        state.raise(to, store);
        !state.older.is_empty()
    }

    /// `is_member` says whether the peer counts this node as a member, if that is known.
    pub fn meet(&self, theirs: Epochs, is_member: Option<bool>, store: &Store) -> Verdict {
        let state = &mut *self.0.lock();
        if state.is_empty || state.is_new && is_member == Some(true) {
            state.raise(theirs, store);
        }
        if theirs.floor <= *state.current {
            Verdict::Current
        } else if state.is_new && is_member.is_none() {
            Verdict::Undecided
        } else {
            Verdict::Outdated
        }
    }

    pub fn set_empty(&self, is_empty: bool) {
        self.0.lock().is_empty = is_empty;
    }

    /// Call this before any version from that store is used.
    pub fn trade_with(&self, other: StoreId) {
        self.0.lock().is_new &= other.is_new();
    }

    /// This node's store, as a message that is sent now must name it.
    pub fn describe(&self, own: StoreId) -> StoreId {
        if self.0.lock().is_new { own.marked_as_new() } else { own }
    }

    pub fn add_epochs(&self, message: &mut PeerRequest, began_in: u64) {
        message.from_store = self.describe(message.from_store);
        let epochs = self.epochs();
        if epochs != Epochs::default() {
            message.additions.insert(ADDITION.into(), encoding::encode(&(began_in, epochs)).into());
        }
    }
}

/// The epoch in which the sender's work began, and the sender's epochs.
pub fn epochs_in(message: &PeerRequest) -> (u64, Epochs) {
    let addition = message.additions.get(ADDITION);
    addition.and_then(|bytes| encoding::decode(bytes).ok()).unwrap_or_default()
}

/// A store that has no epochs gets none, since they need a newer format.
pub async fn forget(store: &Store) -> Result<()> {
    if store.metadata::<Epochs>(EPOCHS_METADATA).await?.is_some() {
        drop(store.set_metadata(EPOCHS_METADATA, &Epochs::default()));
    }
    Ok(())
}

#[tokio::test]
async fn a_store_from_below_the_floor_is_outdated_unless_it_is_empty_or_new() {
    use Verdict::{Current, Outdated, Undecided};
    const OLD: StoreId = StoreId { incarnation: 1, continues: None };
    type Past = fn(&Fence, &Store);
    let cases: [(Past, bool, [Verdict; 3]); 5] = [
        (|_, _| {}, false, [Current, Undecided, Outdated]),
        (|it, _| it.trade_with(OLD.marked_as_new()), false, [Current, Undecided, Outdated]),
        (|it, _| it.trade_with(OLD), false, [Outdated, Outdated, Outdated]),
        (
            |it, store| _ = it.raise(Epochs { current: 1, floor: 0 }, store),
            false,
            [Outdated, Outdated, Outdated],
        ),
        (|it, _| it.trade_with(OLD), true, [Current, Current, Current]),
    ];
    let ring = Epochs { current: 5, floor: 5 };
    for (past, is_empty, verdicts) in cases {
        for (is_member, verdict) in [Some(true), None, Some(false)].into_iter().zip(verdicts) {
            let storage = Arc::new(crate::storage::MemoryStorage::new(true));
            let store = Store::open(storage, Some(1)).await.unwrap();
            let fence = Fence::load(&store, true).await.unwrap();
            past(&fence, &store);
            fence.set_empty(is_empty);
            assert_eq!(fence.meet(ring, is_member, &store), verdict);
            assert_eq!(fence.epochs() == ring, verdict == Current);
        }
    }
}
