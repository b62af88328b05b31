//! Looking at a node without changing it.

use std::ops::Bound;

use super::Node;
use crate::{Error, HeldVersion, KeyPage, Result, Status, limits, storage::Index};

impl Node {
    /// Answers during a crash too.
    pub fn status(&self) -> Status {
        let counts = self.store.counts();
        let crash_left = self.crash_left();
        let owed = counts.pending_by_node.into_iter().filter(|(_, count)| *count > 0);
        Status {
            id: self.me.id.to_string(),
            crashed: !crash_left.is_zero(),
            crash_seconds_left: crash_left.as_secs_f64(),
            keys: counts.keys,
            pending: counts.pending,
            pending_by_node: owed.map(|(node, count)| (node.into(), count)).collect(),
            preference_list: [vec![self.me.clone()], self.course.peers()].concat(),
        }
    }

    /// A key's versions here, with tombstones and pending lists. Answers during a crash too.
    pub async fn inspect(&self, key: &str) -> Result<Vec<HeldVersion>> {
        limits::check_key(key)?;
        let record = self.store.get(key).await?;
        let shown = record.held().iter().map(|held| HeldVersion {
            clock: held.version.clock.clone(),
            value: held.version.value.clone(),
            pending: held.pending.iter().map(ToString::to_string).collect(),
        });
        Ok(shown.collect())
    }

    /// The first `limit` live keys that begin with `prefix` and come after `after`.
    pub async fn keys(&self, prefix: &str, after: &str, limit: u32) -> Result<KeyPage> {
        let _in_flight = self.admit()?;
        let limit = limit as usize;
        if !(1..=limits::KEYS_PER_PAGE).contains(&limit) {
            let most = limits::KEYS_PER_PAGE;
            return Err(Error::Invalid(format!("limit is {limit}; give 1 to {most}")));
        }
        let from = if after < prefix {
            Bound::Included(prefix.into())
        } else {
            Bound::Excluded(after.into())
        };
        let mut keys: Vec<String> = Vec::new();
        let mut pages = self.store.pages(Index::Keys, from);
        'scan: while let Some(page) = pages.next().await? {
            for (key, record) in page {
                if !key.starts_with(prefix) || keys.len() > limit {
                    break 'scan;
                }
                keys.extend(record.has_value().then_some(key));
            }
        }
        let next = (keys.len() > limit).then(|| keys[limit - 1].clone());
        keys.truncate(limit);
        Ok(KeyPage { keys, next })
    }
}
