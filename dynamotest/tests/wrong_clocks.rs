//! The starter's clock tests must pass the solution, and catch every clock that is plausibly wrong.
//!
//! They are compiled here against a clock that is the solution's, but for one mistake at a time.

// The name by which the starter's tests know their crate.
extern crate self as dynamo;

#[path = "../assignment/solution/rust/clock.rs"]
#[allow(dead_code)]
mod solution;

/// These also run as tests of their own, with no mistake.
mod stage1 {
    include!("../assignment/starter/rust/tests/stage1_clock.rs");

    pub const TESTS: [fn(); 5] = [
        clocks_are_equal_if_every_counter_is,
        a_clock_is_less_if_it_is_behind_somewhere_and_ahead_nowhere,
        clocks_are_concurrent_if_each_is_ahead_somewhere,
        increment_adds_one_to_one_counter,
        combine_takes_the_highest_of_each_counter,
    ];
}

use std::{cell::Cell, collections::BTreeMap, panic::catch_unwind};

use Mistake::*;
use solution::VectorClock as Clock;

/// The method that is wrong, and what it does instead.
#[derive(Clone, Copy)]
enum Mistake {
    LessThan(fn(&Clock, &Clock) -> bool),
    Concurrent(fn(&Clock, &Clock) -> bool),
    Equal(fn(&Clock, &Clock) -> bool),
    Increment(fn(&mut Clock, &str)),
    Combine(fn(&mut Clock, &[Clock])),
}

thread_local! {
    static MISTAKE: Cell<Option<Mistake>> = const { Cell::new(None) };
}

mod clock {
    use super::*;

    #[derive(Clone, Debug)]
    pub struct VectorClock {
        pub counters: BTreeMap<String, u64>,
    }

    impl VectorClock {
        fn plain(&self) -> Clock {
            Clock { counters: self.counters.clone() }
        }

        pub fn less_than(&self, other: &Self) -> bool {
            let method = if let Some(LessThan(f)) = MISTAKE.get() { f } else { Clock::less_than };
            method(&self.plain(), &other.plain())
        }

        pub fn concurrent(&self, other: &Self) -> bool {
            let method =
                if let Some(Concurrent(f)) = MISTAKE.get() { f } else { Clock::concurrent };
            method(&self.plain(), &other.plain())
        }

        pub fn increment(&mut self, id: &str) {
            let method = if let Some(Increment(f)) = MISTAKE.get() { f } else { Clock::increment };
            let mut clock = self.plain();
            method(&mut clock, id);
            self.counters = clock.counters;
        }

        pub fn combine(&mut self, clocks: &[Self]) {
            let method = if let Some(Combine(f)) = MISTAKE.get() { f } else { Clock::combine };
            let mut clock = self.plain();
            method(&mut clock, &clocks.iter().map(Self::plain).collect::<Vec<_>>());
            self.counters = clock.counters;
        }
    }

    impl PartialEq for VectorClock {
        fn eq(&self, other: &Self) -> bool {
            let method = if let Some(Equal(f)) = MISTAKE.get() { f } else { Clock::eq };
            method(&self.plain(), &other.plain())
        }
    }
}

/// `clock` without the ids that `other` lacks.
fn shared(clock: &Clock, other: &Clock) -> Clock {
    let mut clock = clock.clone();
    clock.counters.retain(|id, _| other.counters.contains_key(id));
    clock
}

/// Both counters of each id that either clock has.
fn pairs<'a>(a: &'a Clock, b: &'a Clock) -> impl Iterator<Item = (u64, u64)> {
    let counter = |clock: &Clock, id| clock.counters.get(id).copied().unwrap_or(0);
    a.counters.keys().chain(b.counters.keys()).map(move |id| (counter(a, id), counter(b, id)))
}

fn less_as_text(a: &Clock, b: &Clock) -> bool {
    a != b && pairs(a, b).all(|(a, b)| a.to_string() <= b.to_string())
}

fn sum(clock: &Clock) -> u64 {
    clock.counters.values().sum()
}

/// Combines by `choose`, which gets the counter so far and the next one.
fn combine_by(own: &mut Clock, clocks: &[Clock], choose: fn(u64, u64) -> u64) {
    for (id, next) in clocks.iter().flat_map(|clock| clock.counters.clone()) {
        own.counters.entry(id).and_modify(|own| *own = choose(*own, next)).or_insert(next);
    }
}

#[rustfmt::skip]
const MISTAKES: &[(&str, Mistake)] = &[
    ("less_than skips ids that the other lacks", LessThan(|a, b| shared(a, b).less_than(b))),
    ("less_than skips ids that it lacks", LessThan(|a, b| a.less_than(&shared(b, a)))),
    ("less_than needs its zeros in the other", LessThan(|a, b| a.less_than(b) && shared(a, b).counters == a.counters)),
    ("less_than needs no more ids", LessThan(|a, b| a.less_than(b) && a.counters.len() <= b.counters.len())),
    ("less_than takes a zero for a difference", LessThan(|a, b| a.less_than(b) || a == b && a.counters != b.counters)),
    ("less_than holds of equals", LessThan(|a, b| a.less_than(b) || a == b)),
    ("less_than needs all counters below", LessThan(|a, b| a != b && pairs(a, b).all(|(a, b)| a < b))),
    ("less_than needs one counter below", LessThan(|a, b| pairs(a, b).any(|(a, b)| a < b))),
    ("less_than compares sums", LessThan(|a, b| sum(a) < sum(b))),
    ("less_than compares the maps", LessThan(|a, b| a.counters < b.counters)),
    ("less_than compares text", LessThan(less_as_text)),
    ("concurrent holds of equals", Concurrent(|a, b| !a.less_than(b) && !b.less_than(a))),
    ("concurrent takes a zero for a difference", Concurrent(|a, b| a.concurrent(b) || a == b && a.counters != b.counters)),
    ("concurrent holds of a descendant", Concurrent(|a, b| a != b && !a.less_than(b))),
    ("concurrent holds of an ancestor", Concurrent(|a, b| a != b && !b.less_than(a))),
    ("concurrent skips ids that the other lacks", Concurrent(|a, b| shared(a, b).concurrent(b))),
    ("concurrent skips ids that it lacks", Concurrent(|a, b| a.concurrent(&shared(b, a)))),
    ("concurrent compares text", Concurrent(|a, b| a != b && !less_as_text(a, b) && !less_as_text(b, a))),
    ("eq is derived", Equal(|a, b| a.counters == b.counters)),
    ("eq skips ids that the other lacks", Equal(|a, b| shared(a, b) == *b)),
    ("eq skips ids that it lacks", Equal(|a, b| *a == shared(b, a))),
    ("eq needs the other's zeros", Equal(|a, b| a == b && shared(b, a).counters == b.counters)),
    ("eq compares sums", Equal(|a, b| sum(a) == sum(b))),
    ("eq holds of concurrent clocks", Equal(|a, b| !a.less_than(b) && !b.less_than(a))),
    ("increment skips a new id", Increment(|a, id| if a.counters.contains_key(id) { a.increment(id) })),
    ("increment starts at 0", Increment(|a, id| { a.counters.entry(id.into()).and_modify(|n| *n += 1).or_insert(0); })),
    ("increment sets to 1", Increment(|a, id| { a.counters.insert(id.into(), 1); })),
    ("increment passes the highest", Increment(|a, id| { a.counters.insert(id.into(), a.counters.values().max().unwrap_or(&0) + 1); })),
    ("increment drops other ids", Increment(|a, id| { a.increment(id); a.counters.retain(|other, _| other == id) })),
    ("combine ignores itself", Combine(|a, all| { a.counters.clear(); a.combine(all) })),
    ("combine of no clocks empties it", Combine(|a, all| if all.is_empty() { a.counters.clear() } else { a.combine(all) })),
    ("combine takes only the first", Combine(|a, all| a.combine(&all[..all.len().min(1)]))),
    ("combine takes only the last", Combine(|a, all| a.combine(&all[all.len().saturating_sub(1)..]))),
    ("combine takes only two", Combine(|a, all| a.combine(&all[..all.len().min(2)]))),
    ("combine skips ids that it lacks", Combine(|a, all| all.iter().for_each(|b| a.combine(&[shared(b, a)])))),
    ("combine drops ids that another lacks", Combine(|a, all| all.iter().for_each(|b| { *a = shared(a, b); a.combine(std::slice::from_ref(b)) }))),
    ("combine keeps the first counter", Combine(|a, all| combine_by(a, all, |own, _| own))),
    ("combine keeps the last counter", Combine(|a, all| combine_by(a, all, |_, next| next))),
    ("combine adds", Combine(|a, all| combine_by(a, all, |own, next| own + next))),
    ("combine increments", Combine(|a, all| combine_by(a, all, |own, next| own.max(next) + 1))),
    ("combine compares text", Combine(|a, all| combine_by(a, all, |own, next| std::cmp::max_by_key(own, next, u64::to_string)))),
];

#[test]
fn every_wrong_clock_is_caught() {
    let passes = |mistake: Mistake| {
        MISTAKE.set(Some(mistake));
        let passes = stage1::TESTS.iter().all(|test| catch_unwind(test).is_ok());
        MISTAKE.set(None);
        passes
    };
    let missed: Vec<&str> =
        MISTAKES.iter().filter(|(_, mistake)| passes(*mistake)).map(|(name, _)| *name).collect();
    assert!(missed.is_empty(), "the starter's tests miss these: {missed:#?}");
}
