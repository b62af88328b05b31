//! Writes that are sent twice, on a key that is written so often that it has a window for its ids.

use crate::simulate;

/// The first attempt fails, and leaves its value on a node that then stops. The retry succeeds
/// elsewhere, and is replaced.
#[test]
fn a_replaced_write_stays_away_when_its_first_attempt_returns() {
    for (later_writes, has_a_window) in [(0, false), (7, false), (20, true)] {
        let mut script = "cluster nodes=3 r=2 w=2 mode=ring partitions=1 sync=always
            partition 0; put k twice at 0 id=x; expect error quorum; stop 0; heal
            put k twice at 1 id=x; expect ok"
            .to_owned();
        (0..later_writes).for_each(|turn| script += &format!("\nput k v{turn} at 1 id={turn}"));
        script += "\ndelete k at 1; reboot 0; wait 5s; get k at 0 r=3; expect nothing";
        assert_eq!(simulate(&script).contains("@ids"), has_a_window);
    }
}
