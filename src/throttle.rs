//! Keeps a flood of events from becoming a flood of log lines.

use std::{collections::VecDeque, time::Duration};

use parking_lot::Mutex;

const WINDOW: Duration = Duration::from_secs(60);
const LINES_PER_WINDOW: usize = 20;

/// Lets 20 lines a minute through. Times may count from any fixed moment.
#[derive(Default)]
pub struct Throttle {
    /// The lines of the last minute, each with its time and subject.
    recent: Mutex<VecDeque<(Duration, Option<String>)>>,
}

impl Throttle {
    /// Whether a line may be logged now. If so, it is counted.
    pub fn admits(&self, now: Duration) -> bool {
        self.admits_line(now, None)
    }

    /// The same, but only one line a minute is about this subject.
    pub fn admits_once(&self, now: Duration, subject: &str) -> bool {
        self.admits_line(now, Some(subject))
    }

    fn admits_line(&self, now: Duration, subject: Option<&str>) -> bool {
        let mut recent = self.recent.lock();
        recent.retain(|(logged, _)| now.saturating_sub(*logged) < WINDOW);
        let is_repeat = subject.is_some() && recent.iter().any(|(_, s)| s.as_deref() == subject);
        if is_repeat || recent.len() >= LINES_PER_WINDOW {
            return false;
        }
        recent.push_back((now, subject.map(String::from)));
        true
    }
}

#[test]
fn a_subject_is_logged_once_a_minute_and_all_together_twenty_times() {
    let throttle = Throttle::default();
    let at = Duration::from_secs;
    assert!(throttle.admits_once(at(0), "a"));
    assert!(!throttle.admits_once(at(59), "a"));
    assert_eq!((0..100).filter(|_| throttle.admits(at(59))).count(), 19);
    assert!(!throttle.admits_once(at(59), "b"));
    assert!(throttle.admits_once(at(60), "a"));
}
