use std::fs;

use crate::dynamotest;

/// Runs the quick form, and returns one column of its CSV.
fn column(name: &str, heading: &str) -> Vec<f64> {
    let folder = tempfile::tempdir().unwrap();
    let (code, output) =
        dynamotest(&["experiment", name, "--quick", "--out", folder.path().to_str().unwrap()]);
    assert_eq!(code, 0, "{output}");
    assert!(
        fs::read_to_string(folder.path().join(format!("{name}.svg")))
            .unwrap()
            .contains("<polyline")
    );
    let csv = fs::read_to_string(folder.path().join(format!("{name}.csv"))).unwrap();
    let index = csv.lines().next().unwrap().split(',').position(|cell| cell == heading).unwrap();
    csv.lines().skip(1).map(|row| row.split(',').nth(index).unwrap().parse().unwrap()).collect()
}

#[test]
fn without_a_name_they_are_listed() {
    assert_eq!(dynamotest(&["experiment"]).1.lines().count(), 5);
}

#[test]
#[ignore = "slow"]
fn a_ring_has_no_stale_reads_where_the_control_has() {
    assert!(matches!(column("stale-reads", "stale")[..], [0.0, control] if control > 0.0));
}

#[test]
#[ignore = "slow"]
fn only_strict_writes_fail() {
    assert!(matches!(column("write-modes", "errors")[..], [strict, 0.0, 0.0] if strict > 0.0));
}

#[test]
fn overlapping_quorums_are_never_stale() {
    let stale = column("quorums", "stale");
    assert!(
        (0..9).filter(|row| row / 3 + row % 3 + 2 > 3).all(|row| stale[row] == 0.0),
        "{stale:?}"
    );
}

#[test]
fn a_join_moves_about_the_newcomers_share() {
    let moved = column("growth", "moved / newcomer's share");
    assert!(moved[1..].iter().all(|ratio| (1.0..=1.2).contains(ratio)), "{moved:?}");
}

#[test]
fn dotted_clocks_lose_no_write() {
    assert_eq!(column("siblings", "lost")[2..], [0.0, 0.0]);
}
