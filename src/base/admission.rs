//! The door for clients' requests: it admits or refuses them, and measures those that it admits.

use tokio::sync::SemaphorePermit;

use super::{Base, metrics::Operation};
use crate::{Error, Result};

impl Base {
    /// A request counts as in flight until its permit is dropped. One too many is refused at once,
    /// and so is any during a crash.
    pub fn admit(&self) -> Result<SemaphorePermit<'_>> {
        self.check_up()?;
        self.in_flight.try_acquire().map_err(|_| Error::Overloaded)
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
