//! Ring mode: what a node does beyond the shared put and get paths.
//!
//! | file | section of the paper | job |
//! |---|---|---|
//! | `coordinate` | 4.5, 4.6, 5 | whom to ask, sloppy quorums, read repair |
//! | `answer` | | the other end of all calls between nodes |
//! | `handoff` | 4.6, 4.9 | delivering hints, and giving away what the node does not own |
//! | `repair` | 4.7 | comparing Merkle trees |
//! | `fill` | 4.9 | getting the partitions that the node has gained |
//! | `membership`, `joining` | 4.8 | gossip, failure detection, join, leave and remove |
//! | `pacer` | 6.5 | slowing background work down |
//! | `observe` | | status, and listing the keys of the whole cluster |

mod answer;
mod coordinate;
mod fill;
mod handoff;
mod joining;
mod membership;
mod observe;
mod pacer;
mod repair;

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use futures::future::join_all;
use parking_lot::{Mutex, MutexGuard};

pub use coordinate::{finish_put, repair_after_get};
pub use joining::Joining;
use pacer::Pacer;

use super::{
    Node,
    message::{Request, Response, RingHeader},
};
use crate::{
    GossipReply, Peer, PeerReport, Result,
    causality::NodeId,
    config::RingSettings,
    ring::{Partition, heartbeats::Heartbeats, roster::Roster, table::Table},
};

/// A node in ring mode.
#[derive(Clone)]
pub struct Ring {
    pub(super) node: Arc<Node>,
    pub(super) shared: Arc<Shared>,
}

pub struct Shared {
    pub settings: RingSettings,
    pub pacer: Pacer,
    state: Mutex<State>,
}

struct State {
    /// `None` until a newcomer has heard from its seed.
    cluster: Option<u64>,
    view: Arc<View>,
    heartbeats: Heartbeats,
    /// Whether the node has asked the others for news, and so may serve.
    is_introduced: bool,
    /// Partitions that the node owns, and may lack keys of.
    unfilled: BTreeSet<Partition>,
    /// Counts the occasions on which partitions became unfilled.
    unfillings: u64,
    /// Whether the task that fills and leaves is running.
    is_catching_up: bool,
    /// Nodes with another roster, with which an exchange is under way.
    reconciling: BTreeSet<NodeId>,
}

/// One membership, with all that follows from it.
struct View {
    roster: Roster,
    fingerprint: u64,
    table: Table,
}

impl Ring {
    /// Starts the periodic work.
    pub(super) fn start_background(&self) {
        let (node, gossip) = (&self.node, self.node.config.gossip_interval);
        let ring = self.clone();
        node.every(gossip, move || ring.clone().beat());
        let ring = self.clone();
        node.every(gossip, move || ring.clone().hand_off_to_all());
        let ring = self.clone();
        node.every(self.shared.settings.anti_entropy_interval, move || {
            ring.clone().repair_with_all()
        });
    }

    /// Does at once, with every member, what the background does in its own time.
    pub(super) async fn gossip(&self) -> Result<GossipReply> {
        self.check_serving()?;
        let reachable = self.exchange_with_all().await;
        let reports = self.others().into_iter().map(|peer| {
            let is_reachable = reachable.contains(&peer);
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
        self.clone().hand_off_to_all().await?;
        self.node.check_up()?;
        let report = |(peer, sent): (Peer, u64)| PeerReport {
            pending: self.node.store.pending_for(&peer.id),
            node: peer.id.into(),
            sent,
        };
        Ok(GossipReply { peers: sent.into_iter().map(report).collect() })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.shared.state.lock()
    }

    fn view(&self) -> Arc<View> {
        self.state().view.clone()
    }

    fn me(&self) -> &NodeId {
        &self.node.me.id
    }

    /// The other members that may hold data.
    fn others(&self) -> Vec<Peer> {
        let view = self.view();
        view.roster
            .present()
            .map(|member| member.peer.clone())
            .filter(|peer| peer.id != *self.me())
            .collect()
    }

    pub(super) fn header(&self) -> RingHeader {
        let (state, settings) = (self.state(), &self.shared.settings);
        let (n_value, partitions) = (settings.n_value as u32, settings.partitions as u32);
        RingHeader { cluster: state.cluster, n_value, partitions, view: state.view.fingerprint }
    }

    /// How long a node may be silent before the next is asked as well.
    fn patience(&self) -> Duration {
        Duration::from_millis(200).min(self.node.config.request_timeout / 2)
    }

    pub(super) fn strain(&self) -> u8 {
        self.shared.pacer.strain(self.node.host.now())
    }

    /// A call of background work. It is followed by a pause if either node is busy with clients.
    async fn call_gently(&self, peer: &Peer, request: Request) -> Result<Response> {
        let began = self.node.host.now();
        let reply = self.node.call(peer, request).await?;
        let pause = Pacer::pause(self.node.host.now() - began, reply.strain.max(self.strain()));
        if !pause.is_zero() {
            self.node.host.sleep(pause).await;
        }
        Ok(reply.response)
    }

    fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.node.host.spawn(Box::pin(task));
    }
}
