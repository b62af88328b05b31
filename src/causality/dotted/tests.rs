//! Dots, contexts and marks, on replicas that a test moves versions between by hand.

use std::time::Duration;

use super::*;
use crate::{
    Error, Result,
    causality::{Record, Stamped, Write},
};

const KEY: &str = "k";
const CONTEXT_ENTRIES: usize = 3;

struct Replica {
    actors: Actors,
    record: Record,
    /// It may not while its ring has a node of an older release.
    may_have_a_window: bool,
}

impl Replica {
    fn new(incarnation: u64) -> Replica {
        Replica {
            actors: Actors::new("0", incarnation, CONTEXT_ENTRIES),
            record: Record::default(),
            may_have_a_window: true,
        }
    }

    /// An empty value is a delete.
    fn issue(&self, context: &VectorClock, value: &str, id: Option<WriteId>) -> Result<Stamped> {
        let value = (!value.is_empty()).then(|| value.to_owned().into());
        let write = Write { context: context.clone(), value };
        let mark = id.map(|id| Mark::new(&id, KEY, Some(context), write.value.as_deref()));
        let (issuer, draft) = (self.actors.issuer(KEY), Draft::of(&write, mark));
        let mut issued = issuer.issue(self.record.versions(), draft, Duration::ZERO)?;
        if self.may_have_a_window && (self.record.window().is_some() || issued.has_many_marks()) {
            issued.move_marks_to_window();
        }
        Ok(issued.with_value(write.value))
    }

    fn take(&mut self, versions: &Versions) {
        self.record.merge(versions, &[]);
        self.actors.mark_stored(KEY, versions);
    }

    fn put_as(&mut self, context: &VectorClock, value: &str, id: Option<WriteId>) -> VectorClock {
        let stamped = self.issue(context, value, id).unwrap();
        self.take(&stamped.versions);
        stamped.context
    }

    fn put(&mut self, context: &VectorClock, value: &str) -> VectorClock {
        self.put_as(context, value, None)
    }

    fn read(&self) -> VectorClock {
        self.record.versions().short_context(CONTEXT_ENTRIES)
    }

    fn values(&self) -> Vec<String> {
        let versions = self.record.versions();
        let text = versions.shown().map(|(value, _)| String::from_utf8_lossy(value).into());
        let mut values: Vec<String> = text.collect();
        values.sort();
        values
    }
}

fn blind() -> VectorClock {
    VectorClock::new()
}

#[test]
fn a_puts_context_covers_that_put_and_no_other_value() {
    let mut node = Replica::new(1);
    node.put(&blind(), "milk");
    let eggs = node.put(&blind(), "eggs");
    node.put(&eggs, "");
    assert_eq!(node.values(), ["milk"]);
}

#[test]
fn blind_deletes_leave_one_tombstone() {
    let mut node = Replica::new(1);
    (0..200).for_each(|_| drop(node.put(&blind(), "")));
    assert_eq!(node.record.held().len(), 1);
    let context = node.put(&blind(), "v");
    node.put(&context, "");
    assert!(node.values().is_empty());
    assert_eq!(node.record.versions().context().iter().len(), 1);
}

#[test]
fn a_released_actors_tombstone_is_not_replaced_together_with_its_unseen_value() {
    let released = |counter, value: Option<&'static str>| {
        let dot = Some(Dot { actor: "0.abc".into(), counter });
        Versions::from(Version { clock: blind(), dot, value: value.map(Into::into) })
    };
    let mut node = Replica::new(1);
    node.take(&released(1, Some("old")));
    (2..=200).for_each(|counter| node.take(&released(counter, None)));
    let context = node.put(&blind(), "new");
    node.put(&context, "newer");
    assert_eq!(node.values(), ["newer", "old"]);
    node.put(&"0.abc:200".parse().unwrap(), "last");
    assert_eq!(node.values(), ["last", "newer"]);
}

#[test]
fn a_dot_that_is_on_its_way_is_neither_issued_again_nor_covered() {
    let mut node = Replica::new(1);
    let late = node.issue(&blind(), "late", None).unwrap();
    let context = node.put(&blind(), "a");
    node.put(&context, "b");
    node.take(&late.versions);
    assert_eq!(node.values(), ["b", "late"]);
}

#[test]
fn nor_is_one_that_was_stored_while_the_record_was_being_read() {
    let mut node = Replica::new(1);
    let first = node.issue(&blind(), "a", None).unwrap();
    let (issuer, read_early) = (node.actors.issuer(KEY), node.record.versions());
    node.record.merge(&first.versions, &[]);
    node.actors.mark_stored(KEY, &first.versions);
    let draft = Draft { context: blind(), mark: None, value_bytes: Some(1) };
    let second = issuer.issue(read_early, draft, Duration::ZERO).unwrap();
    assert!(second.context.concurrent(&first.context));
}

#[test]
fn nor_one_that_was_handed_over_or_that_memory_had_no_room_for() {
    for other_keys in [0, 20_000] {
        let mut node = Replica::new(1);
        let first = node.put(&blind(), "a");
        node.actors.forget(KEY, &mut node.record);
        for key in 0..other_keys {
            let draft = Draft { context: blind(), mark: None, value_bytes: None };
            let issuer = node.actors.issuer(&key.to_string());
            issuer.issue(Versions::default(), draft, Duration::ZERO).unwrap();
        }
        assert!(node.put(&blind(), "b").concurrent(&first));
    }
}

#[test]
fn puts_that_come_together_do_not_all_find_room() {
    let node = Replica::new(1);
    (0..100).for_each(|_| drop(node.issue(&blind(), "v", None).unwrap()));
    assert_eq!(node.issue(&blind(), "v", None).unwrap_err(), Error::Overloaded);
}

#[test]
fn a_value_stays_replaced_over_many_starts_while_contexts_stay_short() {
    // An empty node is one that lacks what the write replaces.
    for starts_empty in [false, true] {
        let mut all = Replica::new(0);
        all.put(&blind(), "secret");
        let backup = all.record.versions();
        for incarnation in 1..50 {
            let mut node = Replica::new(incarnation);
            if !starts_empty || incarnation % 2 == 0 {
                node.take(&all.record.versions());
            }
            let context = node.put(&all.read(), &format!("v{incarnation}"));
            all.take(&node.record.versions());
            assert!(context.iter().len().max(all.read().iter().len()) <= CONTEXT_ENTRIES);
            assert!(all.record.held().len() <= 2);
        }
        all.take(&backup);
        assert_eq!(all.values(), ["v49"]);
    }
}

#[test]
fn two_attempts_show_once_and_go_together() {
    let (first_try, retry) = (WriteId::first_try("x"), WriteId::new("x"));
    for (one, other) in [(&retry, &retry), (&first_try, &retry), (&retry, &first_try)] {
        let [mut a, mut b, mut both] = [1, 2, 3].map(Replica::new);
        let context = a.put_as(&blind(), "v", Some(one.clone()));
        b.put_as(&blind(), "v", Some(other.clone()));
        [&a, &b].iter().for_each(|node| both.take(&node.record.versions()));
        assert_eq!(both.values(), ["v"]);

        a.put(&context, "");
        a.take(&b.record.versions());
        assert!(a.values().is_empty());
    }
}

#[test]
fn a_repeat_that_descends_from_its_own_replacement_is_replaced_too() {
    let (mut full, mut empty, id) = (Replica::new(1), Replica::new(2), WriteId::new("x"));
    let first = full.put_as(&blind(), "v", Some(id.clone()));
    let second = full.put(&first, "w");
    // The short context lacks the mark, so this node takes the repeat for a new write.
    empty.put(&second, "");
    empty.put_as(&blind(), "v", Some(id));
    full.take(&empty.record.versions());
    assert!(full.values().is_empty());
}

#[test]
fn a_key_remembers_its_last_ids_and_no_more() {
    type Id = fn(String) -> WriteId;
    let kinds = [(WriteId::new as Id, 1000), (WriteId::first_try as Id, 32)];
    for ((id, kept), has_window) in kinds.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let mut node = Replica { may_have_a_window: has_window, ..Replica::new(1) };
        let versions = 1 + usize::from(has_window);
        let mut context = node.put_as(&blind(), "first", Some(id("first".into())));
        let shows_after_a_repeat = |node: &Replica| {
            let repeat = node.issue(&blind(), "first", Some(WriteId::new("first"))).unwrap();
            repeat.versions.shown().any(|(value, _)| value == "first")
        };
        for later in 0..kept {
            context = node.put_as(&context, "v", Some(id(later.to_string())));
        }
        assert!(!shows_after_a_repeat(&node));
        assert_eq!((node.record.held().len(), context.iter().len()), (versions, 2));
        node.put_as(&context, "v", Some(id("one more".into())));
        assert_eq!(node.record.held().len(), versions);
        assert!(shows_after_a_repeat(&node));
    }
}

/// Returns the last context, and all that was sent.
fn put_with_ids(node: &mut Replica, count: usize) -> (VectorClock, Vec<Versions>) {
    let mut context = blind();
    let mut sent = Vec::new();
    for number in 0..count {
        let stamped = node.issue(&context, "v", Some(WriteId::new(number.to_string()))).unwrap();
        node.take(&stamped.versions);
        context = stamped.context;
        sent.push(stamped.versions);
    }
    (context, sent)
}

#[test]
fn a_put_sends_no_more_for_all_the_ids_before_it() {
    let (_, sent) = put_with_ids(&mut Replica::new(1), 1100);
    let mut plain = Replica::new(1);
    let context = plain.put(&blind(), "v");
    let without_ids = crate::encoding::size(&plain.issue(&context, "v", None).unwrap().versions);
    let with_ids = crate::encoding::size(&sent[1099]);
    println!("{without_ids} bytes without ids, and {with_ids} with them");
    assert!(with_ids <= 4 * without_ids);
}

/// The manual names this corner.
#[test]
fn a_first_attempt_that_returns_is_known_only_among_the_last_thousand_writes() {
    for (later_writes, is_back) in [(999, false), (1000, true)] {
        let [mut away, mut node] = [1, 2].map(Replica::new);
        away.put_as(&blind(), "twice", Some(WriteId::new("x")));
        let mut context = node.put_as(&blind(), "twice", Some(WriteId::new("x")));
        for turn in 0..later_writes {
            context = node.put_as(&context, "v", Some(WriteId::new(turn.to_string())));
        }
        node.put(&context, "");
        node.take(&away.record.versions());
        assert_eq!(node.values() == ["twice"], is_back);
    }
}

#[test]
fn siblings_share_the_ids_that_an_older_release_had_in_a_clock() {
    let mut node = Replica { may_have_a_window: false, ..Replica::new(1) };
    let (context, _) = put_with_ids(&mut node, 1100);
    node.may_have_a_window = true;
    let put = |number| node.issue(&context, "w", Some(WriteId::new(format!("sibling {number}"))));
    let together: Vec<Stamped> = (0..20).map(|number| put(number).unwrap()).collect();
    together.iter().for_each(|stamped| node.take(&stamped.versions));
    let versions = node.record.versions();
    let entries = versions.iter().flat_map(|version| version.clock.iter());
    let marks = entries.filter(|(entry, _)| entry.starts_with("id=")).count();
    assert_eq!((node.values().len(), marks), (20, 1000 + 20));
}

#[test]
fn a_replica_that_has_missed_puts_forgets_no_id_that_it_had_and_is_repaired() {
    let mut full = Replica::new(1);
    let (_, sent) = put_with_ids(&mut full, 30);
    let mut gaps = Replica::new(2);
    sent.iter().rev().step_by(3).for_each(|versions| gaps.take(versions));
    assert_eq!(gaps.values(), ["v"]);
    let known = gaps.record.versions().context();
    for versions in sent.iter().rev().step_by(3) {
        assert!(versions.writes().all(|version| version.mark().unwrap().is_in(&known)));
    }
    gaps.take(&full.record.versions());
    assert_eq!(gaps.record, full.record);
}

#[test]
fn a_put_that_grows_a_key_past_its_bound_is_refused_and_one_that_shrinks_it_is_taken() {
    let large = "x".repeat(4 << 20);
    let mut node = Replica::new(1);
    let tiny: Vec<VectorClock> = (0..10).map(|_| node.put(&blind(), "v")).collect();
    let grown: Vec<VectorClock> = tiny[..3].iter().map(|it| node.put(it, &large)).collect();
    assert!(matches!(node.issue(&tiny[3], &large, None), Err(Error::TooLarge(_))));

    // Copies are always taken, and so can make the key too large.
    let mut other = Replica::new(2);
    (0..3).for_each(|_| drop(other.put(&blind(), &large)));
    node.take(&other.record.versions());
    assert!(matches!(node.issue(&tiny[3], "vv", None), Err(Error::TooLarge(_))));
    node.put(&grown[0], &large[1..]);
    node.put(&tiny[3], "w");
    node.put(&tiny[4], "");
}
