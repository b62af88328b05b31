//! One node of a ring. Stages 8 to 12; README.md has the rules for each call.

// Remove this line when the stubs are gone.
#![allow(unused_variables)]

use tarpc::context::Context;

use super::{
    Quorums,
    rpc::{Error, Result, Ring},
};
use crate::{
    clock::VectorClock,
    rpc::{GetReply, GossipReply, Peer, PutReply},
};

/// Every call gets a clone of this. While the node is crashed, all but `recover` fail with `Crashed`.
#[derive(Clone)]
pub struct RingServer {}

impl RingServer {
    /// `nodes` begins with this one. It has all founders, or for a newcomer only one.
    pub fn new(quorums: Quorums, nodes: Vec<Peer>) -> RingServer {
        RingServer {}
    }
}

impl Ring for RingServer {
    /// Stage 8. The ids of all nodes, in the order of the key's preference list.
    async fn owners(self, _: Context, key: String) -> Result<Vec<String>> {
        Err(Error::Invalid("owners is not written yet".into()))
    }

    /// Stage 9. Brings a new version to the key's N owners, and replies at W copies.
    async fn put(
        self,
        _: Context,
        key: String,
        context: VectorClock,
        value: Vec<u8>,
    ) -> Result<PutReply> {
        Err(Error::Invalid("put is not written yet".into()))
    }

    /// Stage 9. Asks the key's N owners, and merges the first R answers.
    async fn get(self, _: Context, key: String) -> Result<GetReply> {
        Err(Error::Invalid("get is not written yet".into()))
    }

    /// Stage 9. What this node itself stores, as an owner or as a stand-in.
    async fn local(self, _: Context, key: String) -> Result<GetReply> {
        Err(Error::Invalid("local is not written yet".into()))
    }

    /// Stage 9. As in part one.
    async fn crash(self, _: Context, seconds: u64) -> Result<()> {
        Err(Error::Invalid("crash is not written yet".into()))
    }

    /// Stage 9. Ends a crash now.
    async fn recover(self, _: Context) -> Result<()> {
        Err(Error::Invalid("recover is not written yet".into()))
    }

    /// Stage 9. Gives these nodes new addresses. No key's list changes.
    async fn send_preference_list(self, _: Context, nodes: Vec<Peer>) -> Result<()> {
        Err(Error::Invalid("send_preference_list is not written yet".into()))
    }

    /// Stages 10 to 12. Hands hints off, compares Merkle trees, and exchanges heartbeats.
    async fn gossip(self, _: Context) -> Result<GossipReply> {
        Err(Error::Invalid("gossip is not written yet".into()))
    }

    /// Stage 12. Each node that this one knows of, itself too, and whether it is alive.
    async fn members(self, _: Context) -> Result<Vec<(String, bool)>> {
        Err(Error::Invalid("members is not written yet".into()))
    }
}
