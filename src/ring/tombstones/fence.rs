//! Epochs, which keep a deleted value out once its tombstone is gone.
//!
//! Nothing recognises such a value as deleted any more. It may still be in a late message, or in a
//! folder that was away. So all work notes the epoch in which it began, and sends that along with the
//! versions that it has read. Before a tombstone goes, every member moves on to a new epoch, and then
//! raises its *floor* to that:
//!
//! | something from an epoch below the floor | is |
//! |---|---|
//! | a message with versions | refused |
//! | a node's store, as from a backup | *outdated*. The node stops serving, and says why |
//!
//! In a ring that has never dropped a tombstone, all of these numbers are 0, and none is sent.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::Ring;
use crate::{
    Error, Result, encoding,
    protocol::{EPOCHS, Epochs, PeerRequest, Request},
    storage::EPOCHS_METADATA,
    store::Store,
};

pub(in crate::ring) struct Fence(Mutex<State>);

struct State {
    /// Work holds a clone for as long as it goes on.
    current: Arc<u64>,
    older: Vec<Weak<u64>>,
    floor: u64,
    /// A store that has held nothing since the start may simply take the others' epochs.
    is_blank: bool,
    is_outdated: bool,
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
    pub async fn load(store: &Store) -> Result<Fence> {
        let Epochs { current, floor } = store.metadata(EPOCHS_METADATA).await?.unwrap_or_default();
        let is_blank = store.bytes() == 0;
        Ok(Fence(Mutex::new(State {
            current: current.into(),
            older: Vec::new(),
            floor,
            is_blank,
            is_outdated: false,
        })))
    }

    pub fn epochs(&self) -> Epochs {
        self.0.lock().epochs()
    }

    pub fn is_outdated(&self) -> bool {
        self.0.lock().is_outdated
    }

    pub fn note_data(&self) {
        self.0.lock().is_blank = false;
    }

    pub fn check_floor(&self, read_in: u64) -> Result<()> {
        if read_in >= self.0.lock().floor {
            return Ok(());
        }
        Err(Error::Unreachable("the versions are from before tombstones were dropped".into()))
    }

    /// Returns whether work of an earlier epoch is still going on.
    pub fn raise(&self, to: Epochs, store: &Store) -> bool {
        let state = &mut *self.0.lock();
        state.raise(to, store);
        !state.older.is_empty()
    }
}

impl Ring {
    /// The same node, for work that begins now. Call this before reading the versions to send.
    pub(in crate::ring) fn for_new_work(&self) -> Ring {
        Ring { began_in: Some(self.shared.fence.0.lock().current.clone()), ..self.clone() }
    }

    /// Work that has not said when it began counts as the oldest.
    pub(in crate::ring) fn began_in(&self) -> u64 {
        self.began_in.as_deref().copied().unwrap_or(0)
    }

    pub fn epochs(&self) -> Epochs {
        self.shared.fence.epochs()
    }

    pub(in crate::ring) fn add_epochs(&self, message: &mut PeerRequest) -> Result<()> {
        self.check_not_outdated()?;
        let epochs = self.epochs();
        if epochs != Epochs::default() {
            message
                .additions
                .insert(EPOCHS.into(), encoding::encode(&(self.began_in(), epochs)).into());
        }
        Ok(())
    }

    /// Returns the epoch in which the sender's work began.
    pub(in crate::ring) fn note_epochs_of(&self, message: &PeerRequest) -> Result<u64> {
        let addition = message.additions.get(EPOCHS).and_then(|bytes| encoding::decode(bytes).ok());
        let (began_in, theirs): (u64, Epochs) = addition.unwrap_or_default();
        if theirs.current < self.epochs().floor {
            // Any request of ours tells it.
            self.reconcile_with(&message.from);
            // By reaping, an outdated node would catch up with the epochs.
            if matches!(message.request, Request::Raise(_)) {
                return Err(Error::Unreachable(format!("node {} is outdated", message.from)));
            }
        }
        self.note_epochs(theirs);
        self.check_not_outdated().map(|()| began_in)
    }

    pub(in crate::ring) fn note_epochs(&self, theirs: Epochs) {
        let state = &mut *self.shared.fence.0.lock();
        if state.is_blank {
            state.raise(theirs, &self.base.store);
        } else if theirs.floor > *state.current && !std::mem::replace(&mut state.is_outdated, true)
        {
            tracing::error!("{}", self.why_outdated());
        }
    }

    pub fn check_not_outdated(&self) -> Result<()> {
        if self.shared.fence.is_outdated() {
            Err(Error::Unreachable(self.why_outdated()))
        } else {
            Ok(())
        }
    }

    pub(in crate::ring) fn why_outdated(&self) -> String {
        format!(
            "the store of node {} is from before its ring last dropped tombstones, and would bring deleted keys back; start the node with an empty folder, and it fills itself",
            self.me()
        )
    }
}

pub(in crate::ring) async fn forget(store: &Store) -> Result<()> {
    if store.metadata::<Epochs>(EPOCHS_METADATA).await?.is_some() {
        drop(store.set_metadata(EPOCHS_METADATA, &Epochs::default()));
    }
    Ok(())
}
