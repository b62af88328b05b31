//! Ring mode: the whole paper. Each key belongs on N nodes, its *owners*, which its hash decides.
//!
//! The ring is made of modules, each with a type and a state of its own. Each uses only those above it
//! in this list. The larger ones begin with a worked example.
//!
//! | module | type | job | in the paper |
//! |---|---|---|---|
//! | `pacer` | `Pacer` | slowing background work down | 6.5 |
//! | `fence` | `Fence` | keeping out what dropped tombstones had deleted | |
//! | `membership` | `Membership` | who is in the ring, this node's phase, and calls to members | 4.8, 4.9 |
//! | `replica` | `Replica` | this node's own copies | |
//! | `request` | `Coordinator` | a client's put or get, on a sloppy quorum | 4.5, 4.6 |
//! | `transfer` | `Transfer` | moving records to their owners: fills, hints and repair | 4.6, 4.7, 4.9 |
//! | `tombstones` | `Reaper` | dropping old tombstones | |
//!
//! [`Ring`] puts them together. It starts their background work, and passes each request from another
//! node to one of them. Three stories run through several:
//!
//! | story | begins in | ends in |
//! |---|---|---|
//! | a join | `membership/joining.rs`, which adds the node to the roster | `transfer/fill.rs`, once the node has its partitions. The former owners then drop them in `transfer/handoff.rs` |
//! | a hint | `request/round.rs`, which sends an owner's copy to a stand-in. If none takes it, `request/put.rs` keeps it | `transfer/handoff.rs`, which delivers it, and drops the stand-in's copy |
//! | a reaping | `tombstones/mod.rs`, which finds the tombstones that are old enough | `tombstones/steps.rs`, where each owner drops them |

mod fence;
mod membership;
mod observe;
mod pacer;
mod replica;
mod request;
mod tombstones;
mod transfer;

use std::sync::Arc;

use crate::{
    Config, GossipReply, Peer, Result,
    base::{Base, Environment, features::Members},
    config::RingSettings,
    protocol::{CANNOT_STORE, PeerRequest, PeerResponse, Request, RingHeader, Standing},
};
use membership::Membership;
pub use membership::{IDENTITY_METADATA, Joining, Phase, forget_ring, provenance_of};
use pacer::Pacer;
use replica::Replica;
use request::Coordinator;
use tombstones::Reaper;
use transfer::Transfer;

/// A node in ring mode.
pub struct Ring {
    pub base: Arc<Base>,
    pub membership: Arc<Membership>,
    pub coordinator: Arc<Coordinator>,
    pacer: Arc<Pacer>,
    replica: Arc<Replica>,
    transfer: Arc<Transfer>,
    reaper: Arc<Reaper>,
}

impl Ring {
    pub async fn load(
        config: Config,
        settings: RingSettings,
        me: Peer,
        environment: Environment,
    ) -> Result<Ring> {
        let membership = Membership::load(config, settings, me, environment).await?;
        let pacer = Arc::new(Pacer::default());
        let replica = Replica::new(&membership, &pacer);
        Ok(Ring {
            base: membership.base.clone(),
            coordinator: Coordinator::new(&membership, &replica, &pacer),
            transfer: Transfer::new(&membership, &replica, &pacer),
            reaper: Reaper::new(&membership),
            membership,
            pacer,
            replica,
        })
    }

    /// Meets the other nodes, and starts the background work. An error means that the node must stop.
    pub async fn introduce(&self, joining: Option<&Joining>) -> Result<()> {
        self.membership.introduce(joining).await?;
        let gossip_interval = self.base.config.gossip_interval;
        let membership = self.membership.clone();
        self.base.every(gossip_interval, move || membership.clone().beat());
        let membership = self.membership.clone();
        self.base.every(gossip_interval, move || learn_features(membership.clone()));
        self.transfer.start();
        self.reaper.start();
        Ok(())
    }

    /// Who must have a feature before it begins.
    pub fn members(&self) -> Result<Members> {
        members_of(&self.membership)
    }

    /// Does at once, with every member, what the background does in its own time.
    pub async fn gossip(&self) -> Result<GossipReply> {
        self.membership.check_accepted()?;
        self.transfer.do_all_now().await
    }

    /// A call from another node.
    pub async fn answer(&self, message: PeerRequest, header: RingHeader) -> Result<PeerResponse> {
        let began_in = self.membership.admit(&message, &header)?;
        let PeerRequest { from, request, .. } = message;
        let mut standing = Standing::Owner;
        // The rarer futures are boxed, or every copy of a put would pay for their size.
        let response = match request {
            _ if request.is_about_members() => {
                Box::pin(self.membership.answer(&from, request)).await?
            }
            Request::Deliver(_)
            | Request::Hashes(_)
            | Request::Digests { .. }
            | Request::Fetch(_)
            | Request::Complete(_)
            | Request::Offer(_)
            | Request::Handover(_) => {
                Box::pin(self.transfer.answer(request, &from, header.view, began_in)).await?
            }
            Request::Vouch(_) | Request::Raise(_) | Request::Reap(_) => {
                Box::pin(self.reaper.answer(request, header.view)).await?
            }
            _ => {
                let reply = self.replica.answer(request, began_in).await?;
                standing = reply.standing;
                reply.response
            }
        };
        let strain = match self.base.disk_trouble() {
            Some(_) => CANNOT_STORE,
            None => self.pacer.strain(self.base.host.now()),
        };
        let store = self.membership.fence.describe(self.base.store_id);
        Ok(PeerResponse { store, standing, strain, response })
    }
}

/// Fails while the node is starting, and may not know them all.
fn members_of(membership: &Membership) -> Result<Members> {
    membership.check_accepted()?;
    Ok(Members { others: membership.others(), header: Some(membership.header()) })
}

async fn learn_features(membership: Arc<Membership>) -> Result<()> {
    if membership.base.features.have_all_begun() {
        return Ok(());
    }
    membership.base.learn_features_in_background(&members_of(&membership)?).await
}
