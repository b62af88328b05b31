//! Gaps save reading, and hide nothing.

use proptest::prelude::*;

use super::*;
use crate::{
    Config, VectorClock,
    causality::{Record, Version},
    storage::{DiskStorage, Index, Storage, disk::engine::Range},
};

/// An engine that is slow to begin a range, and notes those that it is asked for.
#[derive(Default)]
struct Map {
    entries: Mutex<BTreeMap<Place, Vec<u8>>>,
    asked: Arc<Mutex<Vec<Range>>>,
    delay: Duration,
    keeps_marks: bool,
}

impl Engine for Map {
    fn keeps_marks(&self) -> bool {
        self.keeps_marks
    }

    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        Ok(self.entries.lock().get(key).cloned())
    }

    fn range(&self, range: Range) -> Result<Entries> {
        self.asked.lock().push(range.clone());
        std::thread::sleep(self.delay);
        let snapshot = self.entries.lock().clone().into_iter();
        let is_inside =
            move |(place, _): &(Place, _)| std::ops::RangeBounds::contains(&range, place);
        Ok(Box::new(snapshot.filter(is_inside).map(Ok)))
    }

    fn commit(&self, writes: Writes, _: bool) -> Result<()> {
        let mut entries = self.entries.lock();
        for (place, value) in writes {
            entries.remove(&place);
            entries.extend(value.map(|value| (place, value)));
        }
        Ok(())
    }
}

fn places(scan: Scan) -> Vec<Place> {
    scan.map(|entry| entry.unwrap().0).collect()
}

#[tokio::test]
async fn a_stretch_that_was_slow_is_not_read_again_but_for_what_is_written_into_it() {
    let map = Map { delay: SLOW_STEP, keeps_marks: true, ..Map::default() };
    let config = Config::new(1, 1, 1).unwrap().with("data_dir", "unused").unwrap();
    let asked = map.asked.clone();
    let storage = DiskStorage::on(Box::new(map), config.disk.as_ref().unwrap(), false).unwrap();
    let count = async || storage.outlines(&Index::Live, Unbounded).await.unwrap().entries.len();
    assert_eq!((count().await, count().await, asked.lock().len()), (0, 0, 1));

    let version = Version { clock: VectorClock::new(), dot: None, value: Some("v".into()) };
    let write = move |record: &mut Record| record.merge(&version.into(), &[]);
    storage.update("k", Box::new(write)).await.unwrap();
    assert_eq!(count().await, 1);
    assert_eq!(asked.lock()[1..], [(Included(b"lk".into()), Excluded(b"lk\0".into()))]);
}

#[test]
fn an_engine_without_marks_gets_no_gaps() {
    let map = Map { delay: SLOW_STEP, ..Map::default() };
    let gaps = Gaps::of(&map);
    assert!(places(gaps.scan(&map, vec![0]..vec![9])).is_empty());
    assert!(gaps.state.lock().gaps.is_empty());
}

#[test]
fn there_are_never_too_many() {
    let mut state = State::default();
    for number in 0..2 * MOST_GAPS {
        state.add(format!("{number}a").into()..format!("{number}b").into());
        assert!((1..=MOST_GAPS).contains(&state.gaps.len()));
    }
}

/// An engine in which a whole scan comes between the call of a commit and its effect.
struct Overtaken<'a>(&'a Gaps, &'a Map);

impl Engine for Overtaken<'_> {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        self.1.get(key)
    }

    fn range(&self, range: Range) -> Result<Entries> {
        self.1.range(range)
    }

    fn commit(&self, writes: Writes, is_synced: bool) -> Result<()> {
        places(self.0.scan(self, vec![0]..vec![9]));
        self.1.commit(writes, is_synced)
    }
}

fn place() -> impl Strategy<Value = Place> {
    prop::collection::vec(0..4u8, 1..3)
}

proptest! {
    /// Each step writes or removes a key, and may take one more entry from a scan that is open.
    #[test]
    fn no_gap_hides_a_key(
        steps in prop::collection::vec((place(), place(), any::<[bool; 4]>()), 1..60)
    ) {
        let map = Map::default();
        let gaps = Gaps { slow_step: Duration::ZERO, state: Mutex::default() };
        let mut open = gaps.scan(&map, vec![0]..vec![9]);
        for (place, end, [is_written, is_overtaken, goes_on, is_checked]) in steps {
            let engine: &dyn Engine = if is_overtaken { &Overtaken(&gaps, &map) } else { &map };
            let writes = Writes::from([(place.clone(), is_written.then(Vec::new))]);
            gaps.commit(engine, writes, true).unwrap();
            if goes_on && open.next().is_none() {
                open = gaps.scan(&map, place..vec![9]);
            }
            if is_checked {
                let mut stored: Vec<Place> = map.entries.lock().keys().cloned().collect();
                stored.retain(|place| *place < end);
                prop_assert_eq!(places(gaps.scan(&map, vec![0]..end)), stored);
            }
        }
    }
}
