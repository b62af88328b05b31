//! How long a group waits for more updates before it is synced.
//!
//! Clients that a sync has just answered tend to write again at once. If the next sync began with
//! the first of them, the others would just miss it, and wait for the rest of that sync and all of
//! their own. The clients would stay in two such halves for good, and each put would take two syncs.
//!
//! So a group waits until as many updates have come as the last sync answered, but for no more than
//! half the time that the sync took. A lone client is all that is waited for, and is not delayed.
//! The price is paid by writers that are independent of each other: their groups often wait in vain.

use std::time::{Duration, Instant};

/// A sync that hung says nothing about how soon clients come back.
const LONGEST_WAIT: Duration = Duration::from_millis(10);

/// The updates that are expected after a sync.
pub struct Expected {
    missing: usize,
    since: Instant,
    until: Instant,
}

impl Expected {
    pub fn after_sync(began: Instant, ended: Instant, answered: usize) -> Expected {
        let wait = LONGEST_WAIT.min((ended - began) / 2);
        Expected { missing: answered, since: ended, until: ended + wait }
    }

    pub fn nothing() -> Expected {
        let now = Instant::now();
        Expected { missing: 0, since: now, until: now }
    }

    /// One that was queued during the sync is from some other client.
    pub fn count(&mut self, queued: Instant) {
        if queued >= self.since {
            self.missing = self.missing.saturating_sub(1);
        }
    }

    pub fn time_left(&self, now: Instant) -> Duration {
        if self.missing == 0 { Duration::ZERO } else { self.until.saturating_duration_since(now) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MILLISECOND: Duration = Duration::from_millis(1);

    /// With the time at which the sync ended.
    fn after(sync: Duration, answered: usize) -> (Expected, Instant) {
        let began = Instant::now();
        (Expected::after_sync(began, began + sync, answered), began + sync)
    }

    #[test]
    fn the_wait_ends_when_all_that_were_answered_have_come_back() {
        let (mut expected, ended) = after(8 * MILLISECOND, 2);
        expected.count(ended - MILLISECOND);
        expected.count(ended);
        assert!(!expected.time_left(ended).is_zero());
        expected.count(ended);
        assert!(expected.time_left(ended).is_zero());
    }

    #[test]
    fn the_wait_is_bounded_by_the_sync_and_short_after_a_stall() {
        let (expected, ended) = after(MILLISECOND, 2);
        assert!(expected.time_left(ended + MILLISECOND / 2).is_zero());
        let (expected, ended) = after(Duration::from_secs(20), 2);
        assert_eq!(expected.time_left(ended), LONGEST_WAIT);
    }
}
