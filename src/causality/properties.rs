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

/// Up to six dotted writes, each with any part of its past pruned away.
fn pruned_history() -> impl Strategy<Value = Vec<Arc<Version>>> {
    let dot = |index: usize| Dot { actor: index.to_string().into(), counter: index as u64 + 1 };
    prop::collection::vec(any::<[bool; 6]>(), 1..=6).prop_map(move |writes| {
        let version = |(index, covers): (usize, [bool; 6])| {
            let seen = (0..index).filter(|past| covers[*past]).map(dot);
            let clock = seen.map(|dot| (dot.actor, dot.counter)).collect();
            Arc::new(Version { clock, dot: Some(dot(index)), value: Some("v".into()) })
        };
        writes.into_iter().enumerate().map(version).collect()
    })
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

    /// However little of its past each clock has, and in whatever order the versions meet.
    #[test]
    fn a_dotted_value_stays_exactly_if_no_version_ever_replaced_it(
        history in pruned_history(),
        picks in any::<[[bool; 6]; 3]>(),
    ) {
        let picked = picks.map(|picked| {
            let some = history.iter().zip(picked).filter(|(_, is_picked)| *is_picked);
            some.map(|(version, _)| version.clone()).collect::<Versions>()
        });
        let [a, b, c] = picked.each_ref().map(|some| merged(&Versions::default(), some));
        let result = merged(&merged(&a, &b), &c);
        prop_assert_eq!(&result, &merged(&a, &merged(&c, &b)));
        let all = || picked.iter().flat_map(|some| some.iter());
        for version in all() {
            prop_assert_ne!(result.contains(version), all().any(|other| other.replaces(version)));
        }
    }
}

#[test]
fn dotted_versions_are_acknowledged_only_all_together() {
    let [a, b] = ["a", "b"].map(|actor| {
        let dot = Some(Dot { actor: actor.into(), counter: 1 });
        Versions::from(Version { clock: VectorClock::new(), dot, value: None })
    });
    let (both, peer) = (merged(&a, &b), [NodeId::from("1")]);
    let mut record = Record::default();
    record.merge(&both, &peer);
    record.acknowledge(&peer[0], &a);
    record.acknowledge(&peer[0], &b);
    assert_eq!(record.pending_nodes()[..], peer);
    record.acknowledge(&peer[0], &both);
    assert!(record.pending_nodes().is_empty());
}

#[test]
fn a_merge_ends_when_forged_versions_replace_each_other_in_a_circle() {
    let circle = [(1, Some(2)), (3, Some(1)), (2, None)].map(|(seen, counter)| {
        let dot = counter.map(|counter| Dot { actor: "a".into(), counter });
        Arc::new(Version { clock: VectorClock::from_iter([("a", seen)]), dot, value: None })
    });
    assert!((0..3).all(|index| circle[index].replaces(&circle[(index + 1) % 3])));
    // The first lacks the clock of the second, so only the third goes.
    let result = merged(&Versions::default(), &circle.iter().cloned().collect());
    assert_eq!(result[..], circle[..2]);
}
