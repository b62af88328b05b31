//! Dropping tombstones that are older than `tombstone_lifetime`.
//!
//! A key's first owner does it, with every member, and gives up if one is away or restarts:
//!
//! | step | why |
//! |---|---|
//! | all vouch: the owners hold just that tombstone, and the others nothing | no new work can then read what it has deleted |
//! | a fence | work that had read it before has ended, or is refused |
//! | all vouch again | such work may have left a copy on a stand-in |
//! | a fence | a backup with that copy is now outdated |
//! | the owners drop the tombstone | |
//!
//! A tombstone's age is counted in its first owner's running time. No wall clock is read.

use std::{collections::BTreeSet, ops::Bound, time::Duration};

use futures::future::join_all;
use serde::{Deserialize, Serialize};

use super::{Ring, View};
use crate::{
    Error, Peer, Result,
    base::metrics::Count,
    causality::Record,
    encoding,
    placement::merkle::digest,
    protocol::{Digests, Epochs, Request, Response, StoreId, unexpected},
    storage::Index,
    store::all_stored,
};

/// The names of the note with the node's `Clock`, and of a record's addition with its `Sighting`.
const METADATA: &str = "running_time";
const SIGHTING: &str = "deleted";
const KEYS_PER_CALL: usize = 1000;
const KEYS_PER_ROUND: usize = 100 * KEYS_PER_CALL;
/// How often a fence looks whether older work has ended, with `patience` in between.
const LOOKS: usize = 50;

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

/// All members, as they were when a round began.
struct Round<'a> {
    ring: &'a Ring,
    view: &'a View,
    members: Vec<(&'a Peer, StoreId)>,
}

pub(in crate::ring) fn interval(lifetime: Duration) -> Duration {
    (lifetime / 4).clamp(Duration::from_millis(50), Duration::from_secs(60))
}

impl Ring {
    pub(in crate::ring) async fn reap(self, lifetime: Duration) -> Result<()> {
        let store = &self.base.store;
        if store.counts().tombstones == 0 {
            self.state().reaping_waits_for.clear();
            return Ok(());
        }
        let mut clock: Clock = store.metadata(METADATA).await?.unwrap_or_default();
        clock.running_time += interval(lifetime);
        store.set_metadata(METADATA, &clock).await?;
        let view = self.view();
        let round = Round::begin(&self, &view).await;
        if clock.running_time < clock.last_search + lifetime / 4 {
            return Ok(());
        }
        // Tombstones grow old even while a member is away.
        let (mut pages, mut due) = (store.pages(Index::Deleted, Bound::Unbounded), Digests::new());
        while let Some(page) = pages.next().await? {
            due.extend(self.old_enough(page, clock.running_time, lifetime).await?);
            if due.len() >= KEYS_PER_ROUND {
                Round::reap(round.as_ref(), std::mem::take(&mut due)).await?;
            }
        }
        Round::reap(round.as_ref(), due).await?;
        clock.last_search = clock.running_time;
        store.set_metadata(METADATA, &clock).await
    }

    /// Notes those that are new.
    async fn old_enough(
        &self,
        page: Vec<(String, Record)>,
        now: Duration,
        lifetime: Duration,
    ) -> Result<Digests> {
        let (view, mut due, mut notes) = (self.view(), Digests::new(), Vec::new());
        for (key, record) in page {
            if view.table.owners(view.table.partition_of(&key)).next() != Some(&self.base.me) {
                continue;
            }
            let digest = digest(&key, &record.versions());
            let noted = record.additions.as_ref().and_then(|additions| additions.get(SIGHTING));
            match noted.and_then(|bytes| encoding::decode::<Sighting>(bytes).ok()) {
                Some(seen) if seen.digest == digest => {
                    due.extend((now >= seen.at + lifetime).then_some((key, digest)))
                }
                _ => notes.push(self.base.store.update(&key, move |record| {
                    if !record.is_empty() {
                        let sighting = encoding::encode(&Sighting { digest, at: now });
                        record
                            .additions
                            .get_or_insert_default()
                            .insert(SIGHTING.into(), sighting.into());
                    }
                })),
            }
        }
        all_stored(notes).await.map(|()| due)
    }

    pub(in crate::ring) async fn answer_reaper(
        &self,
        step: Request,
        fingerprint: u64,
    ) -> Result<Response> {
        self.check_serving()?;
        if self.shared.settings.tombstone_lifetime.is_none() {
            return Err(Error::Invalid(format!("node {} has no tombstone_lifetime", self.me())));
        }
        let (store, view) = (&self.base.store, self.view());
        match step {
            Request::Raise(to) => {
                let has_older_work = self.shared.fence.raise(to, store);
                if to != Epochs::default() {
                    store.flush().await?;
                }
                Ok(Response::Raised { epoch: self.epochs().current, has_older_work })
            }
            Request::Vouch(tombstones) => {
                store.flush().await?;
                let mut digests = Digests::new();
                let outlines = store.outlines_of(tombstones.iter().map(|(key, _)| key)).await?;
                for ((key, digest), outline) in tombstones.into_iter().zip(outlines) {
                    let is_owner = view.table.owns(self.me(), view.table.partition_of(&key));
                    let (ours, due) = (outline.digest, if is_owner { digest } else { 0 });
                    // A damaged record may be anything.
                    digests.extend(
                        (ours != due || store.check_intact(&key).is_err()).then_some((key, ours)),
                    );
                }
                Ok(Response::Digests { digests, is_last: true })
            }
            Request::Reap(tombstones) => {
                let drop_unchanged = |(key, vouched_for): (String, u64)| {
                    let ring = self.clone();
                    store.update(&key.clone(), move |record| {
                        let is_same =
                            !record.has_value() && digest(&key, &record.versions()) == vouched_for;
                        if is_same && ring.view().fingerprint == fingerprint {
                            ring.base.actors.forget(&key, record);
                            ring.base.metrics.add(Count::TombstonesReaped, 1);
                        }
                    })
                };
                all_stored(tombstones.into_iter().map(drop_unchanged))
                    .await
                    .map(|()| Response::Done)
            }
            _ => Err(unexpected()),
        }
    }
}

impl<'a> Round<'a> {
    /// `None` if a member holds it up. The status then says which.
    async fn begin(ring: &'a Ring, view: &'a View) -> Option<Round<'a>> {
        let peers: Vec<&Peer> = view.roster.present().map(|member| &member.peer).collect();
        let replies =
            join_all(peers.iter().map(|peer| ring.call(peer, Request::Raise(Epochs::default()))))
                .await;
        let (mut members, mut away) = (Vec::new(), Vec::new());
        for (peer, reply) in peers.into_iter().zip(replies) {
            match reply {
                Ok(reply) => members.push((peer, reply.store)),
                Err(_) => away.push(peer.id.to_string()),
            }
        }
        let round = away.is_empty().then_some(Round { ring, view, members });
        ring.state().reaping_waits_for = away;
        round
    }

    async fn reap(round: Option<&Self>, mut tombstones: Digests) -> Result<()> {
        let Some(round) = round else { return Ok(()) };
        for _ in 0..2 {
            tombstones = round.vouched_for(tombstones).await?;
            if tombstones.is_empty() {
                return Ok(());
            }
            round.fence().await?;
        }
        let table = &round.view.table;
        for page in tombstones.chunks(KEYS_PER_CALL) {
            let of_owner = |peer: &Peer| {
                let owned =
                    page.iter().filter(|(key, _)| table.owns(&peer.id, table.partition_of(key)));
                Some(owned.cloned().collect())
                    .filter(|owned: &Digests| !owned.is_empty())
                    .map(Request::Reap)
            };
            round.ask(of_owner).await?;
        }
        Ok(())
    }

    async fn vouched_for(&self, tombstones: Digests) -> Result<Digests> {
        let mut doubted = BTreeSet::new();
        for page in tombstones.chunks(KEYS_PER_CALL) {
            for response in self.ask(|_| Some(Request::Vouch(page.into()))).await? {
                let Response::Digests { digests, .. } = response else { return Err(unexpected()) };
                doubted.extend(digests.into_iter().map(|(key, _)| key));
            }
        }
        Ok(tombstones.into_iter().filter(|(key, _)| !doubted.contains(key)).collect())
    }

    /// Afterwards no member takes versions that were read before this began.
    async fn fence(&self) -> Result<()> {
        // A backup from before a join may reap among the nodes that it knows. It must never count
        // up to the epochs of the larger ring.
        let least = (self.view.roster.members().count() as u64) << 32;
        let current = self.raise(Epochs::default()).await?.0.max(least).saturating_add(1);
        self.raise(Epochs { current, floor: 0 }).await?;
        // The floor would fail a client's request that is under way, so that is waited for.
        for _ in 0..LOOKS {
            if !self.raise(Epochs { current, floor: 0 }).await?.1 {
                self.raise(Epochs { current, floor: current }).await?;
                // One that was restored before all had the floor may not have been told.
                return self.raise(Epochs::default()).await.map(drop);
            }
            self.ring.base.host.sleep(self.ring.patience()).await;
        }
        Err(Error::Timeout("work of an earlier epoch has not ended".into()))
    }

    /// Returns the highest epoch, and whether any member has older work.
    async fn raise(&self, to: Epochs) -> Result<(u64, bool)> {
        let responses = self.ask(|_| Some(Request::Raise(to))).await?;
        responses.into_iter().try_fold((0, false), |(highest, has_any), response| match response {
            Response::Raised { epoch, has_older_work } => {
                Ok((epoch.max(highest), has_any || has_older_work))
            }
            _ => Err(unexpected()),
        })
    }

    /// Fails if a member has restarted, or the members have changed.
    async fn ask(&self, request_for: impl Fn(&Peer) -> Option<Request>) -> Result<Vec<Response>> {
        let changed = || Error::Unreachable("the ring has changed during the round".into());
        let check_view = || {
            (self.ring.view().fingerprint == self.view.fingerprint)
                .then_some(())
                .ok_or_else(changed)
        };
        check_view()?;
        let calls = self.members.iter().filter_map(|(peer, store)| {
            let call = self.ring.call(peer, request_for(peer)?);
            Some(async move {
                call.await.and_then(|reply| {
                    (reply.store == *store).then_some(reply.response).ok_or_else(changed)
                })
            })
        });
        let responses = join_all(calls.collect::<Vec<_>>()).await;
        check_view()?;
        responses.into_iter().collect()
    }
}
