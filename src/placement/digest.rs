//! The digest of a key's versions, by which two nodes tell whether they hold the same.
//!
//! Nodes of different releases compare digests, so the values never change. They are therefore
//! spelled out here from what a version means, and owe nothing to how it is stored or sent.

use xxhash_rust::xxh3::Xxh3Default;

use crate::causality::{Dot, Version, Versions};

/// Covers the key, the clocks, the dots and the values, but neither the pending lists nor a record's
/// additions. A missing key has 0.
pub fn digest(key: &str, versions: &Versions) -> u64 {
    if versions.is_empty() {
        return 0;
    }
    let mut hasher = Hasher(Xxh3Default::new());
    hasher.bytes(key.as_bytes());
    hasher.number(versions.len() as u64);
    for version in versions.iter() {
        hasher.version(version);
    }
    hasher.0.digest()
}

struct Hasher(Xxh3Default);

impl Hasher {
    fn version(&mut self, Version { clock, dot, value }: &Version) {
        self.number(clock.iter().len() as u64);
        for (actor, counter) in clock.iter() {
            self.bytes(actor.as_bytes());
            self.number(counter);
        }
        self.number(dot.is_some().into());
        if let Some(Dot { actor, counter }) = dot {
            self.bytes(actor.as_bytes());
            self.number(*counter);
        }
        self.number(value.is_some().into());
        if let Some(value) = value {
            self.bytes(value);
        }
    }

    fn bytes(&mut self, bytes: &[u8]) {
        self.number(bytes.len() as u64);
        self.0.update(bytes);
    }

    /// A small number is one byte. A larger one is a byte that tells its width, and then the number.
    fn number(&mut self, number: u64) {
        let (mark, width): (&[u8], usize) = match number {
            0..=250 => (&[], 1),
            251..=0xffff => (&[251], 2),
            0x1_0000..=0xffff_ffff => (&[252], 4),
            _ => (&[253], 8),
        };
        self.0.update(mark);
        self.0.update(&number.to_le_bytes()[..width]);
    }
}

/// The first release hashed the bincode of a key and its versions, which these tuples repeat.
#[test]
fn digests_are_those_of_the_first_release() {
    use std::sync::Arc;

    for n in [1, 250, 251, 0xffff, 0x1_0000, 0xffff_ffff, 0x1_0000_0000, u64::MAX] {
        let (counters, value) = (vec![("a", n), ("é", 2)], vec![7u8; n.min(70_000) as usize]);
        let clock: crate::VectorClock = counters.iter().copied().collect();
        let tombstone = Version::new(clock.clone(), None);
        let dot = Some(Dot { actor: "b".into(), counter: n });
        let dotted = Version { clock, dot, value: Some(value.clone().into()) };
        let as_released = vec![(&counters, None, None), (&counters, Some(("b", n)), Some(value))];
        assert_eq!(
            digest("key", &[tombstone, dotted].map(Arc::new).into_iter().collect()),
            crate::encoding::hash(&("key", as_released)),
            "{n}"
        );
    }
    assert_eq!(digest("key", &Versions::default()), 0);
}
