//! `dynamotest run` on files and folders of scenarios.

use crate::{assert_has, assert_lacks, dynamotest_in, node_without_copies, write};

const SCENARIOS: &str = "rule copies\n## copied\ncluster nodes=2 w=2\nput k v at 0\nget k at 1; expect v\n\
    ## starts empty\nitem put_get\nget k at 0; expect nothing\n## waits\ncrash 1; wait for 1; get k at 1";

#[test]
fn each_scenario_of_a_file_or_a_folder_passes_or_fails_by_name() {
    let folder = tempfile::tempdir().unwrap();
    let run = |arguments: &[&str]| dynamotest_in(folder.path(), &[&["run"], arguments].concat());
    write(folder.path().join("all/mine.dyn"), SCENARIOS);
    let (code, printed) = run(&["all/mine.dyn"]);
    assert_eq!(
        (code, &*printed),
        (
            0,
            "ok      mine::copied\nok      mine::starts_empty\nok      mine::waits\n3 passed, 0 failed\n"
        )
    );

    write(folder.path().join("all/deep/plain.txt"), "get k at 0\nexpect v");
    let (code, printed) = run(&["all"]);
    assert_has(
        &printed,
        &["ok      mine::copied", "FAILED  plain\n", "line 2: get k at 0", "3 passed, 1 failed"],
    );
    assert_eq!(code, 1);

    assert_has(&run(&["all", "--trace"]).1, &["choose it with --only"]);
    assert_has(
        &run(&["all", "--trace", "--only", "copied"]).1,
        &["## mine::copied", "node 0 -> node 1"],
    );
    write(folder.path().join("all/typo.dyn"), "## one\ngosip 0");
    let (code, message) = run(&["all"]);
    assert!(code == 2 && message.contains("typo.dyn: line 2: unknown step"), "{message}");
}

#[test]
#[ignore = "slow"]
fn on_a_submission_a_reply_must_keep_to_the_rules_too() {
    let folder = tempfile::tempdir().unwrap();
    let unexpected = "\n## unexpected\ncluster nodes=2 w=2\nput k v at 0\nget k at 1";
    write(folder.path().join("mine.dyn"), SCENARIOS.to_owned() + unexpected);
    let (code, printed) = dynamotest_in(
        folder.path(),
        &["run", "mine.dyn", "--", "sh", "-c", &node_without_copies(), "sh"],
    );
    assert_has(
        &printed,
        &[
            "FAILED  mine::copied",
            "line 5: get k at 1",
            "ok      mine::starts_empty",
            "FAILED  mine::unexpected",
            "Node 1 should hold v",
        ],
    );
    assert_eq!(code, 1);
}

#[test]
fn a_script_whose_comments_look_like_headings_is_still_one_script() {
    let folder = tempfile::tempdir().unwrap();
    write(
        folder.path().join("old.dyn"),
        "## Write\nput k v at 0; expect ok\n## Read\nget k at 0; expect v",
    );
    let (code, printed) = dynamotest_in(folder.path(), &["run", "old.dyn"]);
    assert!(code == 0 && printed.ends_with("expect v\nok\n"), "{printed}");
    assert_lacks(&printed, &["old::"]);
}

#[test]
#[ignore = "slow"]
fn nothing_sent_is_checked_on_real_messages() {
    let folder = tempfile::tempdir().unwrap();
    write(
        folder.path().join("a.dyn"),
        "put k milk at 0\ngossip 0\ngossip 0; expect nothing sent\ngossip 1; expect nothing sent",
    );
    let (code, printed) = dynamotest_in(folder.path(), &["run", "a.dyn"]);
    assert!(
        code == 1 && printed.contains("line 4: gossip 1") && printed.contains("with milk to node"),
        "{printed}"
    );
}
