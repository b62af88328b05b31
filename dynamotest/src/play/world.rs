//! Where a script's steps take effect: real sockets, or the simulator.

use std::time::Duration;

use futures::future::BoxFuture;
use mydynamo::{Error, Result};

use super::transcript::{Reply, Request};
use crate::script::Fault;

pub trait World: Send + Sync + 'static {
    /// Makes the call of step number `step`.
    fn call(&self, step: usize, node: usize, request: Request) -> BoxFuture<'_, Result<Reply>>;

    fn fault<'a>(&'a self, fault: &'a Fault) -> BoxFuture<'a, Result<()>>;

    /// Is told when each step begins, as the time since the first did.
    fn begin_step(&self, _time: Duration) {}

    /// Returns once the nodes have done what they can without the messages that are held.
    fn settle(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {})
    }

    /// Whether there is no point in going on after this error.
    fn is_fatal(&self, error: &Error) -> bool;

    /// A call that only shows whether a node is up, if there is one that the node would survive.
    fn probe(&self, _held_key: Option<&str>) -> Option<Request> {
        Some(Request::get("probe"))
    }

    /// Whether the nodes are someone else's, whose crashes are to be timed and not relied on.
    fn times_crashes(&self) -> bool {
        false
    }
}
