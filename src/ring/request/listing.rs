//! Listing the keys of the whole ring.
//!
//! Each node lists its next keys that have a value. It is then asked for its tombstones of those that
//! only others have listed. So no value is read, and no tombstone that hides nothing.

use std::{collections::BTreeMap, sync::Arc};

use futures::future::{join_all, try_join_all};

use super::{Coordinator, Job};
use crate::{
    Error, Peer, Result,
    causality::Versions,
    protocol::{Batch, Request, Response, Standing, unexpected},
    ring::replica::KEYS_PER_CALL,
};

impl Coordinator {
    /// At least `count` live keys of the whole cluster, unless there are fewer. Versions are merged
    /// as in a get, so a delete hides a key that a stale replica still holds.
    pub async fn keys(
        self: &Arc<Self>,
        prefix: &str,
        after: &str,
        count: usize,
    ) -> Result<Vec<String>> {
        self.membership.check_serving()?;
        let mut keys = Vec::new();
        let mut after = after.to_owned();
        while keys.len() < count {
            let limit = (count - keys.len()).clamp(10, KEYS_PER_CALL);
            let job = self.begin();
            let (merged, end) = match job.next_keys(prefix, &after, limit, false).await {
                Err(_) => job.next_keys(prefix, &after, limit, true).await?,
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
}

impl Job {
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
        match self.call(peer, Request::Outlines(keys)).await?.response {
            Response::Records(batch) => Ok(batch),
            _ => Err(unexpected()),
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
        let request = Request::ListLive { prefix: prefix.into(), after: after.into(), limit };
        let view = self.membership.view();
        let asked =
            view.present().filter(|peer| asks_all || self.membership.is_worth_asking(&peer.id));
        let replies =
            join_all(asked.map(async |peer| (peer, self.call(peer, request.clone()).await))).await;
        let mut lists = Vec::new();
        let mut complete = Vec::new();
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
