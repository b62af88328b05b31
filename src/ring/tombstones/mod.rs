//! *Reaping*: dropping tombstones that are older than `tombstone_lifetime`.
//!
//! A tombstone is all that shows an old copy of its key to be old. So it may go only once no such copy
//! is left: on no member, in no message, and in no backup that could still be started. A key's first
//! owner makes sure of that in a *round* with every member, and gives up if one is away or restarts.
//! Here A and B own a deleted key, and C has stood in for B:
//!
//! | step | what it rules out |
//! |---|---|
//! | all vouch: A and B hold just that tombstone, and C nothing | a copy of the value on a member, such as C's hint |
//! | a fence: all move on to a new epoch, wait for older work, and raise their floors | a message with the value that is still on its way |
//! | all vouch again | a copy that such a message has left on C meanwhile |
//! | a second fence | a backup of C with that copy, which is now outdated |
//! | A and B drop the tombstone | |
//!
//! This file finds the tombstones that are due, `round` asks for the steps, and `steps` takes them on
//! each member. `ring::fence` has the epochs. A tombstone's age is counted in its first owner's running
//! time, so no wall clock is read.

mod round;
mod steps;

use std::{ops::Bound, sync::Arc, time::Duration};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::membership::Membership;
use crate::{
    Result,
    base::Base,
    causality::Record,
    encoding,
    placement::merkle::digest,
    protocol::Digests,
    storage::{Index, Page},
    store::all_stored,
};
use round::Round;

/// The names of the metadata with the node's `Clock`, and of a record's addition with its `Sighting`.
const METADATA: &str = "running_time";
const SIGHTING: &str = "deleted";
const KEYS_PER_ROUND: usize = 100_000;

pub struct Reaper {
    base: Arc<Base>,
    membership: Arc<Membership>,
    /// The members that have kept the last round from beginning.
    waits_for: Mutex<Vec<String>>,
}

#[derive(Default, Serialize, Deserialize)]
struct Clock {
    running_time: Duration,
    last_search: Duration,
}

/// When the first owner first saw the tombstones with this digest.
#[derive(Serialize, Deserialize)]
struct Sighting {
    digest: u64,
    at: Duration,
}

fn interval(lifetime: Duration) -> Duration {
    (lifetime / 4).clamp(Duration::from_millis(50), Duration::from_secs(60))
}

impl Reaper {
    pub fn new(membership: &Arc<Membership>) -> Arc<Reaper> {
        let base = membership.base.clone();
        Arc::new(Reaper { base, membership: membership.clone(), waits_for: Mutex::default() })
    }

    pub fn start(self: &Arc<Self>) {
        if let Some(lifetime) = self.membership.settings.tombstone_lifetime {
            let this = self.clone();
            self.base.every(Some(interval(lifetime)), move || this.clone().reap(lifetime));
        }
    }

    pub fn waits_for(&self) -> Vec<String> {
        self.waits_for.lock().clone()
    }

    async fn reap(self: Arc<Self>, lifetime: Duration) -> Result<()> {
        let store = &self.base.store;
        if store.counts().tombstones == 0 {
            self.waits_for.lock().clear();
            return Ok(());
        }
        let mut clock: Clock = store.metadata(METADATA).await?.unwrap_or_default();
        clock.running_time += interval(lifetime);
        store.set_metadata(METADATA, &clock).await?;
        let round = Round::begin(&self).await;
        *self.waits_for.lock() = round.as_ref().err().cloned().unwrap_or_default();
        if clock.running_time < clock.last_search + lifetime / 4 {
            return Ok(());
        }
        // Tombstones are sighted, and so grow old, even while a member is away.
        let mut pages = store.pages(Index::Deleted, Bound::Unbounded);
        let mut due = Digests::new();
        while let Some(page) = pages.next().await? {
            let old = self.old_enough(page, clock.running_time, lifetime).await?;
            let Ok(round) = &round else { continue };
            due.extend(old);
            if due.len() >= KEYS_PER_ROUND {
                round.reap(std::mem::take(&mut due)).await?;
            }
        }
        if let Ok(round) = &round {
            round.reap(due).await?;
        }
        clock.last_search = clock.running_time;
        store.set_metadata(METADATA, &clock).await
    }

    /// Also stores a sighting of each tombstone that has none yet.
    async fn old_enough(&self, page: Page, now: Duration, lifetime: Duration) -> Result<Digests> {
        let view = self.membership.view();
        let mut due = Digests::new();
        let mut updates = Vec::new();
        for (key, record) in page {
            if view.owners_of(&key).next() != Some(&self.base.me) {
                continue;
            }
            let digest = digest(&key, &record.versions());
            match Sighting::of(&record).filter(|sighting| sighting.digest == digest) {
                Some(sighting) if now >= sighting.at + lifetime => due.push((key, digest)),
                Some(_) => {}
                None => {
                    let sighting = Sighting { digest, at: now };
                    updates.push(self.base.store.update(&key, move |it| sighting.add_to(it)));
                }
            }
        }
        all_stored(updates).await.map(|()| due)
    }
}

impl Sighting {
    fn of(record: &Record) -> Option<Sighting> {
        encoding::decode(record.additions.as_ref()?.get(SIGHTING)?).ok()
    }

    fn add_to(&self, record: &mut Record) {
        if !record.is_empty() {
            let additions = record.additions.get_or_insert_default();
            additions.insert(SIGHTING.into(), encoding::encode(self).into());
        }
    }
}
