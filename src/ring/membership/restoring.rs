//! Making a ring of its own from the backups of another.
//!
//! `dynamo restore` sees only the folders of one host. So each folder keeps a note of whose backup it
//! is, and the nodes compare these when they start.

use std::time::Duration;

use futures::future::join_all;

use super::{
    Origin, Ring, fence,
    identity::{MOVES_METADATA, N_METADATA, ROSTER_METADATA},
    progress,
};
use crate::{
    Error, Peer, Result,
    placement::{moves::Moves, provenance::Provenance, roster::Roster, zoning::Zoning},
    protocol::{Request, Response},
    storage::ZONES_METADATA,
    store::Store,
};

pub(in crate::ring) const PROVENANCE_METADATA: &str = "provenance";
const LONGEST_WAIT: Duration = Duration::from_secs(1);

/// Reads whose backup a store is, whose folder has this label. Fails if a ring of `new_size` nodes
/// cannot have all its ring's keys.
pub async fn provenance_of(
    store: &Store,
    (node, cluster_name): (String, Option<String>),
    new_size: usize,
) -> Result<Provenance> {
    let (cluster, roster): (_, Roster) = store.metadata(ROSTER_METADATA).await?.unwrap_or_default();
    let members: Vec<Peer> = roster.present().map(|member| member.peer.clone()).collect();
    let (old_size, n_value) = (members.len(), store.metadata(N_METADATA).await?.flatten());
    if n_value.is_some_and(|n_value: usize| old_size >= new_size + n_value) {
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
    drop(store.set_metadata(ROSTER_METADATA, &(None::<u64>, Roster::default())));
    drop(store.set_metadata(MOVES_METADATA, &Moves::default()));
    drop(store.set_metadata(N_METADATA, &None::<usize>));
    if store.metadata::<Zoning>(ZONES_METADATA).await?.is_some() {
        drop(store.set_metadata(ZONES_METADATA, &Zoning::default()));
    }
    progress::forget(store);
    fence::forget(store).await?;
    store.flush().await
}

impl Ring {
    /// Fails if this node was restored, and a running member's backup does not fit its own.
    pub(in crate::ring) async fn check_provenance(&self) -> Result<()> {
        let Some(own) = &self.shared.provenance else { return Ok(()) };
        let others = self.others();
        let ask = |peer| self.within(LONGEST_WAIT, self.call(peer, Request::Provenance));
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
            && self.shared.origin != Origin::Member
            && let Some(warning) = Provenance::warning_of_missing(&all)
        {
            tracing::warn!("{warning}");
        }
        Ok(())
    }

    /// Until then, a restored node's records may be those of the wrong ring.
    pub(in crate::ring) fn check_provenance_is_checked(&self) -> Result<()> {
        if self.shared.provenance.is_some() { self.check_serving() } else { Ok(()) }
    }
}
