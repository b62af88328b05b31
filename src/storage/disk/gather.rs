//! How long a group waits for more updates before it is synced.
//!
//! Clients that a sync has just answered tend to write again at once. If the next sync began with
//! the first of them, the others would just miss it, and wait for the rest of that sync and all of
//! their own. The clients would stay in two such halves for good, and each put would take two syncs.
//!
//! So after a slow sync, a group waits until as many updates have come as that sync answered, but
//! for at most half as long as it took. A lone client is all that is waited for, and is not delayed.
//! The price is paid by writers that are independent of each other: their groups often wait in vain.

use std::time::{Duration, Instant};

/// Clients need longer than a faster sync to come back, so waiting after one gains nothing.
const SLOW_SYNC: Duration = Duration::from_millis(4);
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
        let sync = ended - began;
        let wait = if sync < SLOW_SYNC { Duration::ZERO } else { LONGEST_WAIT.min(sync / 2) };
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
    fn the_wait_follows_the_sync_within_bounds() {
        for (sync, wait) in [(1, 0), (8, 4), (20_000, 10)] {
            let (expected, ended) = after(sync * MILLISECOND, 2);
            assert_eq!(expected.time_left(ended), wait * MILLISECOND);
        }
    }
}
