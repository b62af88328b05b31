//! Crash. The node only remembers until when it is down. It keeps its data and its pending lists, and
//! every request, from a client or a peer, begins with `check_up`. So does every call to a peer.

use std::time::Duration;

use super::Base;
use crate::{Error, Result};

impl Base {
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

    pub fn check_up(&self) -> Result<()> {
        if self.crash_left().is_zero() { Ok(()) } else { Err(Error::Crashed) }
    }

    pub(super) fn crash_left(&self) -> Duration {
        let until = *self.crashed_until.lock();
        // Most nodes never crash, and need not read the clock.
        if until.is_zero() { until } else { until.saturating_sub(self.host.now()) }
    }
}
