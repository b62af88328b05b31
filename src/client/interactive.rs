//! Calls as a person makes them, with `dynamo` or on the dashboard: a write reads the key first, and
//! what the reply alone would hide is told as a warning.

use super::Client;
use crate::{Error, GetReply, GossipReply, PutReply, Result, VectorClock, text::printable};

/// Takes each warning as it arises, since a call may still fail afterwards.
pub type Warn<'a> = &'a mut (dyn FnMut(String) + Send);

impl Client {
    /// A put, or with no value a delete. Without a context, it replaces what a read finds.
    pub(crate) async fn write_and_warn(
        &self,
        key: &str,
        context: Option<VectorClock>,
        value: Option<Vec<u8>>,
        warn: Warn<'_>,
    ) -> Result<PutReply> {
        let is_blind_delete = value.is_none() && context == Some(VectorClock::new());
        let context = match context {
            Some(context) => context,
            None => self.read_context(key, value.is_none(), warn).await?,
        };
        let reply = match value {
            Some(value) => self.put(key, &context, value).await?,
            None => self.delete(key, &context).await?,
        };
        if is_blind_delete {
            warn("a delete with the empty context removes no value that a node holds".into());
        }
        let PutReply { acks, required, .. } = reply;
        if acks < required {
            warn(format!(
                "only {acks} of {required} copies were made; gossip once more nodes are up"
            ));
        }
        Ok(reply)
    }

    async fn read_context(
        &self,
        key: &str,
        is_delete: bool,
        warn: Warn<'_>,
    ) -> Result<VectorClock> {
        let GetReply { entries, context, acks, required } = match self.get(key).await {
            // A ring stays writable, and there an empty context replaces nothing.
            Err(Error::Quorum { acks, required, .. }) if !is_delete => {
                warn(format!(
                    "writing without a context, since the read failed with {acks} of {required} answers"
                ));
                return Ok(VectorClock::new());
            }
            read => read?,
        };
        if acks < required {
            warn(format!(
                "only {acks} of {required} nodes answered the read, so values on the others may stay"
            ));
        } else if entries.is_empty() && is_delete {
            warn("the read found no value to delete".into());
        }
        Ok(context)
    }

    pub(crate) async fn gossip_and_warn(&self, warn: Warn<'_>) -> Result<GossipReply> {
        let reply = self.gossip().await?;
        for peer in reply.peers.iter().filter(|peer| peer.pending > 0) {
            warn(format!("node {} is still owed versions; it may be down", printable(&peer.node)));
        }
        let ring = self.status().await.ok().and_then(|status| status.ring).unwrap_or_default();
        for member in ring.members.iter().filter(|member| member.health != "alive") {
            warn(printable(format!(
                "node {} is {}, and may have been left out",
                member.id, member.health
            )));
        }
        Ok(reply)
    }
}

pub fn warn_of_few_answers(reply: &GetReply, warn: Warn<'_>) {
    if reply.acks < reply.required {
        warn(format!("only {} of {} nodes answered", reply.acks, reply.required));
    }
}
