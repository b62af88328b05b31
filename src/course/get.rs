//! Get: merge this node's versions with those of the first R - 1 other nodes that are up.

use super::{Course, asking::Asking};
use crate::{
    GetReply, Quorums, Result,
    base::{
        message::{Request, Response},
        quorum::Needed,
        reading::get_reply,
    },
    causality::Versions,
};

impl Course {
    pub async fn get(&self, key: String, quorums: Quorums) -> Result<GetReply> {
        let peers = self.peers.list();
        let needed = Needed::for_read(self.base.config.r_value, quorums, 1 + peers.len())?;

        // A node that cannot read its own store is skipped, like a peer that is down.
        let (mut merged, mut answers, own_failure) = match self.base.store.get(&key).await {
            Ok(record) => (record.versions(), 1, None),
            Err(error) => (Versions::default(), 0, Some(error)),
        };
        let mut asking =
            Asking::new(&self.base, &peers, needed.wanted - answers, Request::Read { key });
        while let Some((_, reply)) = asking.next_answer().await {
            if let Response::Versions(theirs) = reply.response {
                merged.merge(&theirs);
                answers += 1;
            }
        }

        // If this node has crashed meanwhile, it has stopped asking.
        self.base.check_up()?;
        // "Not found" would be a guess, if a store that could not be read may hold the key.
        if let Some(error) = asking.store_failure.or(own_failure)
            && merged.is_empty()
        {
            return Err(error);
        }
        needed.check(answers)?;
        Ok(get_reply(&merged, answers, needed.wanted))
    }
}
