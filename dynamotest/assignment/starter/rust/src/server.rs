//! One node. Stages 2 to 6; README.md has the rules for each call.

// Remove this line when the stubs are gone.
#![allow(unused_variables)]

use tarpc::context::Context;

use crate::{
    clock::VectorClock,
    rpc::{Dynamo, Error, GetReply, GossipReply, Peer, PutReply, Result},
};

/// Every call gets a clone of this, so what calls share belongs behind an `Arc`.
#[derive(Clone)]
pub struct Server {}

impl Server {
    /// `preference_list` names every node, and begins with this one.
    pub fn new(id: String, r_value: usize, w_value: usize, preference_list: Vec<Peer>) -> Server {
        Server {}
    }
}

impl Dynamo for Server {
    /// Refuses a stale context. Otherwise stamps the value, stores it, and copies it to W - 1 others.
    async fn put(
        self,
        _: Context,
        key: String,
        context: VectorClock,
        value: Vec<u8>,
    ) -> Result<PutReply> {
        Err(Error::Invalid("put is not written yet".into()))
    }

    /// Merges this node's versions of the key with those of R - 1 others.
    async fn get(self, _: Context, key: String) -> Result<GetReply> {
        Err(Error::Invalid("get is not written yet".into()))
    }

    /// Returns at once. For `seconds`, every call then fails with `Error::Crashed`.
    async fn crash(self, _: Context, seconds: u64) -> Result<()> {
        Err(Error::Invalid("crash is not written yet".into()))
    }

    /// Brings every version that this node holds to every other node that is up.
    async fn gossip(self, _: Context) -> Result<GossipReply> {
        Err(Error::Invalid("gossip is not written yet".into()))
    }

    /// Replaces the preference list.
    async fn send_preference_list(self, _: Context, nodes: Vec<Peer>) -> Result<()> {
        Err(Error::Invalid("send_preference_list is not written yet".into()))
    }
}
