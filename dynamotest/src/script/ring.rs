//! The steps of part three, and what can be expected of them.

use std::fmt;

use super::quote;

/// `survey` asks for the lists of so many numbered keys.
pub const SURVEYED_KEYS: usize = 1000;
/// `audit` looks at so many of the keys that were loaded.
pub const AUDITED_KEYS: usize = 40;

/// The keys of `load`, `survey` and `audit`.
pub fn numbered_key(number: usize) -> String {
    format!("key{number}")
}

/// All but the first two are made of many plain calls.
#[derive(Clone, Debug, PartialEq)]
pub enum RingCall {
    Owners {
        key: String,
    },
    Members,
    /// `owners` of each numbered key.
    Survey,
    /// A put of each of the first numbered keys.
    Load {
        keys: usize,
    },
    /// Compares what the node holds of those keys with what it owns.
    Audit {
        keys: usize,
        n: usize,
    },
    /// In each round, every node that is up gossips once.
    Rounds {
        count: usize,
        nodes: usize,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum RingFact {
    /// Of `owners`.
    List(Vec<usize>),
    /// Of `members`: it lists these nodes, and thinks so of them.
    Health { nodes: Vec<usize>, is_alive: bool },
    /// Of `survey`: each list has every node once, and is as in the last survey.
    Same,
    /// Each node has about its share.
    Even,
    /// Since the last survey, keys have moved only to new nodes.
    Stable,
    /// Of `audit`: the node holds every key that it owns.
    Complete,
    /// And no other.
    Exact,
    /// Of a get: it returns the value of the key's last put, if that was answered with ok.
    NothingLost,
    /// The nodes sent each other no more during the call.
    AtMost { kib: usize },
}

impl fmt::Display for RingCall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            RingCall::Owners { key } => write!(f, "owners {}", quote(key)),
            RingCall::Members => f.write_str("members"),
            RingCall::Survey => f.write_str("survey"),
            RingCall::Load { keys } => write!(f, "load {keys}"),
            RingCall::Audit { .. } => f.write_str("audit"),
            RingCall::Rounds { count, .. } => write!(f, "rounds {count}"),
        }
    }
}

impl fmt::Display for RingFact {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let spaced =
            |nodes: &[usize]| nodes.iter().map(usize::to_string).collect::<Vec<_>>().join(" ");
        match self {
            RingFact::List(nodes) => f.write_str(&spaced(nodes)),
            RingFact::Health { nodes, is_alive: true } => write!(f, "alive {}", spaced(nodes)),
            RingFact::Health { nodes, .. } => write!(f, "dead {}", spaced(nodes)),
            RingFact::Same => f.write_str("same"),
            RingFact::Even => f.write_str("even"),
            RingFact::Stable => f.write_str("stable"),
            RingFact::Complete => f.write_str("complete"),
            RingFact::Exact => f.write_str("exact"),
            RingFact::NothingLost => f.write_str("nothing lost"),
            RingFact::AtMost { kib } => write!(f, "at most {kib}KiB"),
        }
    }
}
