//! Real time, tasks and randomness for a node.

use std::time::{Duration, Instant};

use futures::future::BoxFuture;

use crate::base::Host;

/// Uses the tokio runtime that the node runs on.
pub struct TokioHost {
    started: Instant,
}

impl Default for TokioHost {
    fn default() -> Self {
        TokioHost { started: Instant::now() }
    }
}

impl Host for TokioHost {
    fn now(&self) -> Duration {
        self.started.elapsed()
    }

    fn sleep(&self, duration: Duration) -> BoxFuture<'static, ()> {
        Box::pin(tokio::time::sleep(duration))
    }

    fn spawn(&self, task: BoxFuture<'static, ()>) {
        // A request that is dropped with its runtime leaves work that has nowhere to run.
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(task);
        }
    }

    fn random(&self) -> u64 {
        rand::random()
    }
}
