//! Looking at a node without changing it.

use std::{cmp::Reverse, ops::Bound};

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::Base;
use crate::{
    GetReply, HeldVersion, Result, Status, limits,
    storage::{Index, Outline, Outlines},
};

/// How much one node holds of a key.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct KeySize {
    pub key: String,
    /// Of its values together.
    pub bytes: u64,
    pub siblings: u64,
}

impl KeySize {
    /// Leaves each key once, the largest first.
    pub fn keep_largest(sizes: &mut Vec<KeySize>, count: usize) {
        sizes.sort_by(|a, b| (Reverse(a.bytes), &a.key).cmp(&(Reverse(b.bytes), &b.key)));
        *sizes = sizes.drain(..).unique_by(|size| size.key.clone()).take(count).collect();
    }
}

impl Base {
    /// The part that is the same in both modes. Answers during a crash too.
    pub fn status(&self) -> Status {
        let counts = self.store.counts();
        let crash_left = self.crash_left();
        let disk = self.store.condition();
        let disk_space = *self.disk_space.lock();
        let owed = counts.pending_by_node.into_iter().filter(|(_, count)| *count > 0);
        Status {
            id: self.me.id.to_string(),
            crashed: !crash_left.is_zero(),
            crash_seconds_left: crash_left.as_secs_f64(),
            keys: counts.keys,
            tombstones: counts.tombstones,
            pending: counts.pending,
            pending_by_node: owed.map(|(node, count)| (node.into(), count)).collect(),
            preference_list: vec![self.me.clone()],
            disk_failure: self.disk_trouble(),
            corrupt_records: disk.corrupt_records,
            disk_syncs: disk.syncs,
            disk_free: disk_space.map(|space| space.free),
            disk_size: disk_space.map(|space| space.size),
            traffic: self.metrics.traffic(),
            memory_limit: self.config.memory_limit.map(|bytes| bytes as u64),
            memory_used: self.budget.used() as u64
                + if self.config.disk.is_none() { counts.bytes } else { 0 },
            certificate_expires: self.metrics.certificate_expires(),
            ring: None,
            features: Vec::new(),
        }
    }

    /// Why the node cannot store anything just now.
    pub fn disk_trouble(&self) -> Option<String> {
        self.disk_stall().or_else(|| self.store.failure())
    }

    pub fn disk_stall(&self) -> Option<String> {
        let busy_for = self.store.busy_for();
        let is_stalled = busy_for > self.config.request_timeout;
        is_stalled.then(|| format!("a write has been waiting for the disk for {busy_for:.1?}"))
    }

    /// A get from this node's own store alone.
    pub async fn local(&self, key: &str) -> Result<GetReply> {
        limits::check_key(key)?;
        Ok(self.get_reply(&self.read(|| self.store.get(key)).await?.versions(), 1, 1))
    }

    /// A key's versions here, with tombstones and pending lists. Answers during a crash too.
    pub async fn inspect(&self, key: &str) -> Result<Vec<HeldVersion>> {
        limits::check_key(key)?;
        // A put replies before it has struck its peers off the pending list.
        let _ = self.store.flush().await;
        let record = self.read(|| self.store.get(key)).await?;
        let shown = record.held().iter().map(|held| HeldVersion {
            clock: held.version.clock.clone(),
            dot: held.version.dot.as_ref().map(ToString::to_string),
            value: held.version.value.clone(),
            pending: held.pending.iter().map(ToString::to_string).collect(),
        });
        Ok(shown.collect())
    }

    /// This node's largest keys that begin with `prefix`. It reads all their records.
    pub async fn largest_keys(&self, prefix: &str, count: usize) -> Result<Vec<KeySize>> {
        let mut pages = self.store.pages(Index::Keys, Bound::Included(prefix.into()));
        let mut largest = Vec::new();
        'scan: while let Some(page) = pages.next().await? {
            for (key, record) in page {
                if !key.starts_with(prefix) {
                    break 'scan;
                }
                let siblings = record.versions().shown().count() as u64;
                if siblings > 0 {
                    largest.push(KeySize { key, bytes: record.value_bytes() as u64, siblings });
                }
            }
            if largest.len() > 2 * count {
                KeySize::keep_largest(&mut largest, count);
            }
        }
        KeySize::keep_largest(&mut largest, count);
        Ok(largest)
    }

    /// This node's first keys that have a value, or else any record.
    pub async fn first_keys(
        &self,
        index: Index,
        prefix: &str,
        after: &str,
        limit: usize,
    ) -> Result<Vec<(String, Outline)>> {
        let mut from = if after < prefix {
            Bound::Included(prefix.to_owned())
        } else {
            Bound::Excluded(after.to_owned())
        };
        let mut found = Vec::new();
        loop {
            let Outlines { entries, is_last } =
                self.store.outlines(&index, from.as_ref().map(String::as_str)).await?;
            for (key, outline) in entries {
                if !key.starts_with(prefix) || found.len() == limit {
                    return Ok(found);
                }
                found.push((key, outline));
            }
            match found.last() {
                Some((last, _)) if !is_last => from = Bound::Excluded(last.clone()),
                _ => return Ok(found),
            }
        }
    }
}
