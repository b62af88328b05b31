//! Checking fjall's journals before fjall reads them.
//!
//! A journal is a row of batches, each with a checksum. fjall refuses to start at some broken
//! batches, and at others silently drops that batch and all after it. Neither is always right:
//!
//! | after the broken batch comes | it is | so we |
//! |---|---|---|
//! | nothing that was written after a sync | *torn* by a power cut, and was never synced | cut the journal there |
//! | a batch that was written after a sync | damaged | refuse to start |
//!
//! Damage to the last batches looks like a tear. The watermark tells those two apart.
//!
//! A batch that is written while the one before it is not synced has the key [`AFTER_UNSYNCED`].

use std::{
    fs::{self, File},
    io::{self, Read},
    ops::Range,
    path::{Path, PathBuf},
};

use xxhash_rust::xxh3::xxh3_64;

use super::{OnDamage, failed};
use crate::Result;

pub const AFTER_UNSYNCED: &[u8] = b"u";

/// The tags of fjall's format 3, and what a batch ends with.
const START: u8 = 1;
const ITEM: u8 = 2;
const END: u8 = 3;
const TRAILER: &[u8] = b"FJL\x03";

struct Batch {
    place: Range<usize>,
    /// fjall's sequence number. No checksum covers it.
    number: u64,
    follows_unsynced: bool,
}

/// Cuts a torn end off. Returns the file that has it now, if there was one.
pub fn mend(database: &Path, on_damage: OnDamage) -> Result<Option<PathBuf>> {
    let journals = journals(database).map_err(failed)?;
    if journals.is_empty() && on_damage != OnDamage::SaveWhatIsLeft {
        return Err(failed("its journal is missing"));
    } else if journals.is_empty() {
        tracing::warn!("the journal is missing, and with it the latest writes");
    }
    for path in &journals {
        let bytes = written_part(path).map_err(failed)?;
        let batches = intact_batches(&bytes);
        let mut count = 0;
        let mut end = 0;
        while let Some(next) = batches.get(count).filter(|next| next.place.start == end) {
            (count, end) = (count + 1, next.place.end);
        }
        let (in_a_row, later) = batches.split_at(count);
        let is_in_order = in_a_row.is_sorted_by(|a, b| a.number < b.number);
        if is_in_order && end == bytes.len() {
            continue;
        }
        let is_torn = is_in_order
            && Some(path) == journals.last()
            && later.iter().all(|batch| batch.follows_unsynced);
        if on_damage == OnDamage::SaveWhatIsLeft {
            tracing::warn!("the journal has damaged writes, which are left out");
            let intact = batches.iter().map(|batch| &bytes[batch.place.clone()]);
            fs::write(path, intact.collect::<Vec<_>>().concat()).map_err(failed)?;
        } else if is_torn {
            let torn_end = path.with_extension("torn");
            fs::write(&torn_end, &bytes[end..]).map_err(failed)?;
            cut(path, end).map_err(failed)?;
            return Ok(Some(torn_end));
        } else {
            let name = path.file_name().unwrap_or_default().display();
            return Err(failed(format_args!(
                "the journal {name} is damaged, and has later writes behind the damage"
            )));
        }
    }
    Ok(None)
}

/// Only while the database is closed, and all its writes are in its tables.
pub fn empty_all(database: &Path) -> io::Result<()> {
    let mut journals = journals(database)?;
    let newest = journals.pop();
    journals.iter().try_for_each(fs::remove_file)?;
    newest.map_or(Ok(()), |newest| cut(&newest, 0))
}

/// The oldest first.
fn journals(database: &Path) -> io::Result<Vec<PathBuf>> {
    let mut numbered = Vec::new();
    for file in fs::read_dir(database)? {
        let path = file?.path();
        numbered.extend(number_of(&path).map(|number| (number, path)));
    }
    numbered.sort();
    Ok(numbered.into_iter().map(|(_, path)| path).collect())
}

/// `None` if the file is no journal.
pub fn number_of(file: &Path) -> Option<u64> {
    file.file_name()?.to_str()?.strip_suffix(".jnl")?.parse().ok()
}

/// A journal is made at its full size, and is zeros from where it has been written on. No memory is
/// spent on those.
pub fn written_part(path: &Path) -> io::Result<Vec<u8>> {
    const CHUNK: usize = 1 << 16;
    let mut file = File::open(path)?;
    let mut bytes = Vec::new();
    let mut zeros = 0;
    let (mut chunk, blank) = (vec![0; CHUNK], vec![0; CHUNK]);
    loop {
        match file.read(&mut chunk)? {
            0 => break,
            length if chunk[..length] == blank[..length] => zeros += length,
            length => {
                bytes.resize(bytes.len() + std::mem::take(&mut zeros), 0);
                bytes.extend(&chunk[..length]);
            }
        }
    }
    bytes.truncate(bytes.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1));
    Ok(bytes)
}

fn cut(path: &Path, length: usize) -> io::Result<()> {
    let file = File::options().write(true).open(path)?;
    file.set_len(length as u64)?;
    file.sync_all()
}

/// Wherever they are: after a broken one, every place is tried.
fn intact_batches(journal: &[u8]) -> Vec<Batch> {
    let mut batches = Vec::new();
    let mut at = 0;
    while at < journal.len() {
        let batch = batch_at(journal, at);
        at = batch.as_ref().map_or(at + 1, |batch| batch.place.end);
        batches.extend(batch);
    }
    batches
}

fn batch_at(journal: &[u8], start: usize) -> Option<Batch> {
    let mut rest = Reader(journal[start..].strip_prefix(&[START])?);
    let items = rest.number(4)?;
    let number = rest.number(8)?;
    let checked = rest.0;
    let mut follows_unsynced = false;
    for _ in 0..items {
        // The tag, the kind of write, the compression and the keyspace.
        rest.bytes(11).filter(|head| head[0] == ITEM)?;
        let key_bytes = rest.number(2)?;
        let _uncompressed = rest.number(4)?;
        let value_bytes = rest.number(4)?;
        follows_unsynced |= rest.bytes(key_bytes as usize)? == AFTER_UNSYNCED;
        rest.bytes(value_bytes as usize)?;
    }
    let checked = &checked[..checked.len() - rest.0.len()];
    let tag = rest.number(1)?;
    let checksum = rest.number(8)?;
    let trailer = rest.bytes(TRAILER.len())?;
    let is_intact = tag == u64::from(END) && trailer == TRAILER && checksum == xxh3_64(checked);
    is_intact.then(|| Batch {
        place: start..journal.len() - rest.0.len(),
        number,
        follows_unsynced,
    })
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn bytes(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    /// Little-endian.
    fn number(&mut self, bytes: usize) -> Option<u64> {
        Some(self.bytes(bytes)?.iter().rev().fold(0, |sum, byte| sum << 8 | u64::from(*byte)))
    }
}
