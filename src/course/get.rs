//! Get: merge this node's versions with those of the first R - 1 other nodes that are up.

use super::{Course, asking::Asking};
use crate::{
    GetReply, Quorums, Result,
    base::quorum::Needed,
    causality::Versions,
    protocol::{Request, Response},
};

impl Course {
    pub async fn get(&self, key: &str, quorums: Quorums) -> Result<GetReply> {
        let nodes = self.peers.preference_list();
        let needed = Needed::for_read(self.base.config.r_value, quorums, nodes.len())?;

        // The list begins with this node. One that lacks the key answers with no versions.
        let mut merged = Versions::default();
        let mut answers = 0;
        let mut asking =
            Asking::new(self, &nodes, needed.wanted, Request::Read { key: key.into() });
        while let Some((_, reply)) = asking.next_answer().await {
            if let Response::Versions(theirs) = reply.response {
                merged.merge(&theirs);
                answers += 1;
            }
        }

        // If this node has crashed meanwhile, it has stopped asking.
        self.base.check_up()?;
        needed.check_read(answers, &merged, asking.failures)?;
        Ok(self.base.get_reply(&merged, answers, needed.wanted))
    }
}
