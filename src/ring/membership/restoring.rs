//! Making a ring of its own from the backups of another.
//!
//! `dynamo restore` sees only the folders of one host. So each folder records whose backup it
//! is, and the nodes compare these when they start.

use std::{sync::Arc, time::Duration};

use futures::future::join_all;

use super::{Membership, Metadata, Origin};
use crate::{
    Error, Peer, Result,
    placement::provenance::Provenance,
    protocol::{Request, Response},
    ring::fence,
    store::Store,
};

const PROVENANCE_METADATA: &str = "provenance";
const LONGEST_WAIT: Duration = Duration::from_secs(1);

/// Reads whose backup a store is, whose folder has this label. Fails if a ring of `new_size` nodes
/// cannot have all its ring's keys.
pub async fn provenance_of(
    store: &Store,
    (node, cluster_name): (String, Option<String>),
    new_size: usize,
) -> Result<Provenance> {
    let Metadata { cluster, roster, n_value, .. } = Metadata::load(store).await?;
    let members: Vec<Peer> = roster.present().map(|member| member.peer.clone()).collect();
    let old_size = members.len();
    if n_value.is_some_and(|n_value| old_size >= new_size + n_value) {
        return Err(Error::Config(format!(
            "the folder is from a ring of {old_size} nodes, and {new_size} of those cannot have \
             every key; give the new ring a node for each folder"
        )));
    }
    Ok(Provenance { node, cluster_name, cluster, members })
}

/// Makes a store forget its ring, so that it can be a founder's in another.
pub async fn forget_ring(store: &Store, provenance: &Provenance) -> Result<()> {
    drop(store.set_metadata(PROVENANCE_METADATA, provenance));
    Metadata::forget(store).await?;
    fence::forget(store).await?;
    store.flush().await
}

pub(super) async fn load_provenance(store: &Store) -> Result<Option<Provenance>> {
    store.metadata(PROVENANCE_METADATA).await
}

impl Membership {
    /// Fails if this node was restored, and a running member's backup does not fit its own.
    pub(super) async fn check_provenance(self: &Arc<Self>) -> Result<()> {
        let Some(own) = &self.provenance else { return Ok(()) };
        let others = self.others();
        let ask = |peer| self.base.within(LONGEST_WAIT, self.call(peer, Request::Provenance));
        let replies = join_all(others.iter().map(ask)).await;
        let have_all_answered = replies.iter().all(Result::is_ok);
        let mut all = vec![own.clone()];
        for (peer, reply) in others.iter().zip(replies) {
            if let Ok(Response::Provenance(Some(theirs))) = reply.map(|reply| reply.response) {
                own.check_fits(&theirs, &format!("the nodes {} and {}", self.me(), peer.id))?;
                all.push(*theirs);
            }
        }
        if have_all_answered
            && self.origin != Origin::Member
            && let Some(warning) = Provenance::warning_of_missing(&all)
        {
            tracing::warn!("{warning}");
        }
        Ok(())
    }
}
