//! The pure parts of ring mode: who the members are, who owns which keys, and what differs.

mod deal;
mod digest;
pub mod heartbeats;
pub mod merkle;
pub mod moves;
pub mod provenance;
pub mod roster;
pub mod table;
pub mod zoning;

use std::ops::RangeInclusive;

/// One of the Q equal ranges of the hash space.
pub type Partition = u16;

/// Where a key lies on the ring. Stored data depends on this, so it never changes.
pub fn position(key: &str) -> u64 {
    xxhash_rust::xxh3::xxh3_64(key.as_bytes())
}

/// Which of `slices` equal ranges a position is in.
pub fn slice_of(position: u64, slices: usize) -> usize {
    ((u128::from(position) * slices as u128) >> 64) as usize
}

/// The positions of slice number `index`.
pub fn slice_range(index: usize, slices: usize) -> RangeInclusive<u64> {
    let start = |index: usize| ((index as u128) << 64).div_ceil(slices as u128);
    start(index) as u64..=(start(index + 1) - 1) as u64
}

#[test]
fn the_hash_is_stable_and_slices_tile_the_ring() {
    assert_eq!(position(""), 0x2d06_8005_38d3_94c2);
    for (index, slices) in [(0, 1), (0, 7), (3, 7), (6, 7), (1023, 1024)] {
        let (start, end) = slice_range(index, slices).into_inner();
        assert_eq!([start, end].map(|position| slice_of(position, slices)), [index; 2]);
        assert_eq!(slice_of(end.wrapping_add(1), slices), (index + 1) % slices);
    }
}
