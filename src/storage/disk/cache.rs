//! Records that were used lately, decoded. A hit needs neither the engine nor another thread.

use std::time::Duration;

use quick_cache::{Weighter, sync::GuardResult};

use crate::{Result, causality::Record, limits::MIB};

const BYTES: usize = 16 * MIB;
/// Roughly what a record takes besides its key, values and clocks.
const RECORD_BYTES: usize = 320;

pub struct Cache(quick_cache::sync::Cache<String, Record, Bytes>);

#[derive(Clone)]
struct Bytes;

impl Weighter<String, Record> for Bytes {
    fn weight(&self, key: &String, record: &Record) -> u64 {
        (key.len() + record.versions().size() + RECORD_BYTES * record.held().len().max(1)) as u64
    }
}

impl Default for Cache {
    fn default() -> Cache {
        Cache(quick_cache::sync::Cache::with_weighter(BYTES / RECORD_BYTES, BYTES as u64, Bytes))
    }
}

impl Cache {
    pub fn get(&self, key: &str) -> Option<Record> {
        self.0.get(key)
    }

    /// Keeps what `read` returns, unless the key has been written in the meantime.
    pub fn get_or_read(&self, key: &str, read: impl FnOnce() -> Result<Record>) -> Result<Record> {
        match self.0.get_value_or_guard(key, Some(Duration::ZERO)) {
            GuardResult::Value(record) => Ok(record),
            GuardResult::Guard(place) => {
                read().inspect(|record| drop(place.insert(record.clone())))
            }
            GuardResult::Timeout => read(),
        }
    }

    /// Called after a commit, and before its replies.
    pub fn written(&self, key: String, record: Record) {
        // Inserting a record that is too large to keep would not turn a read under way away.
        self.0.remove(&key);
        self.0.insert(key, record);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{VectorClock, causality::Version};

    fn record(bytes: usize) -> Record {
        let version =
            Version { clock: VectorClock::new(), dot: None, value: Some(vec![7; bytes].into()) };
        let mut record = Record::default();
        record.merge(&version.into(), &[]);
        record
    }

    #[test]
    fn a_read_that_a_write_overtakes_is_not_kept() {
        for (bytes, is_kept) in [(2, true), (2 * BYTES, false)] {
            let cache = Cache::default();
            let overtaken = || {
                cache.written("key".into(), record(bytes));
                Ok(record(1))
            };
            cache.get_or_read("key", overtaken).unwrap();
            assert!(cache.get("key") == is_kept.then(|| record(bytes)), "{bytes} bytes");
        }
    }

    #[test]
    fn a_read_is_kept() {
        let cache = Cache::default();
        cache.get_or_read("key", || Ok(record(1))).unwrap();
        assert_eq!(cache.get("key"), Some(record(1)));
    }
}
