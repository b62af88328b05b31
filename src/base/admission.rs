//! The door for clients' requests: it admits or refuses them, and measures those that it admits.

use tokio::sync::SemaphorePermit;

use super::{Base, metrics::Operation};
use crate::{Error, Result, limits, memory::allowance, text};

/// How far a node is with stopping.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Serving,
    /// It serves everything, and tells its callers to go elsewhere.
    Draining,
    /// It takes no new connections, and finishes what is under way.
    Closing,
}

impl Base {
    /// A request counts as in flight until its permit is dropped. One too many is refused at once,
    /// and so is any during a crash.
    pub fn admit(&self) -> Result<SemaphorePermit<'_>> {
        self.check_up()?;
        self.in_flight.try_acquire().map_err(|_| Error::Overloaded)
    }

    /// Whether a client's request is being received, served or answered.
    pub fn is_busy(&self) -> bool {
        self.in_flight.available_permits() < limits::REQUESTS_IN_FLIGHT
            || self.budget.requests.used() + self.budget.replies.used() > 0
    }

    /// Runs a read once there is room for what it finds.
    pub fn read<T, Read: Future<Output = Result<T>>>(
        &self,
        read: impl Fn() -> Read,
    ) -> impl Future<Output = Result<T>> {
        allowance::read_within(&self.budget.replies, read)
    }

    /// A key with too many siblings takes no blind put until somebody resolves them.
    pub fn log_if_at_a_limit(&self, key: &str, error: &Error) {
        if matches!(error, Error::TooLarge(_)) && self.throttle.admits_once(self.host.now(), key) {
            let key = text::preview(key);
            let error = text::printable(error.to_string());
            tracing::warn!("node {} refuses a put of `{key}`: {error}", self.me.id);
        }
    }

    /// Does the work if the request is admitted, and counts it in the metrics.
    pub async fn serve<T, Work: Future<Output = Result<T>>>(
        &self,
        operation: Operation,
        work: impl FnOnce() -> Work,
    ) -> Result<T> {
        let began = self.host.now();
        let result = match self.admit() {
            Ok(_in_flight) => work().await,
            Err(refusal) => Err(refusal),
        };
        self.metrics.request(operation, self.host.now() - began, result.as_ref().err());
        result
    }
}
