//! The laws that replication relies on, tried on generated clocks and versions.

use std::sync::Arc;

use proptest::{prelude::*, test_runner::RngSeed};

use super::*;

fn clock() -> impl Strategy<Value = VectorClock> {
    // Few ids and small counters, so that equal, ordered and concurrent pairs are all common.
    prop::collection::vec(("[abc]", 0..3u64), 0..4).prop_map(VectorClock::from_iter)
}

fn versions() -> impl Strategy<Value = Versions> {
    let version = (clock(), prop::option::of("[xy]")).prop_map(|(clock, value)| {
        Arc::new(Version { clock, dot: None, value: value.map(Into::into) })
    });
    prop::collection::vec(version, 0..5)
        .prop_map(|list| merged(&Versions::default(), &list.into_iter().collect()))
}

fn merged(a: &Versions, b: &Versions) -> Versions {
    let mut result = a.clone();
    result.merge(b);
    result
}

fn at_most(a: &VectorClock, b: &VectorClock) -> bool {
    a == b || a.less_than(b)
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(2007),
        failure_persistence: None,
        ..ProptestConfig::with_cases(1000)
    })]

    #[test]
    fn two_clocks_stand_in_exactly_one_relation(a in clock(), b in clock()) {
        let relations = [a == b, a.less_than(&b), b.less_than(&a), a.concurrent(&b)];
        prop_assert_eq!(relations.iter().filter(|holds| **holds).count(), 1);
    }

    #[test]
    fn less_than_is_transitive(a in clock(), b in clock(), c in clock()) {
        prop_assert!(!(a.less_than(&b) && b.less_than(&c)) || a.less_than(&c));
    }

    #[test]
    fn combine_is_the_least_upper_bound(a in clock(), b in clock(), bound in clock()) {
        let mut both = a.clone();
        both.combine([&b]);
        prop_assert!(at_most(&a, &both) && at_most(&b, &both));
        prop_assert_eq!(at_most(&a, &bound) && at_most(&b, &bound), at_most(&both, &bound));
    }

    #[test]
    fn the_text_form_keeps_any_id(pairs in prop::collection::vec(("(?s).{1,6}", any::<u64>()), 0..4)) {
        let clock = VectorClock::from_iter(pairs);
        prop_assert!(clock.to_string().bytes().all(|byte| byte.is_ascii_graphic()));
        prop_assert_eq!(clock.to_string().parse(), Ok(clock));
    }

    #[test]
    fn merge_is_commutative(a in versions(), b in versions()) {
        prop_assert_eq!(merged(&a, &b), merged(&b, &a));
    }

    #[test]
    fn merge_is_associative(a in versions(), b in versions(), c in versions()) {
        prop_assert_eq!(merged(&merged(&a, &b), &c), merged(&a, &merged(&b, &c)));
    }

    #[test]
    fn merge_is_idempotent(a in versions(), b in versions()) {
        let once = merged(&a, &b);
        prop_assert_eq!(merged(&once, &b), once);
    }

    #[test]
    fn merge_drops_exactly_the_ancestors(a in versions(), b in versions()) {
        let result = merged(&a, &b);
        for version in a.iter().chain(b.iter()) {
            let has_descendant = result.iter().any(|kept| version.clock.less_than(&kept.clock));
            prop_assert_ne!(result.contains(version), has_descendant);
        }
    }
}
