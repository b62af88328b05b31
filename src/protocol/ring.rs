//! What only the messages of a ring carry.

use serde::{Deserialize, Serialize};

use super::StoreId;
use crate::{
    causality::NodeId,
    placement::{
        heartbeats::Beats,
        moves::Moves,
        roster::{self, Roster},
    },
};

/// What two nodes of a ring must agree on before one may touch the other's data.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct RingHeader {
    /// `None` from a newcomer that belongs to no cluster yet.
    pub cluster: Option<u64>,
    pub n_value: u32,
    pub partitions: u32,
    /// The fingerprint of the sender's roster.
    pub view: u64,
}

/// The strain of a node whose disk has failed or hangs.
pub const CANNOT_STORE: u8 = u8::MAX;

/// What a node is to the key that it was asked about, by its own account. The weakest comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Standing {
    StandIn,
    /// An owner that has not received all of the key's partition yet.
    Filling,
    Owner,
}

/// Keys, each with the digest of its versions.
pub type Digests = Vec<(String, u64)>;

/// What a node knows of some or all members. Entries merge to the same result in any order.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Entries {
    /// `None` from a newcomer, which only asks. Its entries are ignored.
    pub cluster: Option<u64>,
    #[serde(with = "roster::with_zoning")]
    pub roster: Roster,
    pub moves: Moves,
    pub beats: Beats,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Exchange {
    pub entries: Entries,
    /// `None` if both sides send all their entries.
    pub brief: Option<Brief>,
}

/// An exchange whose size does not follow the ring's. Its sender sends only the roster's last change
/// and its own beat, and gets a few beats and a [`Report`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Brief {
    /// Of the sender's whole roster.
    pub digest: u64,
    /// Nodes whose beats the sender wants, besides its own and the receiver's.
    pub asks_for: Vec<NodeId>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Exchanged {
    /// As they were before the exchange.
    pub entries: Entries,
    pub report: Option<Report>,
}

/// How a node is, once it has taken in a brief exchange.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    /// Of its whole roster.
    pub digest: u64,
    /// Whether it holds any key that the sender owns.
    pub has_your_keys: bool,
    /// Whether it serves, and has nothing to fill.
    pub is_full: bool,
    pub epochs: Epochs,
}

/// See `ring::fence`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Epochs {
    /// The one in which new work begins.
    pub current: u64,
    /// Versions that were read in an earlier epoch are refused.
    pub floor: u64,
}

/// A ring has no other use for `continues`. There, a store that continues only itself is *new* in the
/// sense of `ring::fence`. Older releases ignore that, and never say it.
impl StoreId {
    pub fn marked_as_new(self) -> StoreId {
        StoreId { continues: Some(self.incarnation), ..self }
    }

    pub fn is_new(self) -> bool {
        self.continues == Some(self.incarnation)
    }
}
