//! The outlines on a disk: reading them, and making them agree with the records.

use std::ops::Bound::Unbounded;

use itertools::{EitherOrBoth, Itertools};

use super::{
    Shared,
    engine::{Engine, Range, Writes},
    layout, window,
};
use crate::{
    Result,
    storage::{Index, Outline, Outlines, fill},
};

const WRITES_AT_ONCE: usize = 10_000;

impl Shared {
    pub(super) fn outline(&self, key: &str) -> Result<Outline> {
        for place in [true, false].map(|has_value| layout::outline(key, has_value)) {
            if let Some(bytes) = self.engine.get(&place)? {
                return self.decode_outline(key, &place, &bytes);
            }
        }
        // It is missing, or an update has just moved it from the second place to the first.
        self.outline_of_record(key)
    }

    fn decode_outline(&self, key: &str, place: &[u8], bytes: &[u8]) -> Result<Outline> {
        match layout::decode_outline(place, bytes) {
            Some(outline) if !self.damage.is_corrupt(key) => Ok(outline),
            _ => self.outline_of_record(key),
        }
    }

    /// A broken seal may mean that the entry's key has changed, and the true one would go unlisted.
    fn listed_outline(&self, key: &str, place: &[u8], bytes: &[u8]) -> Result<Outline> {
        let outline = self.decode_outline(key, place, bytes)?;
        let is_explained = layout::unsealed(place, bytes).is_some()
            || layout::is_a_damaged_form_of(&outline, place, bytes);
        if is_explained { Ok(outline) } else { Err(layout::corrupt_key()) }
    }

    fn outline_of_record(&self, key: &str) -> Result<Outline> {
        let bytes = self.engine.get(&layout::record(key))?;
        Ok(Outline::of(key, &self.decode_unless_corrupt(key, bytes)?))
    }

    pub(super) fn outlines(&self, index: &Index, range: Range) -> Result<Outlines> {
        let entries = self.engine.range(range)?.map(|entry| {
            let (place, bytes) = entry?;
            let key = layout::key_at(index, &place)?;
            let outline = match index {
                Index::Live | Index::Deleted => self.listed_outline(&key, &place, &bytes)?,
                _ => self.outline(&key)?,
            };
            Ok((key, outline))
        });
        let entries = entries.filter_ok(|(_, outline)| !outline.versions.is_empty());
        let (entries, is_last) =
            fill(entries, |(key, outline)| key.len() + outline.versions.size())?;
        Ok(Outlines { entries, is_last })
    }
}

/// An older release leaves the outlines as they were. So unless the node itself has just stopped
/// cleanly, it compares all with their records. A kill in between only makes it start over.
pub fn mend(engine: &dyn Engine) -> Result<()> {
    let all = |index| engine.range(layout::range(&index, Unbounded));
    // Their places differ only in the first byte.
    let is_before = |a: &(Vec<u8>, Vec<u8>), b: &(Vec<u8>, Vec<u8>)| a.0.get(1..) <= b.0.get(1..);
    let records = all(Index::Keys)?;
    let live = all(Index::Live)?;
    let deleted = all(Index::Deleted)?;
    records.process_results(|records| {
        let due = records.filter_map(|(place, bytes)| {
            let key = layout::key_at(&Index::Keys, &place).ok()?;
            layout::outline_entry(&key, &window::whole_record(engine, &key, &bytes).ok()??)
        });
        live.process_results(|live| {
            deleted.process_results(|deleted| {
                write_differences(engine, due, live.merge_by(deleted, is_before))
            })
        })
    })???
}

fn write_differences(
    engine: &dyn Engine,
    due: impl Iterator<Item = (Vec<u8>, Vec<u8>)>,
    stored: impl Iterator<Item = (Vec<u8>, Vec<u8>)>,
) -> Result<()> {
    let mut writes = Writes::new();
    for pair in due.merge_join_by(stored, |due, stored| due.0.get(1..).cmp(&stored.0.get(1..))) {
        if matches!(&pair, EitherOrBoth::Both(due, stored) if due == stored) {
            continue;
        }
        let (due, stored) = pair.left_and_right();
        writes.extend(stored.map(|(place, _)| (place, None)));
        writes.extend(due.map(|(place, bytes)| (place, Some(bytes))));
        if writes.len() >= WRITES_AT_ONCE {
            engine.commit(std::mem::take(&mut writes), true)?;
        }
    }
    if writes.is_empty() { Ok(()) } else { engine.commit(writes, true) }
}
