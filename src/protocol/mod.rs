//! What nodes say to each other: a [`PeerRequest`], and its [`PeerResponse`].
//!
//! | part | has |
//! |---|---|
//! | this file | the envelope, and the lists of requests and responses. Course mode uses only the first four |
//! | `ring` | what only a ring's messages carry |
//! | `growable` | how a request is encoded, so that it can gain fields |
//! | `compat` | the forms of older releases, and the translation to and from them |
//!
//! bincode numbers the variants of an enum. So new ones go at the end, and none is ever changed or
//! removed. A request gains a field through its `additions`. A response grows as a new variant, which
//! answers only a request that asks for it.

pub mod compat;
#[cfg(test)]
mod compat_tests;
mod growable;
mod ring;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{
    Error, Peer,
    causality::{Draft, Issued, NodeId, Stamped, Versions, Write},
    encoding::Additions,
    limits,
    placement::{Partition, merkle::Branch, moves::Moves, provenance::Provenance, zoning::Zoning},
};
pub use compat::Membership;
use compat::{Greeted, Greeting};
pub use ring::*;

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
    /// Fields that a receiver ignores if it does not know them. The first release refuses any.
    pub additions: Additions,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PeerResponse {
    pub store: StoreId,
    pub standing: Standing,
    /// How much the node wants background work to slow down: see `Pacer`. Or [`CANNOT_STORE`].
    pub strain: u8,
    pub response: Response,
}

/// Versions of several keys.
pub type Batch = Vec<(String, Versions)>;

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

    // The rest are ring mode's, but for `Wrapped` and `Features`.
    /// An older form: see `compat`.
    Stamp { key: String, write: Write },
    /// An older form.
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
    /// Which features do you have? Answered by `Features`.
    Features,
    /// Give this write its dot, and store nothing. Answered by `Issued`.
    Issue { key: String, draft: Draft },
    /// An older form.
    Moves(Moves),
    /// Call me at this address. Answered by `Reached`, or by `Done` from a node that cannot try.
    Reach(Peer),
    /// Whom are you about to take out of the ring? Answered by `Departures`.
    Departures,
    /// An older form.
    ZonedMembers(Box<(Membership, Zoning)>),
    /// An older form.
    Greet(Box<Greeting>),
    /// Like `List`, but you may leave out keys that have only tombstones.
    ListLive { prefix: String, after: String, limit: u32 },
    /// Your versions of these keys, with every value emptied. Answered by `Records`.
    Outlines(Vec<String>),
    /// For which of these tombstones do you hold anything else? Answered by `Digests`.
    Vouch(Digests),
    /// Raise your epochs to these. Answered by `Raised`.
    Raise(Epochs),
    /// Drop these tombstones.
    Reap(Digests),
    /// From which backup were you restored? Answered by `Provenance`.
    Provenance,
    /// This is what I know of the members. What do you know? Answered by `Exchanged`.
    Exchange(Box<Exchange>),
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
    ZonedMembers(Box<(Membership, Zoning)>),
    Greeted(Greeted),
    Raised {
        epoch: u64,
        /// Whether work that began in an earlier epoch is still going on.
        has_older_work: bool,
    },
    Provenance(Option<Box<Provenance>>),
    Exchanged(Box<Exchanged>),
}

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

    /// Whether it asks only about nodes, so that no version travels either way.
    pub fn is_about_members(&self) -> bool {
        use Request::{Departures, Exchange, Features, Hello, Provenance, Reach};
        matches!(self, Hello | Features | Exchange(_) | Reach(_) | Departures | Provenance)
    }

    /// The key of a request that serves a client's put or get.
    pub fn key(&self) -> Option<&str> {
        match self {
            Request::Replicate { key, .. } | Request::Read { key } | Request::Issue { key, .. } => {
                Some(key)
            }
            _ => None,
        }
    }
}

/// The error for a response of another kind than its request asks for.
pub fn unexpected() -> Error {
    Error::Unreachable("a peer answered with the wrong kind of message".into())
}
