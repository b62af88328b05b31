//! The grader's own trouble is never a score, and leaves nothing behind.

use std::{
    fs,
    path::Path,
    process::{Command, Stdio},
};

use dynamotest::eventually;
use nix::{
    sys::signal::{Signal, kill},
    unistd::Pid,
};

use crate::{DYNAMOTEST, dynamotest, is_running};

const ONE_SCENARIO: [&str; 3] = ["grade", "--only", "a_put_is_read_back"];

#[test]
fn a_build_that_is_too_slow_or_is_killed_gives_no_score() {
    for build in ["sleep 600", "kill -9 $$", "sh -c 'kill -9 $$'; exit $?"] {
        let (code, report) =
            dynamotest(&["grade", "--build-timeout", "1s", "--build", build, "--", "./a"]);
        assert!(code == 4 && !report.contains("Score:"), "{report}");
    }
}

#[test]
#[ignore = "slow"]
fn a_start_that_fails_once_costs_nothing() {
    // Each of the first starts in turn, since several are used to find out the submission's habits.
    for failing in 1..=8 {
        let folder = tempfile::tempdir().unwrap();
        let script = format!(
            "n=1; until mkdir '{}'/$n 2>/dev/null; do n=$((n + 1)); done; [ $n != {failing} ] || exit 1
             exec '{DYNAMOTEST}' dynamo serve \"$0\"",
            folder.path().display()
        );
        let (code, report) =
            dynamotest(&[&ONE_SCENARIO[..], &["--", "sh", "-c", &script]].concat());
        assert_eq!(code, 0, "start {failing}: {report}");
    }
}

#[tokio::test]
async fn ctrl_c_leaves_no_temporary_folder() {
    let [temporary, notes] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let started = notes.path().join("started");
    let mut grader = Command::new(DYNAMOTEST);
    grader.args(["grade", "--", "sh", "-c", &format!("touch '{}'; sleep 600", started.display())]);
    let mut grader = grader.env("TMPDIR", temporary.path()).stderr(Stdio::null()).spawn().unwrap();
    eventually("the submission starts", async || started.exists()).await;
    assert_eq!(fs::read_dir(&temporary).unwrap().count(), 1);
    kill(Pid::from_raw(grader.id() as i32), Signal::SIGINT).unwrap();
    assert_eq!(grader.wait().unwrap().code(), Some(130));
    assert_eq!(fs::read_dir(&temporary).unwrap().count(), 0);
}

/// The memory of a cluster, and whether it is asleep, are read of the same processes.
#[test]
#[ignore = "needs root, and setpriv"]
fn with_dockers_capabilities_another_users_daemons_are_found() {
    const DOCKERS: &str = "-all,+chown,+dac_override,+fowner,+fsetid,+kill,+setgid,+setuid,+setpcap,\
                           +net_bind_service,+net_raw,+sys_chroot,+mknod,+audit_write,+setfcap";
    let script = "setsid sleep 600 >/dev/null 2>&1 & echo daemon=$!; exit 3";
    let mut grader = Command::new("setpriv");
    grader.args(["--bounding-set", DOCKERS, DYNAMOTEST]).args(ONE_SCENARIO);
    grader.args(["--user", "nobody", "--", "sh", "-c", script]).current_dir(Path::new("/"));
    let report = String::from_utf8(grader.output().unwrap().stdout).unwrap();
    let daemon = report.split_once("daemon=").expect(&report).1.lines().next().unwrap();
    assert!(!is_running(daemon), "process {daemon} still runs");
}
