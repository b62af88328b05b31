mod common;

use common::clock;

#[test]
fn a_missing_node_counts_as_zero() {
    assert_eq!(clock(&[("a", 0)]), clock(&[]));
    assert!(clock(&[]).less_than(&clock(&[("a", 1)])));
}

#[test]
fn equal_clocks_are_neither_less_nor_concurrent() {
    let same = clock(&[("a", 1)]);
    assert!(!same.less_than(&same) && !same.concurrent(&same));
}

#[test]
fn clocks_that_are_each_ahead_somewhere_are_concurrent() {
    let (left, right) = (clock(&[("a", 2), ("b", 1)]), clock(&[("a", 1), ("b", 2)]));
    assert!(left.concurrent(&right) && !left.less_than(&right));
}

#[test]
fn only_increment_adds() {
    let mut all = clock(&[("a", 2)]);
    all.combine(&[clock(&[("a", 1), ("b", 3)]), clock(&[("c", 1)])]);
    all.increment("c");
    assert_eq!(all, clock(&[("a", 2), ("b", 3), ("c", 2)]));
}
