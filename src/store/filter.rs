//! A Bloom filter of a store's keys. It tells most new keys from known ones without asking the disk.
//!
//! Every put in a ring begins with a read of its key, and on a disk that read costs a hop to another
//! thread and back. The filter is built only once many such reads have found nothing, by a scan that
//! reads no values. When it is too full, it is built again, and so also sheds the keys that have gone.

use crate::placement::position;

/// A store that gets fewer new keys than this is not worth a scan.
const MISSES: usize = 1000;
/// Of each 64-bit word, when the filter is built. With twice as many, one new key in 25 passes for known.
const KEYS_PER_WORD: usize = 4;
const LEAST_WORDS: usize = 1 << 15;

#[derive(Default)]
pub struct Filter {
    words: Vec<u64>,
    /// Whether it has every key of the store.
    is_complete: bool,
    keys: usize,
    /// The reads that have found nothing, since the last scan.
    misses: usize,
}

impl Filter {
    /// An empty one, which takes keys but rules none out before `complete`.
    pub fn for_keys(keys: usize) -> Filter {
        Filter { words: vec![0; LEAST_WORDS.max(keys / KEYS_PER_WORD)], ..Filter::default() }
    }

    pub fn complete(&mut self) {
        self.is_complete = true;
    }

    pub fn insert(&mut self, key: &str) {
        if let Some((word, bits)) = self.place(key) {
            self.keys += usize::from(self.words[word] & bits != bits);
            self.words[word] |= bits;
        }
    }

    pub fn rules_out(&self, key: &str) -> bool {
        self.is_complete
            && self.place(key).is_some_and(|(word, bits)| self.words[word] & bits != bits)
    }

    pub fn count_miss(&mut self) {
        self.misses += 1;
    }

    pub fn wants_a_scan(&self) -> bool {
        let is_too_full = self.keys > 2 * KEYS_PER_WORD * self.words.len();
        self.misses >= MISSES && (!self.is_complete || is_too_full)
    }

    /// A key's four bits lie in one word, so a look costs one cache miss. The hash's top bits are left
    /// out, since they are alike for the keys of one partition.
    fn place(&self, key: &str) -> Option<(usize, u64)> {
        let words = Some(self.words.len() as u64).filter(|words| *words > 0)?;
        let hash = position(key);
        let bits = (0..4).fold(0, |bits, index| bits | 1 << ((hash >> (6 * index)) & 63));
        Some((((hash >> 24) % words) as usize, bits))
    }
}

#[tokio::test]
async fn after_many_misses_most_new_keys_are_ruled_out_and_no_stored_one() {
    use std::sync::Arc;

    use crate::{VectorClock, causality::Version, storage::MemoryStorage};

    let store = super::Store::open(Arc::new(MemoryStorage::new(true)), Some(1)).await.unwrap();
    let keys = |name: &'static str| (0..MISSES).map(move |number| format!("{name}{number}"));
    let write = async |name, value: Option<&'static str>| {
        for key in keys(name) {
            let version = Version::new(VectorClock::new(), value.map(Into::into));
            store.update(&key, |record| record.merge(&version.into(), &[])).await.unwrap();
        }
    };
    let ruled_out = |name| keys(name).filter(|key| store.filter.lock().rules_out(key)).count();
    write("live", Some("v")).await;
    write("deleted", None).await;
    store.renew_filter().await.unwrap();
    assert_eq!(ruled_out("new"), 0);

    for key in keys("missing") {
        assert!(store.get_for_a_put(&key).await.unwrap().is_empty());
    }
    store.renew_filter().await.unwrap();
    write("later", Some("v")).await;
    assert_eq!(["live", "deleted", "later"].map(ruled_out), [0; 3]);
    assert!(ruled_out("new") > MISSES * 99 / 100);
}
