//! The get path: ask R nodes, and merge what they hold.

use std::sync::Arc;

use super::{
    Node,
    message::{Request, Response, unexpected},
    round::{Needs, Round},
};
use crate::{Entry, GetReply, Quorums, Result, causality::Versions, limits};

impl Node {
    pub async fn get(self: &Arc<Self>, key: String, quorums: Quorums) -> Result<GetReply> {
        let _in_flight = self.admit()?;
        limits::check_key(&key)?;
        let peers = self.course.peers();
        let needs = Needs::new("r", self.config.r_value, (quorums.r, quorums.pr), peers.len() + 1)?;

        let mut merged = self.store.get(&key).await?.versions();
        let mut round = Round::start(self, peers, needs.answers - 1, Request::Read { key });
        let mut acks = 1;
        while let Some((_, reply)) = round.next().await {
            let Response::Versions(versions) = reply.response else { return Err(unexpected()) };
            merged.merge(&versions);
            acks += 1;
        }
        // A crash in the meantime stopped the round, and the answers are too few for that reason.
        self.check_up()?;
        needs.check(acks)?;
        Ok(reply(&merged, acks, needs.answers))
    }

    /// A get from this node's own store alone.
    pub async fn local(&self, key: &str) -> Result<GetReply> {
        let _in_flight = self.admit()?;
        limits::check_key(key)?;
        Ok(reply(&self.store.get(key).await?.versions(), 1, 1))
    }
}

/// Tombstones are left out of the entries, but the context covers them.
fn reply(versions: &Versions, acks: usize, required: usize) -> GetReply {
    let entries = versions
        .iter()
        .filter_map(|version| {
            Some(Entry { value: version.value.clone()?, context: version.clock.clone() })
        })
        .collect();
    GetReply { entries, context: versions.context(), acks: acks as u32, required: required as u32 }
}
