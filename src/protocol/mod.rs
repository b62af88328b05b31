//! What nodes say to each other. The encoding numbers variants, so new ones go at the end, and those
//! that exist never change. A request gains a field through its `additions`, and a response grows as
//! a new variant that answers only a request which asks for it. Both need a feature: see `features`.

mod growable;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{
    Error, Peer,
    causality::{Draft, Issued, NodeId, Stamped, Versions, Write},
    encoding::Additions,
    limits,
    placement::{
        Partition, heartbeats::Beats, merkle::Branch, moves::Moves, provenance::Provenance,
        roster::Roster, zoning::Zoning,
    },
};

/// Names one incarnation of a node's store. When it changes, the node may have lost what it acknowledged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoreId {
    pub incarnation: u64,
    /// The incarnation that this one continues, if the node has all that it had then.
    pub continues: Option<u64>,
}

/// Its encoding is in `growable`.
#[derive(Clone, Debug)]
pub struct PeerRequest {
    pub from: NodeId,
    pub from_store: StoreId,
    /// Checked by the receiver, so that one node under two names never counts as two copies. It is
    /// empty in a newcomer's first call, which knows only an address.
    pub to: NodeId,
    /// `None` in course mode.
    pub ring: Option<RingHeader>,
    pub request: Request,
    /// They are left out until growable messages have begun.
    pub additions: Additions,
}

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

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PeerResponse {
    pub store: StoreId,
    pub standing: Standing,
    /// How much the node wants background work to slow down: see `Pacer`. Or [`CANNOT_STORE`].
    pub strain: u8,
    pub response: Response,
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

/// Versions of several keys.
pub type Batch = Vec<(String, Versions)>;
/// Keys, each with the digest of its versions.
pub type Digests = Vec<(String, u64)>;

/// Each is answered by `Done`, unless it names another response.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Request {
    /// Are you up, and with which store?
    Hello,
    /// Merge a put's versions. A stand-in is told for which owner it keeps them.
    Replicate { key: String, versions: Versions, hint: Option<NodeId> },
    /// Merge these versions, which you lack.
    Deliver(Batch),
    /// Answered by `Versions`.
    Read { key: String },

    // From here to `List`, they are ring mode's.
    /// Give this write its dot, and store it. Answered by `Stamped`. Only the first release asks this.
    Stamp { key: String, write: Write },
    /// Answered by `Members`.
    Members(Membership),
    /// Your hashes of these branches. Answered by `Hashes`.
    Hashes(Vec<Branch>),
    /// Your first keys after a place in the ring's order, up to a position. Answered by `Digests`.
    Digests { after: String, last: u64 },
    /// Your versions of the first few of these keys. Answered by `Records`.
    Fetch(Vec<String>),
    /// Which of these partitions do you own and have in full? Answered by `Partitions`. This and the
    /// next two fail unless both nodes have the same roster.
    Complete(Vec<Partition>),
    /// I mean to drop these keys. Which do you hold differently? Answered by `Digests`.
    Offer(Digests),
    /// Like `Deliver`, but I will drop them, so make sure that they are on your disk.
    Handover(Batch),
    /// Your next keys in order, with every value emptied. Answered by `Records`.
    List { prefix: String, after: String, limit: u32 },

    /// On the wire, the form of all that follow. A node sees it only if it does not know what is in it.
    Wrapped(Bytes),
    /// Which features do you have? Answered by `Features`. It must never travel in a bundle, since
    /// the first release would refuse all of that.
    Features,
    /// Ring mode's: give this write its dot, and store nothing. Answered by `Issued`. The first release
    /// refuses it, and the next node is asked, so it needs no feature. It shares a bundle only with its like.
    Issue { key: String, draft: Draft },

    // These three are ring mode's too. Their sender does without an answer, so they need no feature.
    /// Which nodes have moved? Answered by `Moves`.
    Moves(Moves),
    /// Greet me at this address. Answered by `Reached`.
    Reach(Peer),
    /// Whom are you about to take out of the ring? Answered by `Departures`.
    Departures,
    /// Like `Members`, and answered by `ZonedMembers`. If it is refused, `Members` is sent.
    ZonedMembers(Box<(Membership, Zoning)>),
    /// In place of `Members`, if it is not refused. Answered by `Greeted`.
    Greet(Box<Greeting>),
    /// Like `List`, but only keys with a value. If it is refused, `List` is sent.
    ListLive { prefix: String, after: String, limit: u32 },
    /// Your versions of these keys, with every value emptied. Answered by `Records`.
    Outlines(Vec<String>),
    // These three are the steps of reaping, which stops if one is refused.
    /// For which of these tombstones do you hold anything else? Answered by `Digests`.
    Vouch(Digests),
    /// Raise your epochs to these. Answered by `Raised`.
    Raise(Epochs),
    /// Drop these tombstones.
    Reap(Digests),
    /// From which backup were you restored? Answered by `Provenance`. Its sender does without an answer.
    Provenance,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Response {
    Done,
    Versions(Versions),
    Stamped(Stamped),
    Members(Membership),
    Hashes(Vec<u64>),
    Digests {
        digests: Digests,
        is_last: bool,
    },
    Records(Batch),
    Partitions(Vec<Partition>),
    Features(Vec<String>),
    /// An error here refuses the write itself.
    Issued(Result<Issued, Error>),
    Moves(Moves),
    Reached(Result<StoreId, Error>),
    Departures(Vec<NodeId>),
    /// Once a ring heeds zones, it answers `Members` too, so that no older release can take part.
    ZonedMembers(Box<(Membership, Zoning)>),
    Greeted(Greeted),
    Raised {
        epoch: u64,
        /// Whether work that began in an earlier epoch is still going on.
        has_older_work: bool,
    },
    Provenance(Option<Box<Provenance>>),
}

/// All that a node knows of its ring's members.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Membership {
    pub cluster: Option<u64>,
    pub roster: Roster,
    pub beats: Beats,
}

/// Its size does not follow the ring's.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Greeting {
    /// Of the sender's whole roster.
    pub digest: u64,
    /// The last changes to that roster.
    pub news: (Roster, Zoning),
    /// The sender's own.
    pub beats: Beats,
    /// Nodes whose beats the sender wants, besides its own and the receiver's.
    pub asks_for: Vec<NodeId>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Greeted {
    pub digest: u64,
    pub beats: Beats,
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

/// The name of a request's addition with the epoch in which its work began, and its sender's epochs.
pub const EPOCHS: &str = "epochs";

impl PeerResponse {
    pub fn new(store: StoreId, response: Response) -> PeerResponse {
        PeerResponse { store, standing: Standing::Owner, strain: 0, response }
    }
}

impl Response {
    /// Roughly the bytes of the versions that it brings to a client's put or get.
    pub fn size(&self) -> usize {
        match self {
            Response::Versions(versions) => versions.size(),
            Response::Issued(Ok(issued)) => issued.others.size(),
            _ => 0,
        }
    }
}

impl Request {
    /// A put's copy, for a node that keeps it as its own.
    pub fn copy(key: &str, versions: &Versions) -> Request {
        Request::Replicate { key: key.into(), versions: versions.clone(), hint: None }
    }

    /// Roughly the bytes of the versions that it carries, or fetches at most.
    pub fn size(&self) -> usize {
        match self {
            Request::Replicate { versions, .. } => versions.size(),
            Request::Deliver(batch) | Request::Handover(batch) => {
                batch.iter().map(|(key, versions)| key.len() + versions.size()).sum()
            }
            Request::Fetch(_) => limits::SIBLING_BYTES,
            _ => 0,
        }
    }

    /// The key of a request that serves a client's put or get.
    pub fn key(&self) -> Option<&str> {
        match self {
            Request::Replicate { key, .. }
            | Request::Read { key }
            | Request::Stamp { key, .. }
            | Request::Issue { key, .. } => Some(key),
            _ => None,
        }
    }
}

/// The error for a response of another kind than its request asks for.
pub fn unexpected() -> Error {
    Error::Unreachable("a peer answered with the wrong kind of message".into())
}
