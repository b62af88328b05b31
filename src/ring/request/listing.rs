//! Listing the keys of the whole ring.
//!
//! Each node lists its next keys that have a value. It is then asked for its tombstones of those that
//! only others have listed. So no value is read, and no tombstone that hides nothing.

use std::collections::BTreeMap;

use futures::future::{join_all, try_join_all};

use super::Ring;
use crate::{
    Error, Peer, Result,
    causality::Versions,
    protocol::{Batch, Request, Response, Standing, unexpected},
    storage::Index,
};

const KEYS_PER_CALL: usize = 1000;

impl Ring {
    /// This node's next records, without the bytes of their values.
    pub(in crate::ring) async fn list(
        &self,
        index: Index,
        prefix: &str,
        after: &str,
        limit: u32,
    ) -> Result<Batch> {
        let found =
            self.base.first_keys(index, prefix, after, KEYS_PER_CALL.min(limit as usize)).await?;
        Ok(found.into_iter().map(|(key, outline)| (key, outline.versions)).collect())
    }

    pub(in crate::ring) async fn tombstones(&self, keys: Vec<String>) -> Result<Batch> {
        let outlines = self.base.store.outlines_of(keys.iter().take(KEYS_PER_CALL)).await?;
        let found = keys.into_iter().zip(outlines).map(|(key, outline)| (key, outline.versions));
        Ok(found.filter(|(_, versions)| !versions.is_empty()).collect())
    }

    /// At least `count` live keys of the whole cluster, unless there are fewer. Versions are merged
    /// as in a get, so a delete hides a key that a stale replica still holds.
    pub async fn keys(&self, prefix: &str, after: &str, count: usize) -> Result<Vec<String>> {
        self.check_member()?;
        let (mut keys, mut after) = (Vec::new(), after.to_owned());
        while keys.len() < count {
            let limit = (count - keys.len()).clamp(10, KEYS_PER_CALL);
            let (merged, end) = match self.next_keys(prefix, &after, limit, false).await {
                Err(_) => self.next_keys(prefix, &after, limit, true).await?,
                found => found?,
            };
            keys.extend(
                merged.into_iter().filter(|(_, versions)| versions.has_value()).map(|(key, _)| key),
            );
            let Some(end) = end else { break };
            after = end;
        }
        Ok(keys)
    }

    /// Also returns how far they go, unless that is to the end.
    async fn next_keys(
        &self,
        prefix: &str,
        after: &str,
        limit: usize,
        asks_all: bool,
    ) -> Result<(BTreeMap<String, Versions>, Option<String>)> {
        let lists = self.lists(prefix, after, limit as u32, asks_all).await?;
        let mut merged: BTreeMap<String, Versions> = BTreeMap::new();
        for (key, versions) in lists.iter().flat_map(|(_, list)| list) {
            merged.entry(key.clone()).or_default().merge(versions);
        }
        // Each list is complete up to the last of the first `limit` keys of all.
        let end = merged.keys().nth(limit - 1).cloned();
        merged.retain(|key, _| end.as_ref().is_none_or(|end| key <= end));
        let ask = async |(peer, list): &(Peer, Batch)| {
            let is_unlisted =
                |key: &&String| list.binary_search_by(|(listed, _)| listed.cmp(key)).is_err();
            self.tombstones_at(peer, merged.keys().filter(is_unlisted).cloned().collect()).await
        };
        for (key, versions) in try_join_all(lists.iter().map(ask)).await?.concat() {
            merged.entry(key).and_modify(|known| known.merge(&versions));
        }
        Ok((merged, end))
    }

    async fn tombstones_at(&self, peer: &Peer, keys: Vec<String>) -> Result<Batch> {
        if keys.is_empty() {
            return Ok(Batch::new());
        }
        match self.call(peer, Request::Outlines(keys)).await.map(|reply| reply.response) {
            Ok(Response::Records(batch)) => Ok(batch),
            // The first release has listed its tombstones with the rest.
            Err(Error::Invalid(_)) => Ok(Batch::new()),
            other => Err(other.err().unwrap_or_else(unexpected)),
        }
    }

    /// Asks the members that seem up, or all, and fails if the answers may leave a partition out.
    async fn lists(
        &self,
        prefix: &str,
        after: &str,
        limit: u32,
        asks_all: bool,
    ) -> Result<Vec<(Peer, Batch)>> {
        let ask = async |peer: &Peer| match self
            .call(peer, Request::ListLive { prefix: prefix.into(), after: after.into(), limit })
            .await
        {
            Err(Error::Invalid(_)) => {
                self.call(peer, Request::List { prefix: prefix.into(), after: after.into(), limit })
                    .await
            }
            outcome => outcome,
        };
        let view = self.view();
        let asked = view
            .roster
            .present()
            .map(|member| &member.peer)
            .filter(|peer| asks_all || self.is_worth_asking(&peer.id));
        let replies = join_all(asked.map(async |peer| (peer, ask(peer).await))).await;
        let (mut lists, mut complete) = (Vec::new(), Vec::new());
        for (node, reply) in
            replies.into_iter().filter_map(|(node, reply)| Some((node, reply.ok()?)))
        {
            if let Response::Records(list) = reply.response {
                lists.push((node.clone(), list));
                complete.extend((reply.standing == Standing::Owner).then_some(node));
            }
        }
        let unheard = view
            .table
            .partitions()
            .filter(|p| !view.table.owners(*p).any(|owner| complete.contains(&owner)))
            .count();
        if unheard > 0 && lists.len() < view.roster.present().count() {
            return Err(Error::Unreachable(format!(
                "no owner of {unheard} partitions has answered, so keys would be missing"
            )));
        }
        Ok(lists)
    }
}
