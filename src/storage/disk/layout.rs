//! What a folder's engine holds. A change that an older release would misread needs a new format.
//!
//! | key | value |
//! |---|---|
//! | `r` KEY | the record, sealed |
//! | `l` KEY, `d` KEY | its outline, sealed: under `l` if it has a value, and otherwise under `d` |
//! | `p` NODE `\0` KEY | nothing: a pending list of the key names the node |
//! | `h` POSITION KEY | nothing: the ring's order, with the position as 16 hex digits |
//! | `i` KEY `\xff` MARK | its counter, sealed: one entry of the key's window. See `window` |
//! | `n` NAME | metadata, sealed |
//! | `s` | nothing: the node stopped cleanly |
//! | `u` | nothing: it only marks a batch in fjall's journal |
//! | `w` NUMBER | nothing: a commit's stamp, in 8 big-endian bytes. See `watermark` |
//!
//! A sealed value is followed by an xxh3 checksum of it and its key. redb checks none when it reads.
//!
//! | format | what is new |
//! |---|---|
//! | 1 | |
//! | 2 | a record may be followed by its additions, inside the seal |
//! | 3 | the metadata of a ring's zones, and of its epochs |
//! | 4 | a record may have a window of ids |
//!
//! Each format includes those before it, so no record is ever rewritten for a migration. A folder
//! keeps the oldest format that fits what it holds, and older releases can open it for that long.
//! A new addition or metadata needs no new format, if releases that do not know it may leave it alone.
//! Nor do the outlines, which are made again after an older release has had the folder.

use std::ops::Bound;

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::engine::Range;
use crate::{
    Error, Result,
    causality::{Record, VectorClock},
    encoding,
    storage::{EPOCHS_METADATA, Index, Outline, ZONES_METADATA, ring_place, ring_start},
};

pub const FIRST_FORMAT: u64 = 1;
const FORMAT_WITH_ADDITIONS: u64 = 2;
const FORMAT_WITH_RING_METADATA: u64 = 3;
const FORMAT_WITH_WINDOWS: u64 = 4;
pub const NEWEST_FORMAT: u64 = FORMAT_WITH_WINDOWS;

pub const STOPPED_CLEANLY: &[u8] = b"s";

pub fn record(key: &str) -> Vec<u8> {
    [b"r", key.as_bytes()].concat()
}

/// The name of some metadata, if this is the place of one.
pub fn metadata_at(place: &[u8]) -> Option<&str> {
    str::from_utf8(place.strip_prefix(b"n")?).ok()
}

pub fn outline(key: &str, has_value: bool) -> Vec<u8> {
    [if has_value { b"l" } else { b"d" }, key.as_bytes()].concat()
}

/// A record's outline, with its place. `None` for an empty record.
pub fn outline_entry(key: &str, stored: &Record) -> Option<(Vec<u8>, Vec<u8>)> {
    let place = Some(outline(key, stored.has_value())).filter(|_| !stored.is_empty())?;
    let bytes = sealed(&place, encoding::encode(&Outline::of(key, stored)));
    Some((place, bytes))
}

pub fn decode_outline(place: &[u8], sealed: &[u8]) -> Option<Outline> {
    encoding::decode(unsealed(place, sealed)?).ok()
}

/// Whether its contents or its checksum are still those of this outline. Both depend on the key.
pub fn is_a_damaged_form_of(outline: &Outline, place: &[u8], damaged: &[u8]) -> bool {
    let contents = encoding::encode(outline);
    damaged.starts_with(&contents) || damaged.ends_with(&checksum(place, &contents))
}

pub fn pending(node: &str, key: &str) -> Vec<u8> {
    format!("p{node}\0{key}").into()
}

pub fn ring(key: &str) -> Vec<u8> {
    format!("h{}", ring_place(key)).into()
}

pub fn metadata(name: &str) -> Vec<u8> {
    format!("n{name}").into()
}

pub fn stamp(commit: u64) -> Vec<u8> {
    [&b"w"[..], &commit.to_be_bytes()].concat()
}

pub fn stamp_at(place: &[u8]) -> Result<u64> {
    let number = place.strip_prefix(b"w").and_then(|number| number.try_into().ok());
    number.map(u64::from_be_bytes).ok_or_else(corrupt_key)
}

fn prefix(index: &Index) -> Vec<u8> {
    match index {
        Index::Keys => record(""),
        Index::Live => outline("", true),
        Index::Deleted => outline("", false),
        Index::PendingFor(node) => pending(node, ""),
        Index::Ring { .. } => b"h".into(),
    }
}

pub fn range(index: &Index, from: Bound<&str>) -> Range {
    let place = |text: &[u8]| [&prefix(index), text].concat();
    let last = if let Index::Ring { last } = index { ring_start(*last) } else { String::new() };
    // No byte of UTF-8 is this high.
    let end = place(&[last.as_bytes(), &[0xff]].concat());
    let start = match from.map(|from| place(from.as_bytes())) {
        Bound::Unbounded => Bound::Included(prefix(index)),
        // An engine may panic at a range that ends before it starts.
        Bound::Included(start) | Bound::Excluded(start) if start >= end => {
            Bound::Included(end.clone())
        }
        start => start,
    };
    (start, Bound::Excluded(end))
}

/// The key that an entry of an index is about.
pub fn key_at(index: &Index, place: &[u8]) -> Result<String> {
    let skipped =
        prefix(index).len() + if let Index::Ring { .. } = index { ring_start(0).len() } else { 0 };
    let key = place.get(skipped..).and_then(|key| str::from_utf8(key).ok());
    key.map(Into::into).ok_or_else(corrupt_key)
}

pub fn corrupt_key() -> Error {
    Error::Io("a stored key is corrupt".into())
}

fn checksum(place: &[u8], bytes: &[u8]) -> [u8; 8] {
    xxh3_64_with_seed(bytes, xxh3_64(place)).to_le_bytes()
}

pub fn sealed(place: &[u8], mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(checksum(place, &bytes));
    bytes
}

pub fn unsealed<'a>(place: &[u8], sealed: &'a [u8]) -> Option<&'a [u8]> {
    sealed
        .split_last_chunk()
        .filter(|(bytes, sum)| **sum == checksum(place, bytes))
        .map(|(bytes, _)| bytes)
}

/// `None` for an empty record, which is not stored. A window is stored empty.
pub fn encode_record(key: &str, stored: &Record) -> Option<Vec<u8>> {
    if stored.is_empty() {
        return None;
    }
    let mut bytes = if stored.window().is_some() {
        let mut bare = stored.clone();
        bare.set_window(VectorClock::new());
        encoding::encode(&bare)
    } else {
        encoding::encode(stored)
    };
    if let Some(additions) = &stored.additions {
        bytes.extend(encoding::encode(additions));
    }
    Some(sealed(&record(key), bytes))
}

/// The oldest format that can hold the record.
pub fn format_for(stored: &Record) -> u64 {
    if stored.window().is_some() {
        FORMAT_WITH_WINDOWS
    } else if stored.additions.is_some() {
        FORMAT_WITH_ADDITIONS
    } else {
        FIRST_FORMAT
    }
}

pub fn format_for_metadata(name: &str) -> u64 {
    if [ZONES_METADATA, EPOCHS_METADATA].contains(&name) {
        FORMAT_WITH_RING_METADATA
    } else {
        FIRST_FORMAT
    }
}

pub fn decode_record(key: &str, sealed: &[u8]) -> Option<Record> {
    let (mut stored, rest) =
        encoding::decode_first::<Record>(unsealed(&record(key), sealed)?).ok()?;
    if !rest.is_empty() {
        stored.additions = Some(encoding::decode(rest).ok()?);
    }
    Some(stored)
}
