//! A key's window of ids on a disk. Each id is an entry of its own, so a put writes only the one that
//! it adds, and removes the one that has grown too old. They change in the same commit as the record.

use std::ops::Bound::{Excluded, Included};

use itertools::{EitherOrBoth, Itertools};

use super::{
    engine::{Engine, Range, Writes},
    layout,
};
use crate::{
    Result,
    causality::{Record, VectorClock},
    encoding,
};

/// No byte of UTF-8 is this high, so it ends the key.
const END: u8 = 0xff;
pub const FIRST_PLACE: &[u8] = b"i";

fn place(key: &str, mark: &str) -> Vec<u8> {
    [FIRST_PLACE, key.as_bytes(), &[END], mark.as_bytes()].concat()
}

fn range(key: &str) -> Range {
    (Included(place(key, "")), Excluded([&place(key, "")[..], &[END]].concat()))
}

/// An entry's key, mark and counter. `None` if it is damaged, or no entry of a window.
pub fn decode<'a>(place: &'a [u8], sealed: &[u8]) -> Option<(&'a str, &'a str, u64)> {
    let counter = encoding::decode(layout::unsealed(place, sealed)?).ok()?;
    let (key, mark) =
        place.strip_prefix(FIRST_PLACE)?.split(|byte| *byte == END).collect_tuple()?;
    Some((str::from_utf8(key).ok()?, str::from_utf8(mark).ok()?, counter))
}

/// Decodes a record, and reads its window if it has one. `None` if either is damaged.
pub fn whole_record(engine: &dyn Engine, key: &str, sealed: &[u8]) -> Result<Option<Record>> {
    let record = layout::decode_record(key, sealed);
    if record.as_ref().and_then(Record::window).is_none() {
        return Ok(record);
    }
    let entries: Vec<_> = engine.range(range(key))?.try_collect()?;
    let ids = entries.iter().map(|(place, bytes)| decode(place, bytes).map(|it| (it.1, it.2)));
    let Some(ids) = ids.collect() else { return Ok(None) };
    // A commit may have come in between. A window that is newer than its record would end the record's
    // value, without the one that replaced it. An older one only lacks an id.
    let Some(sealed) = engine.get(&layout::record(key))? else {
        return Ok(Some(Record::default()));
    };
    let Some(mut record) = layout::decode_record(key, &sealed) else { return Ok(None) };
    record.set_window(ids);
    Ok(Some(record))
}

pub fn write_changes(writes: &mut Writes, key: &str, before: &Record, after: &Record) {
    let [before, after] =
        [before, after].map(|it| it.window().into_iter().flat_map(VectorClock::iter));
    for pair in before.merge_join_by(after, |old, new| old.0.cmp(new.0)) {
        match pair {
            EitherOrBoth::Both(old, new) if old == new => {}
            EitherOrBoth::Left((mark, _)) => drop(writes.insert(place(key, mark), None)),
            EitherOrBoth::Both(_, (mark, counter)) | EitherOrBoth::Right((mark, counter)) => {
                let place = place(key, mark);
                let sealed = layout::sealed(&place, encoding::encode(&counter));
                writes.insert(place, Some(sealed));
            }
        }
    }
}

/// For a record that is corrupt, and so does not say what its window had.
pub fn remove_all(writes: &mut Writes, engine: &dyn Engine, key: &str) -> Result<()> {
    for entry in engine.range(range(key))? {
        writes.insert(entry?.0, None);
    }
    Ok(())
}
