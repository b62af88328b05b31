//! One node of the store.
//!
//! | file | job |
//! |---|---|
//! | `requests` | admitting and measuring clients' requests |
//! | `put`, `get` | the coordinator: what a node does with a client's request |
//! | `round`, `quorum` | asking some peers, replacing those that fail, and counting answers |
//! | `replica` | what a node does with a peer's request |
//! | `course` | course mode: whom to ask, and gossip |
//! | `ring` | ring mode: the rest of the paper |
//! | `store` | the records, and counts of them |
//! | `observe`, `metrics` | status and listings |
//!
//! A node reaches the world only through its [`Environment`], so the same code runs on sockets and
//! in a simulator.

mod course;
mod environment;
mod get;
pub mod message;
pub mod metrics;
mod observe;
mod put;
mod quorum;
mod replica;
mod requests;
mod ring;
mod round;
mod store;

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::sync::Semaphore;

pub use environment::{Environment, Host, Transport};
pub use ring::Joining;

use crate::{Config, Error, Peer, Result, causality::Actors, limits};
use course::Course;
use message::{PeerRequest, PeerResponse, Request, StoreId};
use metrics::Metrics;
use quorum::Tally;
use ring::Ring;
use round::Plan;
use store::Store;

/// The name under which the storage keeps the number of the node's last life.
const LIFE_NOTE: &str = "life";

pub struct Node {
    me: Peer,
    config: Config,
    host: Arc<dyn Host>,
    transport: Arc<dyn Transport>,
    store: Store,
    store_id: StoreId,
    actors: Actors,
    /// The node is crashed while the host's clock is before this.
    crashed_until: Mutex<Duration>,
    in_flight: Semaphore,
    pub metrics: Metrics,
    /// It has no peers in ring mode.
    course: Course,
    ring: Option<Arc<ring::Shared>>,
}

impl Node {
    /// Makes the node `me`. Once it can be reached, [`Node::introduce`] completes its start.
    pub async fn start(config: Config, me: Peer, environment: Environment) -> Result<Arc<Node>> {
        let Environment { host, transport, storage } = environment;
        let store = Store::open(storage, config.ring.as_ref().map(|ring| ring.partitions)).await?;
        let ring = match &config.ring {
            Some(settings) => {
                Some(Arc::new(ring::Shared::load(&config, settings, &me, &store, &*host).await?))
            }
            None => None,
        };
        let life = host.random();
        let continues = store.note(LIFE_NOTE).await?.filter(|_| store.condition().is_whole);
        drop(store.set_note(LIFE_NOTE, &life));
        Ok(Arc::new(Node {
            course: Course::load(&config, &me, &store).await?,
            store_id: StoreId { life, continues },
            actors: Actors::new(&me.id, life, config.max_clock_entries),
            crashed_until: Mutex::default(),
            in_flight: Semaphore::new(limits::REQUESTS_IN_FLIGHT),
            metrics: Metrics::new().map_err(|cause| Error::Io(cause.to_string()))?,
            me,
            config,
            host,
            transport,
            store,
            ring,
        }))
    }

    /// Meets the other nodes of a ring, and starts the background work.
    pub async fn introduce(self: &Arc<Self>, joining: Option<&Joining>) -> Result<()> {
        if let Some(ring) = self.ring() {
            ring.introduce(joining).await?;
            ring.start_background();
        } else {
            let node = self.clone();
            let gossip = |node: Arc<Node>| async move { node.gossip().await.map(drop) };
            self.every(self.config.gossip_interval, move || gossip(node.clone()));
        }
        Ok(())
    }

    /// This node, as the others name it.
    pub fn peer(&self) -> &Peer {
        &self.me
    }

    /// Begins an emulated crash: the node keeps its data, but refuses requests and sends none.
    pub fn crash(&self, seconds: u64) -> Result<()> {
        if self.config.allow_crash == Some(false) {
            return Err(Error::Forbidden(
                "this node does not take Crash; set allow_crash=yes to test with it".into(),
            ));
        }
        let now = self.host.now();
        let mut until = self.crashed_until.lock();
        if now < *until {
            return Err(Error::Crashed);
        }
        *until = now.saturating_add(Duration::from_secs(seconds));
        Ok(())
    }

    /// Ends a crash early.
    pub fn recover(&self) {
        *self.crashed_until.lock() = Duration::ZERO;
    }

    fn crash_left(&self) -> Duration {
        let until = *self.crashed_until.lock();
        if until.is_zero() { until } else { until.saturating_sub(self.host.now()) }
    }

    pub fn check_up(&self) -> Result<()> {
        if self.crash_left().is_zero() { Ok(()) } else { Err(Error::Crashed) }
    }

    fn ring(self: &Arc<Self>) -> Option<Ring> {
        Some(Ring { shared: self.ring.clone()?, node: self.clone() })
    }

    // The three things in which the modes' coordinators differ.

    /// N: how many nodes a key belongs on.
    fn replicas(&self) -> usize {
        self.ring.as_ref().map_or_else(|| self.course.size(), |ring| ring.settings.n_value)
    }

    /// Whom to ask about a key, when `required` answers are needed.
    fn plan(self: &Arc<Self>, key: &str, required: usize) -> Result<Plan> {
        self.ring().map_or_else(|| Ok(self.course.plan(&self.me, required)), |ring| ring.plan(key))
    }

    /// The counts for a reply. In course mode too few answers are no error, short of `pr` or `pw`.
    fn conclude(&self, tally: &Tally) -> Result<(u32, u32)> {
        let is_enough = if self.ring.is_some() { tally.is_met() } else { tally.has_its_owners() };
        is_enough
            .then_some((tally.answers as u32, tally.required as u32))
            .ok_or_else(|| tally.shortfall())
    }

    /// Asks a node, which may be this one.
    async fn call(self: &Arc<Self>, peer: &Peer, request: Request) -> Result<PeerResponse> {
        self.check_up()?;
        let timeout = self.config.request_timeout + request.time_to_send();
        let request = PeerRequest {
            from: self.me.id.clone(),
            from_store: self.store_id,
            to: peer.id.clone(),
            ring: self.ring().map(|ring| ring.header()),
            request,
        };
        if *peer == self.me {
            return self.answer_boxed(request).await;
        }
        let reply = self.transport.call(peer, request, timeout).await?;
        self.ring().inspect(|ring| ring.heard(&peer.id));
        Ok(reply)
    }

    /// An answer may start calls, so one of the two futures must not contain the other.
    fn answer_boxed(
        self: &Arc<Self>,
        request: PeerRequest,
    ) -> futures::future::BoxFuture<'_, Result<PeerResponse>> {
        Box::pin(self.answer(request))
    }

    /// Runs `work` in the background, with a pause of `interval` before each turn.
    fn every<Work>(
        self: &Arc<Self>,
        interval: Option<Duration>,
        work: impl Fn() -> Work + Send + 'static,
    ) where
        Work: Future<Output = Result<()>> + Send + 'static,
    {
        let Some(interval) = interval else { return };
        let node = self.clone();
        self.host.spawn(Box::pin(async move {
            loop {
                node.host.sleep(interval).await;
                if node.check_up().is_ok()
                    && let Err(error) = work().await
                {
                    tracing::debug!(node = %node.me.id, %error, "background work will be retried");
                }
            }
        }));
    }
}

fn needs_ring_mode() -> Error {
    Error::Invalid("this is for a ring, and the node is in course mode; set mode = ring".into())
}
