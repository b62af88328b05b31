//! What nodes say to each other. The encoding numbers variants, so new ones go at the end.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{
    Error,
    causality::{NodeId, Versions},
    limits,
};

/// Names one life of a node's store. When it changes, the node may have lost what it acknowledged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoreId(pub u64);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PeerRequest {
    pub from: NodeId,
    pub from_store: StoreId,
    /// Checked by the receiver, so that one node under two names never counts as two copies.
    pub to: NodeId,
    pub request: Request,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PeerResponse {
    pub store: StoreId,
    pub response: Response,
}

/// Versions of several keys.
pub type Batch = Vec<(String, Versions)>;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Request {
    /// Are you up, and with which store? Answered by `Done`.
    Hello,
    /// Merge a put's version. Answered by `Done`.
    Replicate { key: String, versions: Versions },
    /// Merge these versions, which were pending for you. Answered by `Done`.
    Deliver(Batch),
    /// Answered by `Versions`.
    Read { key: String },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Response {
    Done,
    Versions(Versions),
}

impl Request {
    /// What a batch gets on top of `request_timeout`, so that a slow link can still make progress.
    pub fn time_to_send(&self) -> Duration {
        let Request::Deliver(batch) = self else { return Duration::ZERO };
        let bytes: usize = batch.iter().map(|(key, versions)| key.len() + versions.size()).sum();
        Duration::from_secs_f64(bytes as f64 / limits::MIB as f64)
    }
}

/// The error for a response of another kind than its request asks for.
pub fn unexpected() -> Error {
    Error::Invalid("a peer answered with the wrong kind of message".into())
}
