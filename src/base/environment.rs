//! Everything that a node takes from outside.

use std::{sync::Arc, time::Duration};

use futures::future::BoxFuture;

use crate::{
    Peer, Result,
    protocol::{PeerRequest, PeerResponse},
    storage::Storage,
};

pub struct Environment {
    pub host: Arc<dyn Host>,
    pub transport: Arc<dyn Transport>,
    pub storage: Arc<dyn Storage>,
}

/// Time, tasks and randomness.
pub trait Host: Send + Sync {
    /// The time since some fixed moment. It never goes back.
    fn now(&self) -> Duration;

    fn sleep(&self, duration: Duration) -> BoxFuture<'static, ()>;

    /// Runs a task until it ends or the node is stopped.
    fn spawn(&self, task: BoxFuture<'static, ()>);

    fn random(&self) -> u64;
}

/// The way to other nodes.
pub trait Transport: Send + Sync {
    /// Fails after `timeout` at the latest. A call that failed may still have been carried out.
    fn call(
        &self,
        peer: &Peer,
        request: PeerRequest,
        timeout: Duration,
    ) -> BoxFuture<'static, Result<PeerResponse>>;
}
