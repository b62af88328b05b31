//! Put, in the handout's four steps.
//!
//! A caller may go away at any `await`, and the put then stops there. That is safe, because the
//! version is stored together with a pending list of all other nodes, and a node leaves that list only
//! when it has acknowledged the version.

use super::{Course, asking::Asking};
use crate::{
    PutReply, Quorums, Result,
    base::quorum::Needed,
    causality::{Stamped, Write},
    protocol::Request,
};

impl Course {
    pub async fn put(&self, key: &str, write: Write, quorums: Quorums) -> Result<PutReply> {
        let nodes = self.peers.preference_list();
        let needed = Needed::for_write(self.base.config.w_value, quorums, nodes.len())?;

        // Steps 1 and 2: refuse a stale context, or increment it and store the version.
        let Stamped { versions, context } = self.stamp(key, write).await?;

        // Step 3: copy the version to the first W - 1 other nodes that are up.
        let mut copies = 1;
        let mut asking =
            Asking::new(self, &nodes[1..], needed.wanted - 1, Request::copy(key, &versions));
        while let Some((peer, reply)) = asking.next_answer().await {
            copies += 1;
            // Dropping this does not cancel it. The client just need not wait for it.
            drop(self.strike_off(peer, &reply, key, &versions));
        }

        // Step 4: too few nodes are no error, unless the client has demanded a number.
        needed.check(copies)?;
        Ok(PutReply { context, acks: copies as u32, required: needed.wanted as u32 })
    }

    /// The store runs the closure as one atomic step, so no other put of the key can come
    /// between the stale check and the write. The new version is pending for every peer.
    async fn stamp(&self, key: &str, write: Write) -> Result<Stamped> {
        let stamper = self.base.stamper.clone();
        let peers = self.peers.clone();
        let own_key = key.to_owned();
        let bytes = write.value_bytes();
        let stamp = move |record: &mut _| stamper.stamp(&own_key, record, write, &peers.ids());
        self.base.store.add_if_intact(key, bytes, stamp).await?
    }
}
