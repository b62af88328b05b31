//! Filling: a node that has started, or has gained a partition, fetches what the others hold of it.
//!
//! It asks every member, since a key may be on a former owner or a stand-in. Nothing can slip past:
//! a source must have our roster, and from then on drops no record until we have vouched for it.

use std::{collections::BTreeSet, time::Duration};

use super::{Ring, greeting::Contact, repair::Flow};
use crate::{Peer, Result, placement::Partition};

/// So many are filled from all sources before the next, which makes progress visible.
const PARTITIONS_AT_ONCE: usize = 64;
const FIRST_RETRY: Duration = Duration::from_millis(20);
const LAST_RETRY: Duration = Duration::from_millis(500);

impl Ring {
    /// Starts the task that fills, empties a leaving node and spreads copies over zones, if one is needed.
    pub(in crate::ring) fn catch_up(&self) {
        if !self.is_behind() || std::mem::replace(&mut self.state().is_catching_up, true) {
            return;
        }
        let ring = self.clone();
        self.spawn(async move {
            let mut pause = FIRST_RETRY;
            while ring.is_behind() {
                let reachable = ring.greet_members().await;
                ring.fill(&reachable).await;
                ring.take_step_if_all_are_full(&reachable);
                let _ = ring.continue_leaving().await;
                if ring.is_behind() {
                    ring.base.host.sleep(pause).await;
                    pause = LAST_RETRY.min(2 * pause);
                }
            }
            ring.state().is_catching_up = false;
            // Something may have come up between the last look and now.
            ring.catch_up();
        });
    }

    fn is_behind(&self) -> bool {
        let (is_introduced, is_filling) = {
            let state = self.state();
            (state.is_introduced, !state.unfilled.is_empty())
        };
        is_introduced && (is_filling || self.is_leaving() || self.has_a_step_to_take())
    }

    pub(in crate::ring) async fn fill(&self, reachable: &[Contact]) {
        let progress = |ring: &Ring| {
            let state = ring.state();
            (state.view.fingerprint, state.unfillings)
        };
        let (began_with, view) = (progress(self), self.view());
        let mut sources: Vec<Peer> = reachable.iter().map(|contact| contact.peer.clone()).collect();
        // One that has nothing of ours matters only as an owner, and only while a member is missing.
        let owners: BTreeSet<&Peer> = match self.has_heard_all(&sources) {
            true => BTreeSet::new(),
            false => view
                .table
                .owned_by(self.me())
                .flat_map(|partition| view.table.owners(partition))
                .collect(),
        };
        let has_nothing = |contact: &&Contact| {
            contact.report(&view).is_some_and(|report| !report.has_your_keys)
                && !owners.contains(&contact.peer)
        };
        let needless: BTreeSet<&Peer> =
            reachable.iter().filter(has_nothing).map(|contact| &contact.peer).collect();
        let unfilled: Vec<Partition> = self.state().unfilled.iter().copied().collect();
        for partitions in unfilled.chunks(PARTITIONS_AT_ONCE) {
            let mut complete = BTreeSet::new();
            for source in std::mem::take(&mut sources) {
                if needless.contains(&source) {
                    sources.push(source);
                } else if let Ok(theirs) = self.fetch_from(&source, partitions).await {
                    complete.extend(theirs);
                    sources.push(source);
                }
            }
            if progress(self) != began_with {
                return;
            }
            let has_heard_all = self.has_heard_all(&sources);
            let state = &mut *self.state();
            let mut has_gained = false;
            for partition in partitions {
                // What it has kept was whole before, so it need not wait for those that are down.
                if state.kept.remove(partition) {
                    state.unfilled.remove(partition);
                } else if has_heard_all || complete.contains(partition) {
                    has_gained |= state.unfilled.remove(partition);
                }
            }
            if has_gained {
                let lacks_any = state.lacking().next().is_some();
                state.is_refilling &= lacks_any;
                self.note_progress(state);
            }
        }
    }

    /// Returns the partitions that the source has had in full.
    async fn fetch_from(&self, source: &Peer, partitions: &[Partition]) -> Result<Vec<Partition>> {
        let complete = self.complete_at(source, partitions.to_vec()).await?;
        self.reconcile(source, partitions, Flow::In).await?;
        if complete.is_empty() {
            return Ok(complete);
        }
        // It may have restarted empty in between.
        self.complete_at(source, complete).await
    }

    /// Whether no member that may hold data is missing from `sources`. A majority need not wait for
    /// nodes that none of it has ever heard from, or a cluster could not start with one node down.
    fn has_heard_all(&self, sources: &[Peer]) -> bool {
        let (others, sources) = (self.others(), BTreeSet::from_iter(sources));
        let state = self.state();
        let mut missing = others.iter().filter(|peer| !sources.contains(peer));
        let is_majority = 2 * missing.clone().count() < others.len() + 1;
        is_majority && missing.all(|peer| !state.heartbeats.has_ever_run(&peer.id))
    }
}
