//! Reading the leaves of a redb file without its tree.
//!
//! After a kill, redb does not open a file in which even one value is damaged. Its leaves can still
//! be found by looking at every page. That also finds old leaves that are no longer in use, and
//! bytes that only look like one, so the caller must check each entry, and expect a key twice.

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom},
    path::Path,
};

use crate::limits::MIB;

const PAGE: u64 = 4096;
const LEAF: u8 = 1;
/// Far more than a key's siblings may have.
const LONGEST_LEAF: usize = 256 * MIB;

type Entry = (Vec<u8>, Vec<u8>);

pub fn entries_of_all_leaves(path: &Path) -> io::Result<impl Iterator<Item = Entry> + use<>> {
    let mut file = File::open(path)?;
    let starts = (0..file.metadata()?.len()).step_by(PAGE as usize);
    Ok(starts.filter_map(move |start| leaf_at(&mut file, start)).flatten())
}

/// A leaf has its number of entries, where each key ends, where each value ends, and then those.
fn leaf_at(file: &mut File, start: u64) -> Option<Vec<Entry>> {
    file.seek(SeekFrom::Start(start)).ok()?;
    let mut leaf = Vec::new();
    let mut read_up_to = |leaf: &mut Vec<u8>, end: usize| {
        file.take(end.checked_sub(leaf.len())? as u64).read_to_end(leaf).ok()?;
        (leaf.len() == end).then_some(())
    };
    read_up_to(&mut leaf, 4)?;
    let [LEAF, _, low, high] = leaf[..] else { return None };
    let count = usize::from(u16::from_le_bytes([low, high]));
    read_up_to(&mut leaf, 4 + 8 * count)?;
    let mut edges = vec![leaf.len()];
    edges.extend(leaf[4..].as_chunks().0.iter().map(|end| u32::from_le_bytes(*end) as usize));
    if !edges.is_sorted() || edges[2 * count] > LONGEST_LEAF {
        return None;
    }
    read_up_to(&mut leaf, edges[2 * count])?;
    let part = |index: usize| leaf[edges[index]..edges[index + 1]].to_vec();
    Some((0..count).map(|index| (part(index), part(count + index))).collect())
}
