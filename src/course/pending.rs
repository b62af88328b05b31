//! Shrinking a pending list when a peer has acknowledged a put's copy, or a gossip.

use super::Course;
use crate::{Peer, Result, causality::Versions, protocol::PeerResponse};

impl Course {
    /// Takes `peer` off the lists of exactly the versions that its reply acknowledges. A version that
    /// was put while the message was on its way is not among them, and stays pending.
    ///
    /// The change begins at once, whether or not the caller waits for it.
    pub(super) fn strike_off(
        &self,
        peer: &Peer,
        reply: &PeerResponse,
        key: &str,
        versions: &Versions,
    ) -> impl Future<Output = Result<()>> + use<> {
        let receipt = self.receipt(&peer.id, reply.store);
        let versions = versions.clone();
        self.base.store.update(key, move |record| {
            if receipt.is_valid() {
                record.acknowledge(&receipt.peer, &versions);
            }
        })
    }
}
