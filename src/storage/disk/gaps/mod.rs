//! Stretches of an engine's keys that are known to be empty, so that a scan can jump over them.
//!
//! An LSM tree keeps a mark for each removed key until it is compacted, and a scan steps over these one
//! by one. An engine does not say how many it has met, so a slow step stands for many. Remembering
//! too much does no harm, since a gap is empty whatever made the step slow.

use std::{
    collections::BTreeMap,
    ops::Bound::{Excluded, Included, Unbounded},
    sync::{Arc, Weak},
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use super::engine::{Engine, Entries, Writes};
use crate::Result;

/// About 500 marks.
const SLOW_STEP: Duration = Duration::from_micros(200);
const MOST_GAPS: usize = 256;

type Place = Vec<u8>;
/// From the start, and up to but without the end.
pub type Stretch = std::ops::Range<Place>;
/// The places that each commit has filled since a scan began.
type Filled = Mutex<Vec<Arc<[Place]>>>;

pub struct Gaps {
    slow_step: Duration,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Each gap's start and end. No two touch.
    gaps: BTreeMap<Place, Place>,
    scans: Vec<Weak<Filled>>,
}

impl Gaps {
    /// Only an engine with marks needs gaps. In redb, which does not check the keys that it reads, one
    /// damaged key would make a false one.
    pub fn of(engine: &dyn Engine) -> Gaps {
        let slow_step = if engine.keeps_marks() { SLOW_STEP } else { Duration::MAX };
        Gaps { slow_step, state: Mutex::default() }
    }

    /// Every commit must come through here, or a gap would hide what it has written.
    pub fn commit(&self, engine: &dyn Engine, writes: Writes, is_synced: bool) -> Result<()> {
        let filled = writes.iter().filter(|(_, value)| value.is_some());
        let filled: Arc<[Place]> = filled.map(|(place, _)| place.clone()).collect();
        // First, so that a scan either sees these places, or is told of them.
        let outcome = engine.commit(writes, is_synced);
        let mut state = self.state.lock();
        filled.iter().for_each(|place| state.split_at(place));
        state
            .scans
            .retain(|scan| scan.upgrade().map(|scan| scan.lock().push(filled.clone())).is_some());
        outcome
    }

    /// Sees every commit that has returned.
    pub fn scan<'a>(&'a self, engine: &'a dyn Engine, rest: Stretch) -> Scan<'a> {
        let (filled, mut state) = (Arc::default(), self.state.lock());
        state.scans.retain(|scan| scan.strong_count() > 0);
        state.scans.push(Arc::downgrade(&filled));
        Scan { gaps: self, engine, rest, part: None, filled }
    }
}

impl State {
    fn gap_around(&self, place: &Place) -> Option<(&Place, &Place)> {
        self.gaps.range::<Place, _>(..=place).next_back().filter(|(_, end)| place < *end)
    }

    /// The first part of a stretch in which there is no gap.
    fn first_part(&self, of: &Stretch) -> Stretch {
        let start = self.gap_around(&of.start).map_or(&of.start, |(_, end)| end);
        let next_gap = self.gaps.range::<Place, _>((Excluded(start), Unbounded)).next();
        start.clone()..next_gap.map_or(&of.end, |(start, _)| start.min(&of.end)).clone()
    }

    fn split_at(&mut self, place: &Place) {
        if let Some((start, end)) = self.gap_around(place) {
            let (start, end) = (start.clone(), end.clone());
            self.gaps.remove(&start);
            self.add(start..place.clone());
            self.add(just_after(place)..end);
        }
    }

    /// Joins it with the gaps that it touches.
    fn add(&mut self, mut new: Stretch) {
        if new.is_empty() {
            return;
        }
        // Those that still matter are soon found again.
        if self.gaps.len() >= MOST_GAPS {
            self.gaps.clear();
        }
        let first = new.start.clone();
        for (start, end) in self.gaps.extract_if(..=new.end.clone(), |_, end| *end >= first) {
            new = new.start.min(start)..new.end.max(end);
        }
        self.gaps.insert(new.start, new.end);
    }
}

pub fn just_after(place: &[u8]) -> Place {
    [place, &[0]].concat()
}

pub struct Scan<'a> {
    gaps: &'a Gaps,
    engine: &'a dyn Engine,
    rest: Stretch,
    /// The entries up to the next gap, and where that begins.
    part: Option<(Entries, Place)>,
    filled: Arc<Filled>,
}

impl Scan<'_> {
    fn next_entry(&mut self) -> Result<Option<(Place, Vec<u8>)>> {
        loop {
            let began = Instant::now();
            let (entries, end) = match &mut self.part {
                Some(part) => part,
                None => {
                    let Stretch { start, end } = self.gaps.state.lock().first_part(&self.rest);
                    if start >= end {
                        return Ok(None);
                    }
                    self.rest.start.clone_from(&start);
                    self.part
                        .insert((self.engine.range((Included(start), Excluded(end.clone())))?, end))
                }
            };
            let (entry, end) = (entries.next().transpose()?, end.clone());
            self.remember_if_slow(entry.as_ref().map_or(&end, |(place, _)| place), began.elapsed());
            match entry {
                Some(entry) => {
                    self.rest.start = just_after(&entry.0);
                    return Ok(Some(entry));
                }
                None => (self.rest.start, self.part) = (end, None),
            }
        }
    }

    fn remember_if_slow(&self, reached: &Place, took: Duration) {
        if took >= self.gaps.slow_step {
            let mut state = self.gaps.state.lock();
            state.add(self.rest.start.clone()..reached.clone());
            // The scan may not have seen these.
            for filled in self.filled.lock().iter() {
                filled.iter().for_each(|place| state.split_at(place));
            }
        }
    }
}

impl Iterator for Scan<'_> {
    type Item = Result<(Place, Vec<u8>)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_entry().transpose()
    }
}

#[cfg(test)]
mod tests;
