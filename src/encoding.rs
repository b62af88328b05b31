//! The one place that uses bincode, with the options of tarpc's `Bincode::default()`.

use std::io;

use bincode::Options;
use serde::{Serialize, de::DeserializeOwned};

pub fn encode_into(buffer: impl io::Write, value: &impl Serialize) -> io::Result<()> {
    bincode::options().serialize_into(buffer, value).map_err(io::Error::other)
}

/// For our own types, whose encoding cannot fail.
pub fn encode(value: &impl Serialize) -> Vec<u8> {
    bincode::options().serialize(value).expect("every length is known in advance")
}

/// Decodes all of `bytes`. A length inside them cannot make it allocate much more than they hold.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> io::Result<T> {
    bincode::options().deserialize(bytes).map_err(io::Error::other)
}

/// Decodes the start of `bytes`.
pub fn decode_prefix<T: DeserializeOwned>(bytes: &[u8]) -> io::Result<T> {
    bincode::options().allow_trailing_bytes().deserialize(bytes).map_err(io::Error::other)
}

/// A hash of the encoding, which is the same on every machine and in every release.
pub fn hash(value: &impl Serialize) -> u64 {
    let mut hasher = xxhash_rust::xxh3::Xxh3Default::new();
    // Neither a hasher nor our own types can fail.
    let _ = encode_into(&mut hasher, value);
    hasher.digest()
}
