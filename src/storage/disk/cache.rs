//! Records that were used lately, decoded. A hit needs neither the engine nor another thread.

use std::time::Duration;

use quick_cache::{
    DefaultHashBuilder, OptionsBuilder, Weighter,
    sync::{DefaultLifecycle, GuardResult},
};

use crate::{Result, causality::Record, limits::MIB, memory::SMALL, placement::position};

const BYTES: usize = 16 * MIB;
/// Few, since a record must fit into one.
const SHARDS: usize = 2;
/// Roughly what a record takes besides its key, values and clocks.
const RECORD_BYTES: usize = 320;
const LARGE_KEYS: usize = 50_000;

pub struct Cache {
    records: quick_cache::sync::Cache<String, Record, Bytes>,
    /// The positions of keys whose records have been large.
    large: quick_cache::sync::Cache<u64, ()>,
}

#[derive(Clone)]
struct Bytes;

impl Weighter<String, Record> for Bytes {
    fn weight(&self, key: &String, record: &Record) -> u64 {
        (key.len() + record.size() + RECORD_BYTES * record.held().len().max(1)) as u64
    }
}

impl Default for Cache {
    fn default() -> Cache {
        let options = OptionsBuilder::new()
            .shards(SHARDS)
            .estimated_items_capacity(BYTES / RECORD_BYTES)
            .weight_capacity(BYTES as u64)
            .build();
        let options = options.expect("both capacities are given");
        Cache {
            records: quick_cache::sync::Cache::with_options(
                options,
                Bytes,
                DefaultHashBuilder::default(),
                DefaultLifecycle::default(),
            ),
            large: quick_cache::sync::Cache::new(LARGE_KEYS),
        }
    }
}

impl Cache {
    pub fn is_known_large(&self, key: &str) -> bool {
        self.large.get(&position(key)).is_some()
    }

    fn note_size(&self, key: &str, record: &Record) {
        if record.size() > SMALL {
            self.large.insert(position(key), ());
        }
    }

    pub fn has(&self, key: &str) -> bool {
        self.records.contains_key(key)
    }

    pub fn get(&self, key: &str) -> Option<Record> {
        self.records.get(key)
    }

    /// Keeps what `read` returns, unless the key has been written in the meantime.
    pub fn get_or_read(&self, key: &str, read: impl FnOnce() -> Result<Record>) -> Result<Record> {
        match self.records.get_value_or_guard(key, Some(Duration::ZERO)) {
            GuardResult::Value(record) => Ok(record),
            GuardResult::Guard(place) => {
                read().inspect(|record| drop(place.insert(record.clone())))
            }
            GuardResult::Timeout => read(),
        }
        .inspect(|record| self.note_size(key, record))
    }

    /// Called after a commit, and before its replies.
    pub fn written(&self, key: String, record: Record) {
        self.note_size(&key, &record);
        // Inserting a record that is too large to keep would not turn a read under way away.
        self.records.remove(&key);
        self.records.insert(key, record);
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
