//! What both modes use: a node's store, its way to call a peer, and its crash state. Nothing here
//! knows which mode is running.
//!
//! | file | job |
//! |---|---|
//! | `space` | the records' room on a disk |
//! | `features` | working beside nodes of other releases |
//! | `crash`, `admission` | whether the node takes a request at all |
//! | `quorum`, `reading` | a request's own R or W, and the reply to a read |
//! | `observe`, `metrics` | status and listings |
//! | `backup` | a node's end of `dynamo dump` and `load` |
//!
//! A node reaches the world only through its [`Environment`], so the same code runs on sockets and
//! in a simulator.

mod admission;
pub mod backup;
mod crash;
mod environment;
pub mod features;
pub mod metrics;
mod observe;
pub mod quorum;
mod reading;
mod space;
#[cfg(test)]
mod upgrade_tests;

use std::{pin::pin, sync::Arc, time::Duration};

use futures::future::{Either, select};
use parking_lot::Mutex;
use tokio::sync::{Semaphore, watch};

pub use admission::Stage;
pub use environment::{Environment, Host, Transport};
pub use observe::KeySize;

use crate::{
    Config, Error, Peer, Result,
    causality::{Actors, Stamper},
    encoding::Additions,
    limits,
    memory::Budget,
    protocol::{
        PeerRequest, PeerResponse, Request, StoreId,
        compat::{self, Releases},
    },
    storage::DiskSpace,
    store::{Capacity, Store},
    throttle::Throttle,
};
use features::Features;
use metrics::Metrics;

/// The name under which the storage keeps the number of the node's last incarnation.
const INCARNATION_METADATA: &str = "life";

/// How often a node with a disk looks whether a record has been found corrupt, and what space is free.
const DISK_CHECK: Duration = Duration::from_secs(1);

const SPACE_CHECK: Duration = Duration::from_secs(5);

pub struct Base {
    pub me: Peer,
    pub config: Config,
    pub host: Arc<dyn Host>,
    pub store: Store,
    pub store_id: StoreId,
    /// As the `versioning` setting says.
    pub stamper: Arc<dyn Stamper>,
    pub actors: Arc<Actors>,
    pub metrics: Metrics,
    pub features: Features,
    pub releases: Releases,
    pub budget: Budget,
    pub stage: watch::Sender<Stage>,
    /// For the warnings that requests cause.
    pub throttle: Throttle,
    transport: Arc<dyn Transport>,
    /// The node is crashed while the host's clock is before this.
    crashed_until: Mutex<Duration>,
    in_flight: Semaphore,
    /// Locked during a compaction.
    space: tokio::sync::Mutex<space::Looks>,
    disk_space: Mutex<Option<DiskSpace>>,
}

impl Base {
    /// Begins a new incarnation of the node `me`.
    pub async fn start(
        config: Config,
        me: Peer,
        host: Arc<dyn Host>,
        transport: Arc<dyn Transport>,
        store: Store,
    ) -> Result<Arc<Base>> {
        let incarnation = host.random();
        let continues =
            store.metadata(INCARNATION_METADATA).await?.filter(|_| store.condition().is_whole);
        drop(store.set_metadata(INCARNATION_METADATA, &incarnation));
        let actors = Arc::new(Actors::new(&me.id, incarnation, config.max_clock_entries));
        let budget = Budget::new(config.memory_limit);
        let store = store.with_capacity(match config.disk {
            Some(_) => Capacity::Disk(budget.disk_queue.clone()),
            None => Capacity::Memory(budget.data_bytes),
        });
        let base = Arc::new(Base {
            budget,
            stage: watch::Sender::new(Stage::Serving),
            store_id: StoreId { incarnation, continues },
            stamper: config.versioning.stamper(&me.id, &actors),
            actors,
            metrics: Metrics::new().map_err(|cause| Error::Io(cause.to_string()))?,
            features: Features::load(&store).await?,
            releases: Releases::default(),
            crashed_until: Mutex::default(),
            space: Default::default(),
            disk_space: Mutex::default(),
            throttle: Throttle::default(),
            in_flight: Semaphore::new(limits::REQUESTS_IN_FLIGHT),
            me,
            config,
            host,
            transport,
            store,
        });
        base.measure_disk().await?;
        base.with_a_disk_every(DISK_CHECK, |base| async move {
            base.measure_disk().await?;
            base.store.recount_if_damaged().await
        });
        base.with_a_disk_every(DISK_CHECK, |base| async move { base.store.renew_filter().await });
        base.with_a_disk_every(SPACE_CHECK, |base| async move { base.compact_if_wasteful().await });
        Ok(base)
    }

    fn with_a_disk_every<Work>(self: &Arc<Self>, interval: Duration, work: fn(Arc<Base>) -> Work)
    where
        Work: Future<Output = Result<()>> + Send + 'static,
    {
        let base = self.clone();
        self.every(self.config.disk.as_ref().map(|_| interval), move || work(base.clone()));
    }

    /// Asks another node. A peer that is crashed, silent or unreachable gives an error.
    pub async fn call(&self, peer: &Peer, request: Request) -> Result<PeerResponse> {
        self.send(peer, self.address(peer, request)).await
    }

    /// The request, with who sends it and for whom it is.
    pub fn address(&self, peer: &Peer, request: Request) -> PeerRequest {
        let from = self.me.id.clone();
        let to = peer.id.clone();
        let additions = Additions::new();
        PeerRequest { from, from_store: self.store_id, to, ring: None, request, additions }
    }

    pub async fn send(&self, peer: &Peer, message: PeerRequest) -> Result<PeerResponse> {
        self.check_up()?;
        let timeout = self.config.request_timeout + limits::time_to_send(message.request.size());
        let send = |message| self.transport.call(peer, message, timeout);
        if compat::has_an_older_form(&message.request) {
            return Box::pin(self.releases.call(peer, message, send)).await;
        }
        send(message).await
    }

    /// Gives up on `work` after `limit`.
    pub async fn within<T>(
        &self,
        limit: Duration,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        // Work that is done at once never sets a timer.
        let too_late = async { self.host.sleep(limit).await };
        match select(pin!(work), pin!(too_late)).await {
            Either::Left((result, _)) => result,
            Either::Right(_) => Err(Error::Timeout(format!("no reply within {limit:?}"))),
        }
    }

    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.host.spawn(Box::pin(task));
    }

    /// Runs `work` in the background, with a pause of `interval` before each turn.
    pub fn every<Work>(
        self: &Arc<Self>,
        interval: Option<Duration>,
        work: impl Fn() -> Work + Send + 'static,
    ) where
        Work: Future<Output = Result<()>> + Send + 'static,
    {
        let Some(interval) = interval else { return };
        let base = self.clone();
        self.spawn(async move {
            loop {
                base.host.sleep(interval).await;
                if base.check_up().is_ok()
                    && let Err(error) = work().await
                {
                    tracing::debug!(node = %base.me.id, %error, "background work will be retried");
                }
            }
        });
    }
}
