//! Moving records to their owners, in the background.
//!
//! | job | moves | file |
//! |---|---|---|
//! | a *fill* | all that any member holds of a partition, to a node that has gained it or has restarted | `fill` |
//! | *handoff* | a hint, to the owner that had missed it. And any record, from a node that does not own it | `handoff` |
//! | *repair*, or anti-entropy | whatever differs between two owners, which they find with Merkle trees | `repair` |
//!
//! One rule keeps all three safe: they drop a record only when every owner has *vouched* for it,
//! which means that it has the record on its disk, and has the same roster. Here A, B and C own a
//! partition, and C leaves, so that D takes its place:
//!
//! | step | A | B | C | D |
//! |---|---|---|---|---|
//! | C takes itself out of the roster | has it | has it | has it | |
//! | D hears of that, and fills: it compares trees with each, and fetches what it lacks | | | | has it |
//! | C offers the digests of its records. All owners vouch | | | drops it | |
//! | C's store is empty, and its phase is `Left` | has it | has it | | has it |
//!
//! `answer` is the other end of all these calls.

mod answer;
mod fill;
mod handoff;
mod repair;

use std::{sync::Arc, time::Duration};

use futures::future::join_all;

use super::{
    fence::Work,
    membership::{Contact, Event, Membership, Phase},
    pacer::Pacer,
    replica::Replica,
};
use crate::{
    GossipReply, Peer, PeerReport, Result,
    base::Base,
    protocol::{Request, Response},
};

const FIRST_RETRY: Duration = Duration::from_millis(20);
const LAST_RETRY: Duration = Duration::from_millis(500);

pub struct Transfer {
    base: Arc<Base>,
    membership: Arc<Membership>,
    replica: Arc<Replica>,
    pacer: Arc<Pacer>,
}

impl Transfer {
    pub fn new(
        membership: &Arc<Membership>,
        replica: &Arc<Replica>,
        pacer: &Arc<Pacer>,
    ) -> Arc<Transfer> {
        Arc::new(Transfer {
            base: membership.base.clone(),
            membership: membership.clone(),
            replica: replica.clone(),
            pacer: pacer.clone(),
        })
    }

    pub fn start(self: &Arc<Self>) {
        self.base.spawn(self.clone().follow_the_roster());
        let this = self.clone();
        self.base.every(self.base.config.gossip_interval, move || {
            let this = this.clone();
            async move { this.hand_off_to_all().await }
        });
        let this = self.clone();
        let repair_interval = self.membership.settings.anti_entropy_interval;
        self.base.every(repair_interval, move || this.clone().repair_with_all());
    }

    /// Does what each change of members asks of this node, and tries again until it is done.
    async fn follow_the_roster(self: Arc<Self>) {
        let has_work = || self.membership.state().has_work_to_transfer();
        loop {
            self.membership.wait_for_work_to_transfer().await;
            let mut pause = FIRST_RETRY;
            while has_work() {
                let reachable = self.membership.greet_members().await;
                self.fill(&reachable).await;
                self.tell_if_all_are_full(&reachable);
                if self.membership.phase() == Phase::Leaving {
                    let _ = self.drain().await;
                }
                if has_work() {
                    self.base.host.sleep(pause).await;
                    pause = LAST_RETRY.min(2 * pause);
                }
            }
        }
    }

    /// Copies spread over the zones in steps, and each waits for this: see `placement::zoning`.
    fn tell_if_all_are_full(&self, contacts: &[Contact]) {
        let view = self.membership.view();
        let is_full = |contact: &&Contact| contact.report(&view).is_some_and(|it| it.is_full);
        if contacts.iter().filter(is_full).count() == self.membership.others().len() {
            self.membership.step(Event::AllAreFull { digest: view.digest });
        }
    }

    async fn drain(&self) -> Result<()> {
        self.hand_off_to_all().await?;
        // A write that was taken just before the leave may still be on its way to the store.
        self.base.store.flush().await?;
        if self.base.store.partition_sizes().is_empty() {
            self.membership.step(Event::Drained);
            self.membership.greet_members().await;
        }
        Ok(())
    }

    /// All three jobs, with every member, for a `gossip` call.
    pub async fn do_all_now(&self) -> Result<GossipReply> {
        let reachable = self.membership.greet_members().await;
        let reports = self.membership.others().into_iter().map(|peer| {
            let is_reachable = reachable.iter().any(|contact| contact.peer == peer);
            async move {
                let mut sent = 0;
                if is_reachable && self.hand_off(&peer.id, &mut sent).await.is_ok() {
                    let _ = self.repair_with(&peer, &mut sent).await;
                }
                (peer, sent)
            }
        });
        let sent = join_all(reports).await;
        self.fill(&reachable).await;
        self.tell_if_all_are_full(&reachable);
        self.hand_off_to_all().await?;
        self.share_with_live_owners().await?;
        self.base.check_up()?;
        let report = |(peer, sent): (Peer, u64)| PeerReport {
            pending: self.base.store.pending_for(&peer.id),
            node: peer.id.into(),
            sent,
        };
        Ok(GossipReply { peers: sent.into_iter().map(report).collect() })
    }

    /// A call of background work. It is followed by a pause if either node is busy with clients.
    async fn call(&self, work: Option<&Work>, peer: &Peer, request: Request) -> Result<Response> {
        let began = self.base.host.now();
        let reply = self.membership.call_for(work, peer, request).await?;
        let now = self.base.host.now();
        let pause = Pacer::pause(now - began, reply.strain.max(self.pacer.strain(now)));
        if !pause.is_zero() {
            self.base.host.sleep(pause).await;
        }
        Ok(reply.response)
    }
}
