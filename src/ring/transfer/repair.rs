//! Anti-entropy. Two nodes compare Merkle trees from the roots down, list the keys of the ranges
//! that differ, and send the records that differ. Traffic follows the difference, not the data.

use std::{
    collections::BTreeMap,
    ops::{Bound, RangeInclusive},
    sync::Arc,
};

use super::Transfer;
use crate::{
    Peer, Result,
    base::metrics::Count,
    placement::{Partition, merkle::Branch},
    protocol::{Request, Response, unexpected},
    ring::membership::PartitionState,
    storage::{Index, ring_place, ring_start},
};

const PARTITIONS_PER_CALL: usize = 2048;

/// Which way records go.
pub(super) enum Flow<'a> {
    /// To this node only, as it fills.
    In,
    /// Both ways. It counts the versions that go out.
    Both(&'a mut u64),
}

impl Transfer {
    pub(super) async fn repair_with_all(self: Arc<Self>) -> Result<()> {
        for peer in
            self.membership.others().iter().filter(|peer| self.membership.is_worth_asking(&peer.id))
        {
            if let Err(error) = self.repair_with(peer, &mut 0).await {
                tracing::debug!(peer = %peer.id, %error, "repair skipped a peer");
            }
        }
        self.share_with_live_owners().await
    }

    /// Repairs the partitions that both nodes own. Those that either is filling are left to the fill.
    pub(super) async fn repair_with(&self, peer: &Peer, sent: &mut u64) -> Result<()> {
        let view = self.membership.view();
        let mut shared = self.membership.state().partitions_that(|it| it == PartitionState::Full);
        shared.retain(|partition| view.table.owns(&peer.id, *partition));
        if shared.is_empty() {
            return Ok(());
        }
        let complete = self.complete_at(peer, shared).await?;
        self.reconcile(peer, &complete, Flow::Both(sent)).await
    }

    /// Which of these partitions `peer` owns and has in full. It fails if the two rosters differ.
    pub(super) async fn complete_at(
        &self,
        peer: &Peer,
        partitions: Vec<Partition>,
    ) -> Result<Vec<Partition>> {
        match self.call(None, peer, Request::Complete(partitions.clone())).await? {
            Response::Partitions(complete) => {
                Ok(complete.into_iter().filter(|p| partitions.binary_search(p).is_ok()).collect())
            }
            _ => Err(unexpected()),
        }
    }

    pub(super) async fn reconcile(
        &self,
        peer: &Peer,
        partitions: &[Partition],
        mut flow: Flow<'_>,
    ) -> Result<()> {
        let is_filling = matches!(flow, Flow::In);
        for partitions in partitions.chunks(PARTITIONS_PER_CALL) {
            let roots: Vec<Branch> = partitions.iter().copied().map(Branch::root).collect();
            let mut level = self.differing_branches(peer, &roots, is_filling).await?;
            let mut found: Vec<Branch> = Vec::new();
            while let Some((branch, is_one_sided)) = level.pop() {
                // If one side is empty, everything below differs, and there is nothing to search for.
                let children = if is_one_sided { Vec::new() } else { branch.children() };
                let below = self.differing_branches(peer, &children, is_filling).await?;
                // A node that fills has a few new writes everywhere, and lacks all the rest.
                if children.is_empty() || is_filling && 2 * below.len() > children.len() {
                    found.push(branch);
                } else {
                    level.extend(below);
                }
            }
            for branch in found {
                self.reconcile_range(
                    peer,
                    branch.range(self.membership.settings.partitions),
                    &mut flow,
                )
                .await?;
            }
        }
        Ok(())
    }

    /// The branches whose hashes differ, and for each whether one of the two nodes has nothing there.
    async fn differing_branches(
        &self,
        peer: &Peer,
        branches: &[Branch],
        is_filling: bool,
    ) -> Result<Vec<(Branch, bool)>> {
        if branches.is_empty() {
            return Ok(Vec::new());
        }
        let theirs = match self.call(None, peer, Request::Hashes(branches.to_vec())).await? {
            Response::Hashes(hashes) if hashes.len() == branches.len() => hashes,
            _ => return Err(unexpected()),
        };
        let pairs = branches.iter().zip(self.base.store.hashes(branches).into_iter().zip(theirs));
        let differing =
            pairs.filter(|(_, (ours, theirs))| ours != theirs && !(is_filling && *theirs == 0));
        Ok(differing.map(|(branch, (ours, theirs))| (*branch, ours == 0 || theirs == 0)).collect())
    }

    async fn reconcile_range(
        &self,
        peer: &Peer,
        range: RangeInclusive<u64>,
        flow: &mut Flow<'_>,
    ) -> Result<()> {
        let mut after = ring_start(*range.start());
        let last = *range.end();
        loop {
            let request = Request::Digests { after: after.clone(), last };
            let Response::Digests { digests, is_last } = self.call(None, peer, request).await?
            else {
                return Err(unexpected());
            };
            // Their list is complete as far as this place.
            let end = digests.last().filter(|_| !is_last).map(|(key, _)| ring_place(key));
            let theirs: BTreeMap<String, u64> = digests.into_iter().collect();

            let ours = self.base.store.outlines_of(theirs.keys()).await?;
            let differing =
                theirs.iter().zip(ours).filter(|((_, digest), ours)| ours.digest != **digest);
            let wanted = differing.map(|((key, _), _)| key.clone()).collect();
            self.fetch(
                peer,
                wanted,
                if matches!(flow, Flow::In) { Count::KeysFilled } else { Count::KeysRepaired },
            )
            .await?;
            if let Flow::Both(sent) = flow {
                self.push(peer, (after.clone(), end.as_deref(), last), &theirs, sent).await?;
            }
            match end {
                Some(end) if end > after => after = end,
                Some(_) => return Err(unexpected()),
                None => return Ok(()),
            }
        }
    }

    async fn fetch(&self, peer: &Peer, mut keys: Vec<String>, count: Count) -> Result<()> {
        while !keys.is_empty() {
            let fetch = self.call(None, peer, Request::Fetch(keys.clone()));
            let (response, work) = self.membership.fence.read(fetch).await?;
            let batch = match response {
                Response::Records(batch) if (1..=keys.len()).contains(&batch.len()) => batch,
                _ => return Err(unexpected()),
            };
            keys.drain(..batch.len());
            self.base.metrics.add(count, batch.len() as u64);
            self.replica.take(batch, Vec::new(), work.epoch()).await?;
        }
        Ok(())
    }

    /// Sends our records between two places that still differ, now that we have merged theirs.
    async fn push(
        &self,
        peer: &Peer,
        (mut after, end, last): (String, Option<&str>, u64),
        theirs: &BTreeMap<String, u64>,
        sent: &mut u64,
    ) -> Result<()> {
        let is_inside = |key: &str| end.is_none_or(|end| *ring_place(key) <= *end);
        loop {
            let page =
                self.base.store.outlines(&Index::Ring { last }, Bound::Excluded(&after)).await?;
            let differing = page
                .entries
                .iter()
                .filter(|(key, ours)| is_inside(key) && theirs.get(key) != Some(&ours.digest));
            let mut keys: Vec<String> = differing.map(|(key, _)| key.clone()).collect();
            while !keys.is_empty() {
                let (batch, work) = self.membership.fence.read(self.first_records(&keys)).await?;
                keys.drain(..batch.len());
                let count = batch.len() as u64;
                let versions: u64 = batch.iter().map(|(_, versions)| versions.len() as u64).sum();
                self.call(Some(&work), peer, Request::Deliver(batch)).await?;
                self.base.metrics.add(Count::KeysRepaired, count);
                *sent += versions;
            }
            match page.entries.last() {
                Some((key, _)) if !page.is_last && is_inside(key) => after = ring_place(key),
                _ => return Ok(()),
            }
        }
    }
}
