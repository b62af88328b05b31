//! The bound on everything that a caller can make a node hold.

use std::time::Duration;

use crate::{Error, Result};

pub const MIB: usize = 1 << 20;

pub const KEY_BYTES: usize = 4096;
pub const VALUE_BYTES: usize = 4 * MIB;
pub const CONTEXT_ENTRIES: usize = 1024;
pub const ACTOR_BYTES: usize = 255;
pub const SIBLINGS: usize = 100;
/// The values of all of one key's siblings together.
pub const SIBLING_BYTES: usize = 16 * MIB;
/// Replication refuses no sibling, so a dump may have a key with this many times more than a put allows.
const LOADED_SIBLINGS_FACTOR: usize = 10;
/// The values of one call of `dynamo load`.
pub const IMPORTS_PER_CALL: usize = 128;
pub const NODES: usize = 1000;
/// A ring remembers every node that it has had.
pub const MEMBERS_EVER: usize = 10_000;
pub const PARTITIONS: usize = 16_384;
pub const WEIGHT: u16 = 1000;
pub const KEYS_PER_PAGE: usize = 10_000;
pub const DEFAULT_KEYS_PER_PAGE: u32 = 1000;

pub const CONNECTIONS: usize = 4096;
/// Client requests that one node works on at once.
pub const REQUESTS_IN_FLIGHT: usize = 4096;
/// Calls between nodes that share one tarpc call.
pub const BUNDLED_CALLS: usize = 32;
/// How long a caller may stay silent in the middle of a request.
pub const STALL: Duration = Duration::from_secs(5);
/// How long a large request waits for its turn. Half of what a client waits by default.
pub const WAIT_FOR_ROOM: Duration = Duration::from_secs(5);

/// What a call between nodes gets on top of `request_timeout`, so that a slow link can still make
/// progress: a second for each MiB, in whole 64 KiB.
pub fn time_to_send(bytes: usize) -> Duration {
    Duration::from_secs((bytes / (MIB / 16)) as u64) / 16
}

pub fn check_key(key: &str) -> Result<()> {
    match key.len() {
        0 => Err(Error::Invalid("the key is empty".into())),
        1..=KEY_BYTES => Ok(()),
        size => Err(Error::TooLarge(format!("the key has {size} bytes; the limit is {KEY_BYTES}"))),
    }
}

pub fn check_keys_per_page(limit: u32) -> Result<usize> {
    match limit as usize {
        limit @ 1..=KEYS_PER_PAGE => Ok(limit),
        _ => Err(Error::Invalid(format!("limit is {limit}; give 1 to {KEYS_PER_PAGE}"))),
    }
}

pub fn check_value(value: &[u8]) -> Result<()> {
    if value.len() > VALUE_BYTES { Err(value_too_large()) } else { Ok(()) }
}

/// `sizes` are those of one key's values.
pub fn check_loaded_siblings(sizes: impl Iterator<Item = usize>) -> Result<()> {
    let (count, bytes) = sizes.fold((0, 0), |(count, bytes), size| (count + 1, bytes + size));
    let [most, most_bytes] = [SIBLINGS, SIBLING_BYTES].map(|limit| LOADED_SIBLINGS_FACTOR * limit);
    if count <= most && bytes <= most_bytes {
        return Ok(());
    }
    Err(Error::TooLarge(format!(
        "the key has {count} siblings of {bytes} bytes, and a load allows {most} siblings or {} MiB",
        most_bytes / MIB
    )))
}

pub fn value_too_large() -> Error {
    Error::TooLarge(format!("the value is larger than the limit of 4 MiB ({VALUE_BYTES} bytes)"))
}

/// How many files and sockets this process may have open.
pub fn open_files() -> usize {
    #[cfg(unix)]
    if let Ok(limit) = rlimit::Resource::NOFILE.get_soft() {
        return usize::try_from(limit).unwrap_or(usize::MAX);
    }
    usize::MAX
}

/// How many of them one disk's engine may keep open for its tables, in a cluster of this size.
pub fn table_files(nodes: usize) -> usize {
    (open_files() / (16 * nodes)).clamp(10, 900)
}
