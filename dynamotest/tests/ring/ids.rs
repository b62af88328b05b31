//! Writes that are sent twice, on a key that is written so often that it forgets their ids.

use dynamotest::internal;

/// The first attempt fails, and leaves its value on a node that then stops. The retry succeeds
/// elsewhere, and is replaced. Returns the rule that the simulator finds broken, if any.
fn first_attempt_returns_after(later_writes: usize) -> Option<String> {
    let mut script = "cluster nodes=3 r=2 w=2 mode=ring partitions=1 sync=always
        partition 0; put k twice at 0 id=x; expect error quorum; stop 0; heal
        put k twice at 1 id=x; expect ok"
        .to_owned();
    (0..later_writes).for_each(|turn| script += &format!("\nput k v{turn} at 1 id={turn}"));
    script += "\ndelete k at 1; reboot 0";
    let outcome = internal::simulate(&script.parse().unwrap(), false).unwrap();
    outcome.objection.map(|objection| objection.to_string())
}

#[test]
fn a_replaced_write_stays_away_when_its_first_attempt_returns() {
    for later_writes in [0, 8, 20] {
        assert_eq!(first_attempt_returns_after(later_writes), None);
    }
}

/// The manual names this corner. The simulator has no excuse for it, since no seed gets that far.
#[test]
#[ignore = "slow"]
fn but_only_while_it_is_among_the_last_thousand() {
    assert_eq!(first_attempt_returns_after(999), None);
    let objection = first_attempt_returns_after(1000).unwrap();
    assert!(objection.contains("twice"), "{objection}");
}
