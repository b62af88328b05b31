//! Hinted handoff, and giving away the records that this node does not own.
//!
//! A hint is a version whose pending list names an owner, and is delivered as in course mode. A
//! record on a node that does not own it, as a stand-in or a former owner, is dropped only once
//! every current owner has vouched for it.

use std::{collections::BTreeSet, ops::Bound};

use futures::future::join_all;

use super::Transfer;
use crate::{
    Error, Peer, Result,
    base::metrics::Count,
    causality::NodeId,
    placement::{
        Partition,
        merkle::{Branch, digest},
    },
    protocol::{Batch, Digests, Request, Response, unexpected},
    ring::{fence::Work, membership::View},
    storage::{Index, Page},
    store::{Pages, all_stored},
};

impl Transfer {
    pub(super) async fn hand_off_to_all(&self) -> Result<()> {
        let counts = self.base.store.counts();
        let owed = counts
            .pending_by_node
            .iter()
            .filter(|(node, count)| **count > 0 && self.membership.is_worth_asking(node));
        join_all(owed.map(async |(node, _)| self.hand_off(node, &mut 0).await)).await;

        let view = self.membership.view();
        // Nodes that left on both sides of a partition can leave fewer than N. Their copies stay until more join.
        if view.table.nodes().len() < self.membership.settings.n_value {
            return Ok(());
        }
        // One failure is enough for a round, so that a frozen node costs one timeout.
        let mut failed = BTreeSet::new();
        for (partition, _) in self.foreign_partitions() {
            if view.table.owners(partition).all(|owner| {
                self.membership.is_worth_asking(&owner.id) && !failed.contains(&owner.id)
            }) {
                self.give_away(partition, &view, &mut failed).await?;
            }
        }
        Ok(())
    }

    /// While an owner is down, records cannot be given away. The other owners must get them all the
    /// same, since this node may have the only copy.
    pub(super) async fn share_with_live_owners(&self) -> Result<()> {
        let view = self.membership.view();
        let mut failed = BTreeSet::new();
        for (partition, _) in self.foreign_partitions() {
            let (live, down): (Vec<&Peer>, Vec<&Peer>) = view
                .table
                .owners(partition)
                .partition(|owner| self.membership.is_worth_asking(&owner.id));
            if down.is_empty() && live.len() >= self.membership.settings.n_value {
                continue;
            }
            let mut pages = self.pages_of(partition);
            while let (Some(page), work) = self.membership.fence.read(pages.next()).await? {
                let batch = batch_of(page);
                for owner in &live {
                    if failed.contains(&owner.id) {
                        continue;
                    }
                    // One that is filling this partition fetches it itself, and may take the next.
                    match self.hand_over(&work, owner, &batch).await {
                        Ok(()) | Err(Error::Overloaded) => {}
                        Err(_) => drop(failed.insert(owner.id.clone())),
                    }
                }
            }
        }
        Ok(())
    }

    fn pages_of(&self, partition: Partition) -> Pages<'_> {
        self.base.store.range(Branch::root(partition).range(self.membership.settings.partitions))
    }

    /// The partitions with records that this node does not own, with their number.
    pub fn foreign_partitions(&self) -> Vec<(Partition, u64)> {
        let view = self.membership.view();
        let mut sizes = self.base.store.partition_sizes();
        sizes.retain(|(partition, _)| !view.table.owns(self.membership.me(), *partition));
        sizes
    }

    /// Delivers the hints for one node. Those for a key that it no longer owns become hints for the
    /// key's current owners.
    pub(super) async fn hand_off(&self, node: &NodeId, sent: &mut u64) -> Result<()> {
        let mut pages = self.base.store.pages(Index::PendingFor(node.clone()), Bound::Unbounded);
        while let (Some(page), work) = self.membership.fence.read(pages.next()).await? {
            let view = self.membership.view();
            let is_owner = |key: &str| node != self.membership.me() && view.owns(node, key);
            let (hints, misdirected): (Page, Page) =
                page.into_iter().partition(|(key, _)| is_owner(key));
            let readdress = |(key, _): &(String, _)| {
                let owners = view.owners_of(key).map(|owner| owner.id.clone());
                let owners: Vec<NodeId> =
                    owners.filter(|owner| owner != self.membership.me()).collect();
                let node = node.clone();
                self.base.store.update(key, move |record| {
                    record.forget(&node);
                    owners.iter().for_each(|owner| record.owe(owner));
                })
            };
            all_stored(misdirected.iter().map(readdress)).await?;

            let Some(owner) = view.roster.get(node).filter(|_| !hints.is_empty()) else { continue };
            let batch: Batch =
                hints.into_iter().map(|(key, record)| (key, record.pending_for(node))).collect();
            self.call(Some(&work), &owner.peer, Request::Deliver(batch.clone())).await?;
            let count = batch.iter().map(|(_, versions)| versions.len() as u64).sum();
            self.base.metrics.add(Count::HintsDelivered, count);
            *sent += count;
            let strike_off = |(key, versions): (String, _)| {
                let node = node.clone();
                self.base.store.update(&key, move |record| record.acknowledge(&node, &versions))
            };
            all_stored(batch.into_iter().map(strike_off)).await?;
        }
        Ok(())
    }

    async fn give_away(
        &self,
        partition: Partition,
        view: &View,
        failed: &mut BTreeSet<NodeId>,
    ) -> Result<()> {
        let mut pages = self.pages_of(partition);
        while let (Some(page), work) = self.membership.fence.read(pages.next()).await? {
            let batch = batch_of(page);
            for owner in view.table.owners(partition) {
                if self.hand_over(&work, owner, &batch).await.is_err() {
                    failed.insert(owner.id.clone());
                    return Ok(());
                }
            }
            let drop_unchanged = |(key, vouched_for): (String, _)| {
                let membership = self.membership.clone();
                let fingerprint = view.fingerprint;
                self.base.store.update(&key.clone(), move |record| {
                    if record.versions() == vouched_for
                        && membership.check_same_view(fingerprint).is_ok()
                    {
                        membership.base.actors.forget(&key, record);
                    }
                })
            };
            all_stored(batch.into_iter().map(drop_unchanged)).await?;
        }
        Ok(())
    }

    /// Succeeds once `owner` has all of `batch` on its disk. Only what it lacks is sent.
    async fn hand_over(&self, work: &Work, owner: &Peer, batch: &Batch) -> Result<()> {
        let offer: Digests =
            batch.iter().map(|(key, versions)| (key.clone(), digest(key, versions))).collect();
        let Response::Digests { digests, .. } =
            self.call(Some(work), owner, Request::Offer(offer)).await?
        else {
            return Err(unexpected());
        };
        let wanted: BTreeSet<String> = digests.into_iter().map(|(key, _)| key).collect();
        let lacking: Batch =
            batch.iter().filter(|(key, _)| wanted.contains(key)).cloned().collect();
        if !lacking.is_empty() {
            self.base.metrics.add(Count::KeysHandedOver, lacking.len() as u64);
            self.call(Some(work), owner, Request::Handover(lacking)).await?;
        }
        Ok(())
    }
}

fn batch_of(page: Page) -> Batch {
    page.into_iter().map(|(key, record)| (key, record.versions())).collect()
}
