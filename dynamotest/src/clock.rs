//! Vector clocks for the checks. They are written anew here, so that a mistake in the node's own
//! cannot hide itself.

use std::{collections::BTreeMap, fmt};

use mydynamo::{VectorClock, unstable::preview};

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Clock(pub BTreeMap<String, u64>);

impl Clock {
    pub fn counter(&self, id: &str) -> u64 {
        self.0.get(id).copied().unwrap_or(0)
    }

    pub fn at_most(&self, other: &Clock) -> bool {
        self.0.iter().all(|(id, counter)| *counter <= other.counter(id))
    }

    pub fn before(&self, other: &Clock) -> bool {
        self.at_most(other) && self != other
    }

    pub fn absorb(&mut self, other: &Clock) {
        for (id, counter) in &other.0 {
            self.0.insert(id.clone(), self.counter(id).max(*counter));
        }
    }

    pub fn incremented(&self, id: &str) -> Clock {
        let mut next = self.clone();
        next.0.insert(id.into(), self.counter(id).saturating_add(1));
        next
    }
}

impl From<&VectorClock> for Clock {
    fn from(clock: &VectorClock) -> Clock {
        Clock(clock.iter().map(|(id, counter)| (id.into(), counter)).collect())
    }
}

impl From<&Clock> for VectorClock {
    fn from(clock: &Clock) -> VectorClock {
        clock.0.iter().map(|(id, counter)| (id, *counter)).collect()
    }
}

impl fmt::Display for Clock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pairs: Vec<String> =
            self.0.iter().take(20).map(|(id, n)| format!("{}:{n}", preview(id))).collect();
        write!(f, "{{{}}}", pairs.join(","))
    }
}
