//! The one place that uses bincode, with the options of tarpc's `Bincode::default()`.

use std::{collections::BTreeMap, io};

use bincode::Options;
use bytes::Bytes;
use serde::{Serialize, de::DeserializeOwned};

/// Fields that were added to a message or a record after the first release, each encoded on its own
/// under its name. A struct in bincode can never change, but a reader can skip any of these.
pub type Additions = BTreeMap<String, Bytes>;

pub fn encode_into(buffer: impl io::Write, value: &impl Serialize) -> io::Result<()> {
    bincode::options().serialize_into(buffer, value).map_err(io::Error::other)
}

/// For our own types, whose encoding cannot fail.
pub fn encode(value: &impl Serialize) -> Vec<u8> {
    bincode::options().serialize(value).expect("every length is known in advance")
}

/// The length of the encoding.
pub fn size(value: &impl Serialize) -> usize {
    bincode::options().serialized_size(value).unwrap_or(0) as usize
}

/// Decodes all of `bytes`. A length inside them cannot make it allocate much more than they hold.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> io::Result<T> {
    bincode::options().deserialize(bytes).map_err(io::Error::other)
}

/// Decodes the start of `bytes`.
pub fn decode_prefix<T: DeserializeOwned>(bytes: &[u8]) -> io::Result<T> {
    bincode::options().allow_trailing_bytes().deserialize(bytes).map_err(io::Error::other)
}

/// Decodes the start of `bytes`, and returns the rest too.
pub fn decode_first<T: DeserializeOwned>(mut bytes: &[u8]) -> io::Result<(T, &[u8])> {
    // Unlike a slice, a reader does not tell bincode how much there is.
    let options = bincode::options().with_limit(bytes.len() as u64);
    let first = options.deserialize_from(&mut bytes).map_err(io::Error::other)?;
    Ok((first, bytes))
}

/// A hash of the encoding, which is the same on every machine and in every release.
pub fn hash(value: &impl Serialize) -> u64 {
    let mut hasher = xxhash_rust::xxh3::Xxh3Default::new();
    // Neither a hasher nor our own types can fail.
    let _ = encode_into(&mut hasher, value);
    hasher.digest()
}
