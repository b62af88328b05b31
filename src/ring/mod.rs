//! Ring mode: the whole paper. Each key belongs on N nodes, which its hash decides.
//!
//! | file | section of the paper | job |
//! |---|---|---|
//! | `put`, `get` | 4.5, 5 | coordinating a client's request, and read repair |
//! | `plan`, `round`, `tally`, `background` | 4.6 | whom to ask, sloppy quorums, and what follows the reply |
//! | `answer`, `issue` | | the other end of all calls between nodes |
//! | `handoff` | 4.6, 4.9 | delivering hints, and giving away what the node does not own |
//! | `repair` | 4.7 | comparing Merkle trees |
//! | `fill`, `progress` | 4.9 | getting the partitions that the node has gained, and remembering that |
//! | `membership`, `greeting`, `health` | 4.8 | gossip, and failure detection |
//! | `zones` | 4.6 | spreading the copies over data centres |
//! | `identity`, `joining`, `moving`, `leaving` | 4.8 | which ring a node belongs to, and how it comes, moves and goes |
//! | `restoring` | | making a ring of its own from another's backups |
//! | `pacer` | 6.5 | slowing background work down |
//! | `reaping`, `fence` | | dropping old tombstones, and keeping out what they had deleted |
//! | `observe`, `listing` | | status, and listing the keys of the whole cluster |

mod answer;
mod membership;
mod observe;
mod request;
mod tombstones;
mod transfer;

use std::{
    collections::BTreeSet,
    pin::pin,
    sync::{Arc, OnceLock},
    time::Duration,
};

use futures::future::{BoxFuture, Either, join_all, select};
use parking_lot::{Mutex, MutexGuard};

use membership::identity::Origin;
pub use membership::{
    identity::IDENTITY_METADATA,
    joining::Joining,
    restoring::{forget_ring, provenance_of},
};
use tombstones::{fence, reaping};
use transfer::pacer::Pacer;

use crate::{
    Error, GossipReply, Peer, PeerReport, Result, address,
    base::{Base, features::Members},
    causality::NodeId,
    config::RingSettings,
    limits,
    placement::{
        Partition, heartbeats::Heartbeats, moves::Moves, provenance::Provenance, roster::Roster,
        table::Table,
    },
    protocol::{PeerRequest, PeerResponse, Request, Response, RingHeader},
};

/// A node in ring mode.
#[derive(Clone)]
pub struct Ring {
    base: Arc<Base>,
    shared: Arc<Shared>,
    /// The epoch in which the work began that this handle is for: see `fence`.
    began_in: Option<Arc<u64>>,
}

pub struct Shared {
    settings: RingSettings,
    origin: Origin,
    /// Only if the folder was restored from another ring's backup.
    provenance: Option<Provenance>,
    pacer: Pacer,
    fence: fence::Fence,
    state: Mutex<State>,
    /// Where a test has these members called, in place of their own addresses.
    relays: OnceLock<Vec<Peer>>,
}

struct State {
    /// `None` until a newcomer has heard from its seed.
    cluster: Option<u64>,
    view: Arc<View>,
    /// The addresses in the view's roster follow these.
    moves: Moves,
    /// Another address that a member has for this node.
    also_known_at: Option<Peer>,
    heartbeats: Heartbeats,
    /// Whether the node has asked the others for news, and so may serve.
    is_introduced: bool,
    /// Partitions that the node owns, and may lack keys of.
    unfilled: BTreeSet<Partition>,
    /// Those of them that it had in full before its restart. It only catches up on these, and
    /// meanwhile answers for them like any owner that has missed some writes.
    kept: BTreeSet<Partition>,
    /// Whether the disk knows of this start. Until then the others must not: see `progress`.
    is_start_noted: bool,
    /// Counts the occasions on which partitions became unfilled.
    unfillings: u64,
    /// Whether the node may have lost keys that it once had, and has not filled since.
    is_refilling: bool,
    /// Whether the task that fills and leaves is running.
    is_catching_up: bool,
    /// Nodes with another roster, with which an exchange is under way.
    reconciling: BTreeSet<NodeId>,
    /// The members that this node is about to take out of the ring, once for each call.
    departures: Vec<NodeId>,
    /// The members that have kept the last round of reaping from beginning.
    reaping_waits_for: Vec<String>,
}

/// One membership, with all that follows from it.
struct View {
    roster: Roster,
    fingerprint: u64,
    digest: u64,
    table: Table,
}

impl Ring {
    pub fn new(base: Arc<Base>, shared: Shared) -> Ring {
        Ring { base, shared: Arc::new(shared), began_in: None }
    }

    /// Starts the periodic work.
    pub fn start_background(&self) {
        let (base, gossip) = (&self.base, self.base.config.gossip_interval);
        let ring = self.clone();
        base.every(gossip, move || ring.clone().beat());
        let ring = self.clone();
        base.every(gossip, move || ring.clone().hand_off_to_all());
        let ring = self.clone();
        base.every(self.shared.settings.anti_entropy_interval, move || {
            ring.clone().repair_with_all()
        });
        let ring = self.clone();
        base.every(gossip, move || ring.clone().learn_features());
        if let Some(lifetime) = self.shared.settings.tombstone_lifetime {
            let ring = self.clone();
            base.every(Some(reaping::interval(lifetime)), move || ring.clone().reap(lifetime));
        }
    }

    async fn learn_features(self) -> Result<()> {
        if self.base.features.have_all_begun() {
            return Ok(());
        }
        self.base.learn_features_in_background(&self.members()?).await
    }

    /// Who must have a feature before it begins. A node that is starting may not know them all.
    pub fn members(&self) -> Result<Members> {
        self.check_serving()?;
        Ok(Members { others: self.others(), header: Some(self.header()) })
    }

    /// Does at once, with every member, what the background does in its own time.
    pub async fn gossip(&self) -> Result<GossipReply> {
        self.check_serving()?;
        let reachable = self.greet_members().await;
        let reports = self.others().into_iter().map(|peer| {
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
        self.take_step_if_all_are_full(&reachable);
        self.clone().hand_off_to_all().await?;
        self.share_with_live_owners().await?;
        self.base.check_up()?;
        let report = |(peer, sent): (Peer, u64)| PeerReport {
            pending: self.base.store.pending_for(&peer.id),
            node: peer.id.into(),
            sent,
        };
        Ok(GossipReply { peers: sent.into_iter().map(report).collect() })
    }

    /// Lets a test stand between this node and the others. No member learns of these addresses.
    pub fn call_through(&self, relays: Vec<Peer>) -> Result<()> {
        relays.iter().try_for_each(address::check_peer)?;
        self.shared
            .relays
            .set(relays)
            .or(Err(Error::Invalid("the node has its relays already".into())))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.shared.state.lock()
    }

    fn view(&self) -> Arc<View> {
        self.state().view.clone()
    }

    fn me(&self) -> &NodeId {
        &self.base.me.id
    }

    /// The other members that may hold data.
    pub fn others(&self) -> Vec<Peer> {
        let view = self.view();
        view.roster
            .present()
            .map(|member| member.peer.clone())
            .filter(|peer| peer.id != *self.me())
            .collect()
    }

    fn header(&self) -> RingHeader {
        let (state, settings) = (self.state(), &self.shared.settings);
        let (n_value, partitions) = (settings.n_value as u32, settings.partitions as u32);
        RingHeader { cluster: state.cluster, n_value, partitions, view: state.view.fingerprint }
    }

    /// How long a node may be silent before the next is asked as well.
    fn patience(&self) -> Duration {
        Duration::from_millis(200).min(self.base.config.request_timeout / 2)
    }

    fn strain(&self) -> u8 {
        self.shared.pacer.strain(self.base.host.now())
    }

    /// Tells the pacer how long a client has waited.
    fn note_latency(&self, began: Duration) {
        let now = self.base.host.now();
        self.shared.pacer.note(now, Some(now - began));
    }

    /// Asks a node, which may be this one.
    async fn call(&self, peer: &Peer, request: Request) -> Result<PeerResponse> {
        let header = self.header();
        if *peer == self.base.me {
            self.base.check_up()?;
            // The node cannot be cut off from itself, but its disk can hang.
            let limit = self.base.config.request_timeout + limits::time_to_send(request.size());
            let too_late = pin!(async { self.base.host.sleep(limit).await });
            return match select(self.answer_own(request, header), too_late).await {
                Either::Left((reply, _)) => reply,
                Either::Right(_) => Err(Error::Timeout("this node's disk is too slow".into())),
            };
        }
        let mut message = PeerRequest { ring: Some(header), ..self.base.address(peer, request) };
        self.add_epochs(&mut message)?;
        let relay =
            self.shared.relays.get().into_iter().flatten().find(|relay| relay.id == peer.id);
        let outcome = self.base.send(relay.unwrap_or(peer), message).await;
        self.note_outcome(peer, &outcome);
        outcome
    }

    /// An answer may start calls, so one of the two futures must not contain the other.
    fn answer_own(
        &self,
        request: Request,
        header: RingHeader,
    ) -> BoxFuture<'_, Result<PeerResponse>> {
        Box::pin(self.answer_since(request, self.me(), header, self.began_in()))
    }

    /// A call of background work. It is followed by a pause if either node is busy with clients.
    async fn call_and_pause(&self, peer: &Peer, request: Request) -> Result<Response> {
        let began = self.base.host.now();
        let reply = self.call(peer, request).await?;
        let pause = Pacer::pause(self.base.host.now() - began, reply.strain.max(self.strain()));
        if !pause.is_zero() {
            self.base.host.sleep(pause).await;
        }
        Ok(reply.response)
    }

    fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.base.host.spawn(Box::pin(task));
    }
}
