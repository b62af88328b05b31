use mydynamo::VectorClock;

use crate::clock;

#[test]
fn a_missing_node_counts_as_zero() {
    assert_eq!(clock("a:0"), VectorClock::new());
    assert_eq!(clock("a:0,b:1"), clock("b:1"));
    assert!(VectorClock::new().less_than(&clock("a:1")));
}

#[test]
fn less_than_needs_a_difference_and_no_counter_above() {
    assert!(clock("a:1,b:2").less_than(&clock("a:1,b:10")));
    assert!(!clock("a:1").less_than(&clock("a:1")));
    assert!(!clock("a:1,c:1").less_than(&clock("a:5,b:5")));
}

#[test]
fn concurrent_clocks_are_each_ahead_somewhere() {
    assert!(clock("a:2,b:1").concurrent(&clock("a:1,b:2")));
    assert!(clock("a:1").concurrent(&clock("b:1")));
    assert!(!clock("a:1").concurrent(&clock("a:1")));
    assert!(!clock("a:1").concurrent(&clock("a:2")));
}

#[test]
fn increment_adds_one_and_never_wraps() {
    let mut counted = clock(&format!("a:1,z:{}", u64::MAX));
    ["a", "b", "z"].iter().for_each(|id| counted.increment(id));
    assert_eq!(counted, clock(&format!("a:2,b:1,z:{}", u64::MAX)));
}

#[test]
fn combine_takes_the_maximum_and_increments_nothing() {
    let mut all = clock("a:3,b:1");
    all.combine([&clock("a:1,b:2"), &clock("c:4")]);
    assert_eq!(all.to_string(), "a:3,b:2,c:4");
}

#[test]
fn malformed_text_is_refused() {
    for text in ["a", "a:", ":1", "a:-1", "a:1,", "a:1;b:x", "a:18446744073709551616"] {
        assert!(text.parse::<VectorClock>().is_err(), "{text}");
    }
}
