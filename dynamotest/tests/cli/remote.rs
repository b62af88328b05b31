//! A process for each node: the rule `remote`, and the steps that strike a process. `.ci/checks/remote` has
//! solutions whose nodes really share objects and files.

use crate::{assert_has, assignment::grade, dynamotest_in, our_node, write};

/// The report on our own node, started after these shell commands.
fn report_after(commands: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    write(folder.path().join("assignment.toml"), "command = ['sh', 'run']");
    write(folder.path().join("run"), format!("{commands}\n{}", our_node("")));
    grade(folder.path(), &["--only", "remote::"]).1
}

#[test]
fn nodes_that_meet_only_over_sockets_show_the_rule() {
    assert_has(&report_after(""), &["shown: remote", "Score: 100 / 100"]);
}

#[test]
#[ignore = "waits for ports that never close"]
fn a_command_that_starts_more_than_its_node_breaks_it() {
    for commands in [
        "unset DYNAMO_NODE",
        r#"case "$DYNAMO_NODE" in 0) unset DYNAMO_NODE;; ?*) exec sleep 600;; esac"#,
    ] {
        assert_has(
            &report_after(commands),
            &["just the one node", "broken: remote", "Score: 0 / 100"],
        );
    }
}

#[test]
#[ignore = "slow"]
fn a_call_that_works_only_in_one_process_breaks_it_and_one_that_never_works_does_not() {
    let without_copies = r#"sed 's/w_value=.*/w_value=1/' "$1" >"$1.w$$" && set -- "$1.w$$""#;
    let report = report_after(&format!(r#"[ -n "$DYNAMO_NODE" ] && {without_copies}"#));
    let words =
        ["FAILED remote::a_copy_reaches_another_process", "each other's objects", "processes=each"];
    assert_has(&report, &words);
    assert_eq!(report.matches("FAILED").count(), 1, "{report}");
    assert_has(&report_after(without_copies), &["shown: remote"]);
}

/// Plays steps that strike processes on our own node, started after these shell commands.
fn strike_after(commands: &str) -> (i32, String) {
    let folder = tempfile::tempdir().unwrap();
    let steps = "cluster nodes=3 w=2; put k a at 0; kill 1; get k at 1; expect error; put j b at 0; \
                 get j at 2; expect b; restart 1; get k at 1; expect nothing; \
                 freeze 1; put i c at 0; get i at 2; expect c; thaw 1; gossip 0; get j at 1; expect b";
    write(folder.path().join("steps.dyn"), steps);
    write(folder.path().join("run"), format!("{commands}\n{}", our_node("")));
    dynamotest_in(folder.path(), &["run", "steps.dyn", "--", "sh", "run"])
}

#[test]
fn a_script_can_kill_restart_freeze_and_thaw_a_submissions_nodes() {
    let (code, printed) = strike_after("");
    assert_eq!(code, 0, "{printed}");
}

#[test]
#[ignore = "waits for ports that never close"]
fn such_a_script_is_refused_if_the_command_starts_all_nodes() {
    let (code, printed) = strike_after("unset DYNAMO_NODE");
    assert!(code == 1 && printed.contains("starts only the node in DYNAMO_NODE"), "{printed}");
}
