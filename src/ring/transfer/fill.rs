//! Filling: a node that has started, or has gained a partition, fetches what the others hold of it.
//!
//! It asks every member, since a key may be on a former owner or a stand-in. Nothing can slip past:
//! a source must have our roster, and from then on drops no record until we have vouched for it.

use std::collections::BTreeSet;

use super::{Transfer, repair::Flow};
use crate::{
    Peer, Result,
    placement::Partition,
    ring::membership::{Contact, Event, Fill, PartitionState},
};

/// So many are filled from all sources before the next, which makes progress visible.
const PARTITIONS_AT_ONCE: usize = 64;

impl Transfer {
    pub(super) async fn fill(&self, reachable: &[Contact]) {
        let revision = self.membership.state().revision();
        let unfilled = self.membership.state().partitions_that(PartitionState::is_unfilled);
        let needless = self.needless_sources(reachable);
        let mut sources: Vec<Peer> = reachable.iter().map(|contact| contact.peer.clone()).collect();
        for partitions in unfilled.chunks(PARTITIONS_AT_ONCE) {
            if self.membership.state().revision() != revision {
                return;
            }
            let mut complete = BTreeSet::new();
            // A source that fails is not asked again in this fill.
            for source in std::mem::take(&mut sources) {
                if needless.contains(&source) {
                    sources.push(source);
                } else if let Ok(theirs) = self.fetch_from(&source, partitions).await {
                    complete.extend(theirs);
                    sources.push(source);
                }
            }
            let fill = Fill {
                revision,
                partitions: partitions.into(),
                sources: sources.clone(),
                complete,
            };
            self.membership.step(Event::Filled(fill));
        }
    }

    /// Those that have said that they hold nothing of ours. While a member is missing, a fellow owner
    /// is asked all the same, since only its word can then end the fill.
    fn needless_sources<'a>(&self, reachable: &'a [Contact]) -> BTreeSet<&'a Peer> {
        let peers: Vec<Peer> = reachable.iter().map(|contact| contact.peer.clone()).collect();
        let state = self.membership.state();
        let view = state.view();
        let mut needed_owners = BTreeSet::new();
        if !state.is_everyone(&peers) {
            let owned = view.table.owned_by(self.membership.me());
            needed_owners.extend(owned.flat_map(|partition| view.table.owners(partition)));
        }
        let is_needless = |contact: &&Contact| {
            contact.report(view).is_some_and(|report| !report.has_your_keys)
                && !needed_owners.contains(&contact.peer)
        };
        reachable.iter().filter(is_needless).map(|contact| &contact.peer).collect()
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
}
