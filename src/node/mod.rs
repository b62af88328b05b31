//! One node of the store.
//!
//! | file | job |
//! |---|---|
//! | `put`, `get` | the coordinator: what a node does with a client's request |
//! | `round` | asking some peers, and replacing those that fail |
//! | `replica` | what a node does with a peer's request |
//! | `delivery` | draining pending lists |
//! | `course` | course mode: whom to ask, and gossip |
//! | `store` | the records, and counts of them |
//! | `observe` | status and listings |
//!
//! A node reaches the world only through its [`Environment`], so the same code runs on sockets and
//! in a simulator.

mod course;
mod delivery;
mod environment;
mod get;
pub mod message;
mod observe;
mod put;
mod replica;
mod round;
mod store;

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};

pub use environment::{Environment, Host, Transport};

use crate::{Config, Error, Peer, Result, limits};
use course::Course;
use message::{PeerRequest, PeerResponse, Request, StoreId};
use store::Store;

pub struct Node {
    me: Peer,
    config: Config,
    host: Arc<dyn Host>,
    transport: Arc<dyn Transport>,
    store: Store,
    store_id: StoreId,
    /// The node is crashed while the host's clock is before this.
    crashed_until: Mutex<Duration>,
    in_flight: Semaphore,
    course: Course,
}

impl Node {
    /// Starts the node `me`, with its background work.
    pub async fn start(config: Config, me: Peer, environment: Environment) -> Result<Arc<Node>> {
        let Environment { host, transport, storage } = environment;
        let node = Arc::new(Node {
            course: Course::new(&config, &me),
            store: Store::new(storage),
            store_id: StoreId(host.random()),
            crashed_until: Mutex::default(),
            in_flight: Semaphore::new(limits::REQUESTS_IN_FLIGHT),
            me,
            config,
            host,
            transport,
        });
        node.every(
            node.config.gossip_interval,
            |node| async move { node.gossip().await.map(drop) },
        );
        Ok(node)
    }

    /// This node, as the others name it.
    pub fn peer(&self) -> &Peer {
        &self.me
    }

    /// Begins an emulated crash: the node keeps its data, but refuses requests and sends none.
    pub fn crash(&self, seconds: u64) -> Result<()> {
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

    fn check_up(&self) -> Result<()> {
        if self.crash_left().is_zero() { Ok(()) } else { Err(Error::Crashed) }
    }

    /// Lets a client's request in. It counts as in flight until the permit is dropped.
    fn admit(&self) -> Result<SemaphorePermit<'_>> {
        self.check_up()?;
        self.in_flight.try_acquire().map_err(|_| Error::Overloaded)
    }

    /// Asks a node, which may be this one.
    async fn call(self: &Arc<Self>, peer: &Peer, request: Request) -> Result<PeerResponse> {
        self.check_up()?;
        let timeout = self.config.request_timeout + request.time_to_send();
        let request = PeerRequest {
            from: self.me.id.clone(),
            from_store: self.store_id,
            to: peer.id.clone(),
            request,
        };
        if peer.id == self.me.id {
            return self.answer(request).await;
        }
        self.transport.call(peer, request, timeout).await
    }

    /// Runs `work` in the background, with a pause of `interval` before each turn.
    fn every<Work>(self: &Arc<Self>, interval: Option<Duration>, work: fn(Arc<Node>) -> Work)
    where
        Work: Future<Output = Result<()>> + Send + 'static,
    {
        let Some(interval) = interval else { return };
        let node = self.clone();
        self.host.spawn(Box::pin(async move {
            loop {
                node.host.sleep(interval).await;
                if node.check_up().is_ok()
                    && let Err(error) = work(node.clone()).await
                {
                    tracing::debug!(node = %node.me.id, %error, "background work will be retried");
                }
            }
        }));
    }
}
