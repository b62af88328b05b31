//! Who is in the ring, and what this node is to it (the paper's sections 4.8 and 4.9).
//!
//! Every node keeps a *roster* of all members, and works the table of owners out from it. Rosters
//! spread by gossip, and merge to the same result in any order. So no node is in charge: a join or a
//! leave is one node's change to its own roster, which the others then hear of.
//!
//! All changes of state are made by [`NodeState::step`], which does no I/O. [`Membership`] drives it:
//! it makes the calls and the checks, turns their outcomes into events, and carries out the effects. Here node 3 joins
//! three others, and later leaves:
//!
//! | what happens at node 3 | where | event | phase | a partition of its share |
//! |---|---|---|---|---|
//! | it reads its empty folder | `identity` | | `Loading` | `NotOwned` |
//! | it stores that it has started | `joining` | `StartRecorded` | `Starting` | |
//! | a seed sends the roster | `exchange` | `Heard` | | |
//! | it adds itself, and tells a member | `joining` | `Join` | | `Filling` |
//! | it takes writes from now on | `joining` | `Accepted` | `Serving` | |
//! | it has fetched what the others hold | `transfer::fill` | `Filled` | | `Full` |
//! | `dynamo leave` | `leaving` | `TakeOut` | `Leaving` | `NotOwned` |
//! | the new owners have all its records | `transfer` | `Drained` | `Left` | |
//!
//! Read `phase`, `state`, `exchange` and `joining` first. `calls` has what goes with every call, and
//! the failure detector. `moving` and `restoring` are for nodes with a new address or another ring's
//! backup.

mod calls;
mod exchange;
mod greeting;
mod identity;
mod joining;
mod leaving;
mod metadata;
mod moving;
mod phase;
mod restoring;
mod state;
#[cfg(test)]
mod state_tests;
mod view;

use std::{
    collections::BTreeSet,
    sync::{Arc, OnceLock},
};

use parking_lot::{Mutex, MutexGuard};
use tokio::sync::Notify;

use super::fence::Fence;
use crate::{
    Config, Error, Peer, Result,
    base::{Base, Environment},
    causality::NodeId,
    config::RingSettings,
    placement::provenance::Provenance,
    store::Store,
};
pub use greeting::Contact;
pub use identity::Joining;
use identity::Origin;
pub use metadata::IDENTITY_METADATA;
use metadata::Metadata;
pub use phase::{PartitionState, Phase};
pub use restoring::{forget_ring, provenance_of};
use state::Effect;
pub use state::{Event, Fill, NodeState};
pub use view::View;

pub struct Membership {
    pub base: Arc<Base>,
    pub settings: RingSettings,
    pub fence: Fence,
    state: Mutex<NodeState>,
    origin: Origin,
    /// Only if the folder was restored from another ring's backup.
    provenance: Option<Provenance>,
    transfer_wanted: Notify,
    /// Nodes with another roster, with which an exchange is under way.
    reconciling: Mutex<BTreeSet<NodeId>>,
    /// The members that this node is about to take out of the ring, once for each call.
    departures: Mutex<Vec<NodeId>>,
    /// Where a test has these members called, in place of their own addresses.
    relays: OnceLock<Vec<Peer>>,
}

impl Membership {
    /// A folder that contradicts the configuration is refused before anything is written to it.
    pub async fn load(
        config: Config,
        settings: RingSettings,
        me: Peer,
        Environment { host, transport, storage }: Environment,
    ) -> Result<Arc<Membership>> {
        let store = Store::open(storage, Some(settings.partitions)).await?;
        let mut stored = Metadata::load(&store).await?;
        let origin = identity::resolve(&mut stored, &config, &settings, &me)?;
        let state = NodeState::new(
            me.clone(),
            settings.partitions,
            settings.n_value,
            stored,
            host.random(),
        );
        Ok(Arc::new(Membership {
            fence: Fence::load(&store, settings.tombstone_lifetime.is_some()).await?,
            provenance: restoring::load_provenance(&store).await?,
            base: Base::start(config, me, host, transport, store).await?,
            state: Mutex::new(state),
            transfer_wanted: Notify::new(),
            reconciling: Mutex::default(),
            departures: Mutex::default(),
            relays: OnceLock::new(),
            settings,
            origin,
        }))
    }

    /// The effects are begun under the lock, so that older metadata is never stored last.
    pub fn step(&self, event: Event) {
        let mut state = self.state();
        for effect in state.step(event) {
            match effect {
                Effect::SaveMembers => state.metadata().save_members(&self.base.store),
                Effect::SaveProgress => state.metadata().save_progress(&self.base.store),
                Effect::WakeTransfer => self.transfer_wanted.notify_one(),
                Effect::MarkStoreEmpty => self.fence.set_empty(true),
                Effect::WarnOfLostStore => self.warn_of_lost_store(),
                Effect::WarnOfOutdatedStore => tracing::error!("{}", self.why_outdated()),
            }
        }
    }

    pub fn state(&self) -> MutexGuard<'_, NodeState> {
        self.state.lock()
    }

    pub fn phase(&self) -> Phase {
        self.state().phase()
    }

    pub fn view(&self) -> Arc<View> {
        self.state().view().clone()
    }

    pub fn me(&self) -> &NodeId {
        &self.base.me.id
    }

    /// The other members that may hold data.
    pub fn others(&self) -> Vec<Peer> {
        self.state().others()
    }

    pub async fn wait_for_work_to_transfer(&self) {
        self.transfer_wanted.notified().await;
    }

    /// Whether the node has data, and only the configuration says which ring that is from.
    pub fn has_data_of_an_unknown_ring(&self) -> bool {
        self.origin == Origin::Nothing && !self.base.store.partition_sizes().is_empty()
    }

    /// Fails unless the node may take a client's request, or store anything.
    pub fn check_serving(&self) -> Result<()> {
        self.check(|phase| phase == Phase::Serving)
    }

    pub fn check_accepted(&self) -> Result<()> {
        self.check(Phase::is_accepted)
    }

    pub fn check_not_outdated(&self) -> Result<()> {
        self.check(|phase| phase != Phase::Outdated)
    }

    fn check(&self, is_fit: fn(Phase) -> bool) -> Result<()> {
        let state = self.state();
        if is_fit(state.phase()) {
            return Ok(());
        }
        Err(Error::Unreachable(match (state.phase(), state.listed_elsewhere()) {
            (Phase::Loading | Phase::Starting, _) => {
                format!("node {} is still starting", self.me())
            }
            (Phase::Outdated, _) => self.why_outdated(),
            (_, Some(Peer { id, address })) => {
                format!("node {id} has moved to {address}; ask there")
            }
            (_, None) => format!("node {} has left the ring; ask another", self.me()),
        }))
    }

    /// Fails while the node gets back what it had lost. Were the next node restarted without its
    /// store now, that might take the last copy of a key.
    pub fn check_refilled(&self) -> Result<()> {
        match self.state().partitions_that(|state| state == PartitionState::Refilling).len() {
            0 => Ok(()),
            count => Err(Error::Unreachable(format!(
                "node {} is filling, with {count} partitions to go",
                self.me()
            ))),
        }
    }

    fn why_outdated(&self) -> String {
        format!(
            "the store of node {} is from before its ring last dropped tombstones, and would bring deleted keys back; start the node with an empty folder, and it fills itself",
            self.me()
        )
    }

    fn warn_of_lost_store(&self) {
        if self.base.throttle.admits_once(self.base.host.now(), "forgotten incarnation") {
            tracing::warn!(
                "node {} has run before, but its store is empty or an old copy. It fills from the others; restart no other node until it has",
                self.me()
            );
        }
    }
}
