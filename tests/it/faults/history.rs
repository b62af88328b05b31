//! What clients did to one key and saw of it, and whether that keeps the ring's promises.
//!
//! Every put has a value of its own, so a value stands for the put that wrote it. Nothing here
//! knows of clocks, dots or nodes.

use std::{collections::BTreeSet, time::Instant};

#[derive(Debug, Default)]
pub struct History {
    pub reads: Vec<Read>,
    pub writes: Vec<Write>,
}

#[derive(Clone, Debug)]
pub struct Read {
    pub began: Instant,
    pub values: Vec<String>,
}

#[derive(Debug)]
pub struct Write {
    /// `None` for a delete.
    pub value: Option<String>,
    /// The read whose context it was sent with.
    pub over: Option<Read>,
    /// A write that failed may have taken effect or not.
    pub acknowledged: Option<Instant>,
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Violation {
    Twice(String),
    CameBack(String),
    Lost(String),
    NeverWritten(String),
}

impl History {
    /// `last` is what the key holds once the faults have stopped and the nodes agree.
    pub fn violations(&self, last: &[String]) -> BTreeSet<Violation> {
        let mut found = BTreeSet::new();
        let written: BTreeSet<&String> = self.writes.iter().flat_map(|put| &put.value).collect();
        for values in self.reads.iter().map(|read| &read.values[..]).chain([last]) {
            for (index, value) in values.iter().enumerate() {
                if values[..index].contains(value) {
                    found.insert(Violation::Twice(value.clone()));
                }
                if !written.contains(value) {
                    found.insert(Violation::NeverWritten(value.clone()));
                }
            }
        }
        for put in &self.writes {
            let (Some(value), Some(acknowledged)) = (&put.value, put.acknowledged) else {
                continue;
            };
            if last.contains(value) && self.must_be_gone(value, acknowledged) {
                found.insert(Violation::CameBack(value.clone()));
            }
            if !last.contains(value) && self.writes_over(value).next().is_none() {
                found.insert(Violation::Lost(value.clone()));
            }
        }
        found
    }

    /// A read that began before the put was acknowledged may have seen an attempt that was given up.
    fn must_be_gone(&self, value: &String, acknowledged: Instant) -> bool {
        self.writes_over(value)
            .any(|(write, read)| write.acknowledged.is_some() && read.began >= acknowledged)
    }

    /// The writes whose clients had read this value, each with that read.
    fn writes_over(&self, value: &String) -> impl Iterator<Item = (&Write, &Read)> {
        let with_reads = self.writes.iter().filter_map(|write| Some((write, write.over.as_ref()?)));
        with_reads.filter(move |(_, read)| read.values.contains(value))
    }
}

mod tests {
    use std::time::Duration;

    use super::{Violation::*, *};

    fn values(text: &str) -> Vec<String> {
        text.split_whitespace().map(Into::into).collect()
    }

    fn read(text: &str) -> Read {
        Read { began: Instant::now(), values: values(text) }
    }

    fn put(value: &str, over: Option<Read>) -> Write {
        Write { value: Some(value.into()), over, acknowledged: Some(Instant::now()) }
    }

    fn delete(over: Read) -> Write {
        Write { value: None, over: Some(over), acknowledged: Some(Instant::now()) }
    }

    fn failed(write: Write) -> Write {
        Write { acknowledged: None, ..write }
    }

    fn history<const N: usize>(writes: [Write; N]) -> History {
        History { reads: Vec::new(), writes: writes.into() }
    }

    fn check(history: &History, last: &str) -> Vec<Violation> {
        history.violations(&values(last)).into_iter().collect()
    }

    #[test]
    fn a_value_may_not_be_there_twice_in_any_read() {
        let mut history = history([failed(put("a", None))]);
        assert_eq!(check(&history, "a a"), [Twice("a".into())]);
        history.reads.push(read("a a"));
        assert_eq!(check(&history, "a"), [Twice("a".into())]);
    }

    #[test]
    fn what_was_replaced_or_deleted_may_not_come_back() {
        let history = history([put("a", None), put("b", Some(read("a"))), delete(read("b"))]);
        assert_eq!(check(&history, ""), []);
        assert_eq!(check(&history, "a b"), [CameBack("a".into()), CameBack("b".into())]);
    }

    #[test]
    fn a_value_that_nobody_read_may_not_be_lost() {
        let history = history([put("a", None), put("b", None), delete(read("a"))]);
        assert_eq!(check(&history, "b"), []);
        assert_eq!(check(&history, ""), [Lost("b".into())]);
    }

    #[test]
    fn a_value_needs_a_put() {
        assert_eq!(check(&history([]), "a"), [NeverWritten("a".into())]);
    }

    #[test]
    fn a_failed_write_may_take_effect_or_not() {
        let history = history([put("a", None), failed(put("b", Some(read("a"))))]);
        assert_eq!(check(&history, "a"), []);
        assert_eq!(check(&history, "b"), []);
    }

    #[test]
    fn a_delete_may_miss_a_put_that_was_still_under_way() {
        let early = read("a");
        let acknowledged = Some(early.began + Duration::from_secs(1));
        let history = history([Write { acknowledged, ..put("a", None) }, delete(early)]);
        assert_eq!(check(&history, "a"), []);
        assert_eq!(check(&history, ""), []);
    }
}
