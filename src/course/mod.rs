//! Course mode: the Dynamo of the handout. Any node may hold any key, and a node's preference list
//! says whom it asks first.
//!
//! Each version is stored with a *pending list*: the nodes that are not known to have it. With three
//! nodes and W = 2, the list of one version on node 0 goes like this:
//!
//! | what happens at node 0 | pending | where |
//! |---|---|---|
//! | a put stores the version | 1, 2 | `put` |
//! | node 1 acknowledges the put's copy | 2 | `put`, `pending` |
//! | a gossip finds node 2 crashed | 2 | `gossip` |
//! | node 2 acknowledges a later gossip | nobody | `gossip`, `pending` |
//!
//! Read `put`, `asking`, `replica`, `pending`, `get` and `gossip`. Crash is the same in both modes,
//! and is in `base::crash`. Beside that path, `peers` keeps the preference list, and `backlog` and
//! `restarts` deal with what the handout leaves out: a peer that loses its data, and a list that changes.
//! `import` serves `dynamo load`.

mod asking;
mod backlog;
mod get;
mod gossip;
mod import;
mod peers;
mod pending;
mod put;
mod replica;
mod restarts;

use std::sync::Arc;

use crate::{Peer, Result, base::Base, storage::Index};
pub use peers::IDENTITY_METADATA;
use peers::Peers;

#[derive(Clone)]
pub struct Course {
    base: Arc<Base>,
    peers: Arc<Peers>,
}

impl Course {
    pub async fn load(base: Arc<Base>) -> Result<Course> {
        let peers = Arc::new(Peers::load(&base.config, &base.me, &base.store).await?);
        Ok(Course { base, peers })
    }

    /// This node first.
    pub fn preference_list(&self) -> Vec<Peer> {
        self.peers.preference_list().to_vec()
    }

    /// The preference list without this node.
    pub fn others(&self) -> Vec<Peer> {
        self.peers.preference_list()[1..].to_vec()
    }

    /// The first live keys of this node.
    pub async fn keys(&self, prefix: &str, after: &str, count: usize) -> Result<Vec<String>> {
        let live = self.base.first_keys(Index::Live, prefix, after, count);
        Ok(live.await?.into_iter().map(|(key, _)| key).collect())
    }
}
