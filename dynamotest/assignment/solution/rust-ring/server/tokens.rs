//! Placement by chosen tokens. A token is a place on the circle, and its node comes first for the
//! keys from the token before it up to there.

use std::{
    collections::BTreeMap,
    hash::{DefaultHasher, Hash, Hasher},
};

const TOKENS_OF_A_NODE: usize = 16;

/// Unlike a `HashMap`'s hasher, this one is the same in every process.
pub fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

#[derive(Default)]
pub struct Tokens(BTreeMap<u64, String>);

impl Tokens {
    /// The nodes come one after another, by their numbers. Each cuts its share out of the nodes that
    /// have most, so the tokens of those before it stay where they are.
    pub fn of(ids: impl Iterator<Item = String>) -> Tokens {
        let mut ids: Vec<String> = ids.collect();
        ids.sort_by_key(|id| (id.len(), id.clone()));
        let step = u64::MAX / TOKENS_OF_A_NODE as u64;
        let evenly = (0..TOKENS_OF_A_NODE as u64).map(|number| (number * step, ids[0].clone()));
        let mut tokens = Tokens(evenly.collect());
        for (count, id) in (2..).zip(&ids[1..]) {
            for _ in 0..TOKENS_OF_A_NODE {
                let (start, length) = tokens.longest_range_of_the_fullest();
                tokens.0.insert(start.wrapping_add((step / count).min(length - 1)), id.clone());
            }
        }
        tokens
    }

    fn longest_range_of_the_fullest(&self) -> (u64, u64) {
        let starts = self.0.keys().next_back().into_iter().chain(self.0.keys());
        let mut ranges: BTreeMap<&String, Vec<(u64, u64)>> = BTreeMap::new();
        for (start, (end, id)) in starts.zip(&self.0) {
            ranges.entry(id).or_default().push((*start, end.wrapping_sub(*start)));
        }
        let total =
            |own: &Vec<(u64, u64)>| own.iter().map(|range| u128::from(range.1)).sum::<u128>();
        let fullest = ranges.into_values().max_by_key(total).unwrap_or_default();
        fullest.into_iter().max_by_key(|(start, length)| (*length, hash(start))).unwrap_or_default()
    }

    /// The first `count` nodes that a clockwise walk from this place meets.
    pub fn list(&self, place: u64, count: usize) -> Vec<String> {
        let mut list = Vec::new();
        for (_, id) in self.0.range(place..).chain(self.0.range(..place)) {
            if list.len() == count {
                break;
            } else if !list.contains(id) {
                list.push(id.clone());
            }
        }
        list
    }
}
