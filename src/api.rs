//! What clients send and receive.
//!
//! bincode writes no field names, so a struct here never changes once it is released. The ones
//! that must grow are in `status`.

use std::{fmt, str::FromStr};

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{Error, Result, VectorClock, causality::NodeId};

/// One of a key's values.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    /// The context with which a put replaces this value.
    pub context: VectorClock,
    /// The bytes that were put.
    pub value: Bytes,
}

/// The reply to a get.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct GetReply {
    /// None for a missing key, and several (siblings) after conflicting puts.
    pub entries: Vec<Entry>,
    /// The context with which a put replaces all that was read, deletes included.
    pub context: VectorClock,
    /// The nodes that answered.
    pub acks: u32,
    /// R.
    pub required: u32,
}

/// The reply to a put or a delete.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PutReply {
    /// The context with which the next put replaces this one.
    pub context: VectorClock,
    /// The copies made. In course mode it is below `required` when too few nodes were up.
    pub acks: u32,
    /// W.
    pub required: u32,
}

/// The reply to a gossip.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct GossipReply {
    /// One report for each other node.
    pub peers: Vec<PeerReport>,
}

/// What a gossip did for one peer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PeerReport {
    /// The peer's id.
    pub node: String,
    /// The versions that it acknowledged during this gossip.
    pub sent: u64,
    /// The versions whose pending lists still name it.
    pub pending: u64,
}

/// A node, as a preference list names it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Peer {
    pub(crate) id: NodeId,
    pub(crate) address: compact_str::CompactString,
}

impl Peer {
    /// The node with this id, which listens at `address` (`host:port`).
    pub fn new(id: impl AsRef<str>, address: impl AsRef<str>) -> Self {
        Peer { id: id.as_ref().into(), address: address.as_ref().into() }
    }

    /// The node's id, such as `0`.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The node's `host:port`.
    pub fn address(&self) -> &str {
        &self.address
    }
}

/// A page of live keys, in the order of their bytes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeyPage {
    /// The keys.
    pub keys: Vec<String>,
    /// What to pass as `after` for the next page, unless this is the last.
    pub next: Option<String>,
}

/// How many nodes must answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Quorum {
    /// This many.
    Count(u32),
    /// More than half of a key's N replicas. Its text form is `quorum`.
    Majority,
    /// All N.
    All,
}

impl FromStr for Quorum {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.to_ascii_lowercase().as_str() {
            "one" => Ok(Quorum::Count(1)),
            "quorum" => Ok(Quorum::Majority),
            "all" => Ok(Quorum::All),
            number => number.parse().map(Quorum::Count).map_err(|_| {
                Error::Invalid(format!("{text:?} is no quorum; give a number, one, quorum or all"))
            }),
        }
    }
}

impl fmt::Display for Quorum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Quorum::Count(count) => count.fmt(f),
            Quorum::Majority => f.write_str("quorum"),
            Quorum::All => f.write_str("all"),
        }
    }
}

/// Quorums for one request, in place of the cluster's.
///
/// ```
/// use mydynamo::{Quorum, Quorums};
///
/// let strict = Quorums { w: Some(Quorum::All), pw: Some(Quorum::All), ..Quorums::default() };
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Quorums {
    /// The answers that a get waits for.
    pub r: Option<Quorum>,
    /// The copies that a put waits for.
    pub w: Option<Quorum>,
    /// How many of a get's answers must come from the key's owners.
    pub pr: Option<Quorum>,
    /// How many of a put's copies must be on the key's owners.
    pub pw: Option<Quorum>,
}
