//! What `dynamo load` needs of course mode. The handout has nothing of it.

use super::{Course, asking::Asking};
use crate::{
    Result,
    causality::{Record, Versions},
    protocol::{Request, Response},
};

impl Course {
    /// A key's versions with their tombstones, from all nodes that are up.
    pub async fn versions_everywhere(&self, key: &str) -> Result<Versions> {
        let nodes = self.peers.preference_list();
        let mut asking = Asking::new(self, &nodes, nodes.len(), Request::Read { key: key.into() });
        let mut merged = Versions::default();
        while let Some((_, reply)) = asking.next_answer().await {
            if let Response::Versions(theirs) = reply.response {
                merged.merge(&theirs);
            }
        }
        self.base.check_up().map(|()| merged)
    }

    /// Stores versions here, pending for every peer. The next gossip spreads them.
    pub async fn import(&self, key: &str, versions: Versions) -> Result<()> {
        let peers = self.peers.clone();
        let bytes = versions.size();
        let merge = move |record: &mut Record| record.merge(&versions, &peers.ids());
        self.base.store.add(key, bytes, merge).await
    }
}
