//! The `dynamotest` command, run as its users run it.

mod class;
mod experiments;
mod grade;
mod guide;
mod lab;
mod lab_browser;
mod scenarios;
mod sim;
mod starter;
mod trouble;

use std::process::Command;

const DYNAMOTEST: &str = env!("CARGO_BIN_EXE_dynamotest");

/// The exit code, and all that was printed.
fn dynamotest(arguments: &[&str]) -> (i32, String) {
    let output = Command::new(DYNAMOTEST).args(arguments).output().unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
    )
}

fn is_running(process: &str) -> bool {
    let state = Command::new("ps").args(["-o", "stat=", "-p", process]).output().unwrap().stdout;
    !matches!(state.trim_ascii(), [] | [b'Z', ..])
}

#[test]
fn the_starter_never_overwrites_a_folder_with_files() {
    let folder = tempfile::tempdir().unwrap();
    let (path, server) = (folder.path().to_str().unwrap(), folder.path().join("src/server.rs"));
    assert_eq!(dynamotest(&["starter", path]).0, 0);
    std::fs::write(&server, "my work").unwrap();
    let (code, message) = dynamotest(&["starter", path]);
    assert!(code == 1 && message.contains("it has files in it"), "{message}");
    assert_eq!(std::fs::read_to_string(server).unwrap(), "my work");
}
