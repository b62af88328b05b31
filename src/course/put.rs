//! Put, in the handout's four steps.
//!
//! A caller may go away at any `await`, and the put then stops there. That is safe, because the
//! version is stored together with a pending list of all other nodes, which later only shrinks.

use super::{Course, asking::Asking};
use crate::{
    PutReply, Quorums, Result,
    base::{message::Request, quorum::Needed},
    causality::{Stamped, Write},
};

impl Course {
    pub async fn put(&self, key: String, write: Write, quorums: Quorums) -> Result<PutReply> {
        let peers = self.peers.list();
        let needed = Needed::for_write(self.base.config.w_value, quorums, 1 + peers.len())?;

        // Steps 1 and 2: refuse a stale context, or increment it and store the version.
        let Stamped { versions, context } = self.stamp(&key, write).await?;

        // Step 3: copy the version to the first W - 1 other nodes that are up.
        let mut copies = 1;
        let mut asking =
            Asking::new(&self.base, &peers, needed.wanted - 1, Request::copy(&key, &versions));
        while let Some((peer, reply)) = asking.next_answer().await {
            copies += 1;
            // The client need not wait for this. If it is lost, a gossip only sends the version again.
            drop(self.strike_off(peer, &reply, &key, &versions));
        }

        // Step 4: too few nodes are no error.
        needed.check(copies)?;
        Ok(PutReply { context, acks: copies as u32, required: needed.wanted as u32 })
    }

    /// `store.update` runs its closure as one atomic step, so no other put of the key can come
    /// between the stale check and the write. The new version is pending for every peer.
    async fn stamp(&self, key: &str, write: Write) -> Result<Stamped> {
        let (stamper, peers) = (self.base.stamper.clone(), self.peers.clone());
        self.base.store.check_intact(key)?;
        self.base
            .store
            .update(key, move |record| stamper.stamp(record, write, &peers.ids()))
            .await?
    }
}
