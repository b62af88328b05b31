use dynamo::clock::VectorClock;

/// `clock("a:2 b:1")` is `{a:2,b:1}`.
fn clock(text: &str) -> VectorClock {
    let pairs = text.split_whitespace().map(|pair| pair.split_once(':').unwrap());
    VectorClock { counters: pairs.map(|(id, n)| (id.into(), n.parse().unwrap())).collect() }
}

/// The reverse, without zeros. With it, no test of another method depends on your `==`.
fn text(clock: &VectorClock) -> String {
    let counters = clock.counters.iter().filter(|(_, counter)| **counter > 0);
    counters.map(|(id, counter)| format!("{id}:{counter}")).collect::<Vec<_>>().join(" ")
}

#[derive(Clone, Copy, PartialEq)]
enum Order {
    Equal,
    Less,
    Greater,
    Concurrent,
}

/// Pairs of clocks, each both ways round. A missing node counts as 0.
fn pairs() -> Vec<(&'static str, Order, &'static str)> {
    use Order::*;
    let pairs = [
        ("", Equal, ""),
        ("a:1 b:2", Equal, "a:1 b:2"),
        ("a:0", Equal, ""),
        ("a:1 b:0", Equal, "a:1 c:0"),
        ("", Less, "a:1"),
        ("a:1", Less, "a:2"),
        ("a:9", Less, "a:10"),
        ("a:1", Less, "a:1 b:1"),
        ("b:1", Less, "a:1 b:1"),
        ("a:1 b:1", Less, "a:1 b:2"),
        ("a:1 b:0 c:0", Less, "a:2"),
        ("a:1", Concurrent, "b:1"),
        ("a:1 b:1", Concurrent, "a:2"),
        ("a:1 b:1", Concurrent, "a:5 c:5"),
        ("a:2 b:1", Concurrent, "a:1 b:2"),
        ("a:9 b:2", Concurrent, "a:10 b:1"),
    ];
    let both_ways = |(left, order, right)| {
        [(left, order, right), (right, if order == Less { Greater } else { order }, left)]
    };
    pairs.into_iter().flat_map(both_ways).collect()
}

#[test]
fn clocks_are_equal_if_every_counter_is() {
    for (left, order, right) in pairs() {
        let (answer, expected) = (clock(left) == clock(right), order == Order::Equal);
        assert!(answer == expected, "{{{left}}} == {{{right}}} must be {expected}");
    }
}

#[test]
fn a_clock_is_less_if_it_is_behind_somewhere_and_ahead_nowhere() {
    for (left, order, right) in pairs() {
        let (answer, expected) = (clock(left).less_than(&clock(right)), order == Order::Less);
        assert!(answer == expected, "{{{left}}}.less_than({{{right}}}) must be {expected}");
    }
}

#[test]
fn clocks_are_concurrent_if_each_is_ahead_somewhere() {
    for (left, order, right) in pairs() {
        let answer = clock(left).concurrent(&clock(right));
        let expected = order == Order::Concurrent;
        assert!(answer == expected, "{{{left}}}.concurrent({{{right}}}) must be {expected}");
    }
}

#[test]
fn increment_adds_one_to_one_counter() {
    for (before, id, after) in [
        ("", "a", "a:1"),
        ("a:0", "a", "a:1"),
        ("a:9", "a", "a:10"),
        ("a:5", "b", "a:5 b:1"),
        ("a:5 b:1 c:2", "b", "a:5 b:2 c:2"),
    ] {
        let mut counted = clock(before);
        counted.increment(id);
        assert_eq!(text(&counted), after, "{{{before}}}.increment({id:?})");
    }
}

#[test]
fn combine_takes_the_highest_of_each_counter() {
    for (own, others, all) in [
        ("a:1", vec![], "a:1"),
        ("a:1", vec!["a:1"], "a:1"),
        ("a:1", vec!["b:1"], "a:1 b:1"),
        ("a:2 b:0", vec!["a:0 b:3"], "a:2 b:3"),
        ("a:9 b:10", vec!["a:10 b:9"], "a:10 b:10"),
        ("", vec!["a:3 b:1", "a:1 b:3 c:1", "b:2 c:3"], "a:3 b:3 c:3"),
    ] {
        let mut combined = clock(own);
        combined.combine(&others.iter().map(|other| clock(other)).collect::<Vec<_>>());
        assert_eq!(text(&combined), all, "{{{own}}}.combine({others:?})");
    }
}
