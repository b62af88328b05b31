//! Looking at a node without changing it.

use std::{ops::Bound, sync::Arc};

use super::{Node, needs_ring_mode};
use crate::{
    Config, Error, HeldVersion, KeyPage, Placement, Result, Status,
    causality::{NodeId, Record},
    limits,
    storage::Index,
};

impl Node {
    /// Answers during a crash too.
    pub fn status(self: &Arc<Self>) -> Status {
        let counts = self.store.counts();
        let (crash_left, disk) = (self.crash_left(), self.store.condition());
        let owed = counts.pending_by_node.into_iter().filter(|(_, count)| *count > 0);
        Status {
            id: self.me.id.to_string(),
            crashed: !crash_left.is_zero(),
            crash_seconds_left: crash_left.as_secs_f64(),
            keys: counts.keys,
            pending: counts.pending,
            pending_by_node: owed.map(|(node, count)| (node.into(), count)).collect(),
            preference_list: [vec![self.me.clone()], self.course.peers()].concat(),
            disk_failure: disk.failure,
            corrupt_records: disk.corrupt_records,
            disk_syncs: disk.syncs,
            traffic: self.metrics.traffic(),
            ring: self.ring().map(|ring| ring.status()),
        }
    }

    pub fn placement(self: &Arc<Self>) -> Result<Placement> {
        Ok(self.ring().ok_or_else(needs_ring_mode)?.placement())
    }

    /// In a ring, a key's owners and its stand-ins, each in the order in which they are asked.
    pub fn preference_list(self: &Arc<Self>, key: &str) -> Option<(Vec<NodeId>, Vec<NodeId>)> {
        self.ring().map(|ring| ring.preference_list(key))
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    /// A key's versions here, with tombstones and pending lists. Answers during a crash too.
    pub async fn inspect(&self, key: &str) -> Result<Vec<HeldVersion>> {
        limits::check_key(key)?;
        // A put does not wait for its note of who has acknowledged.
        let _ = self.store.flush().await;
        let record = self.store.get(key).await?;
        let shown = record.held().iter().map(|held| HeldVersion {
            clock: held.version.clock.clone(),
            dot: held.version.dot.as_ref().map(ToString::to_string),
            value: held.version.value.clone(),
            pending: held.pending.iter().map(ToString::to_string).collect(),
        });
        Ok(shown.collect())
    }

    /// The first `limit` live keys that begin with `prefix` and come after `after`: in course mode
    /// those of this node, and in ring mode those of the whole cluster.
    pub async fn keys(self: &Arc<Self>, prefix: &str, after: &str, limit: u32) -> Result<KeyPage> {
        let _in_flight = self.admit()?;
        let limit = limit as usize;
        if !(1..=limits::KEYS_PER_PAGE).contains(&limit) {
            let most = limits::KEYS_PER_PAGE;
            return Err(Error::Invalid(format!("limit is {limit}; give 1 to {most}")));
        }
        let mut keys: Vec<String> = match self.ring() {
            Some(ring) => ring.keys(prefix, after, limit + 1).await?,
            None => {
                let live = self.first_keys(prefix, after, limit + 1, |record| {
                    record.has_value().then_some(())
                });
                live.await?.into_iter().map(|(key, ())| key).collect()
            }
        };
        let next = (keys.len() > limit).then(|| keys[limit - 1].clone());
        keys.truncate(limit);
        Ok(KeyPage { keys, next })
    }

    /// This node's first keys of which `pick` makes something.
    pub(super) async fn first_keys<T>(
        &self,
        prefix: &str,
        after: &str,
        limit: usize,
        pick: impl Fn(&Record) -> Option<T>,
    ) -> Result<Vec<(String, T)>> {
        let from = if after < prefix {
            Bound::Included(prefix.into())
        } else {
            Bound::Excluded(after.into())
        };
        let (mut picked, mut pages) = (Vec::new(), self.store.pages(Index::Keys, from));
        while let Some(page) = pages.next().await? {
            for (key, record) in page {
                if !key.starts_with(prefix) || picked.len() == limit {
                    return Ok(picked);
                }
                picked.extend(pick(&record).map(|made| (key, made)));
            }
        }
        Ok(picked)
    }
}
