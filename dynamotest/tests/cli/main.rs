//! The `dynamotest` command, run as its users run it.

mod agreement;
mod assignment;
mod bundle;
mod class;
mod downloads;
mod experiments;
mod grade;
mod gradebook;
mod guide;
mod lab;
mod lab_browser;
mod links;
mod own_tests;
mod remote;
mod ring;
mod ring_mistakes;
mod run;
mod scenarios;
mod sim;
mod starter;
mod students;
mod trouble;

use std::{fs, path::Path, process::Command};

const DYNAMOTEST: &str = env!("CARGO_BIN_EXE_dynamotest");

/// The exit code, and all that was printed.
fn dynamotest(arguments: &[&str]) -> (i32, String) {
    dynamotest_in(".".as_ref(), arguments)
}

fn dynamotest_in(folder: &Path, arguments: &[&str]) -> (i32, String) {
    let output = Command::new(DYNAMOTEST).args(arguments).current_dir(folder).output().unwrap();
    (
        output.status.code().unwrap(),
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
    )
}

/// A shell script that starts our own node, with further keys in its configuration.
fn our_node(more_keys: &str) -> String {
    format!(
        "{{ cat \"$1\"; echo '{more_keys}'; }} >\"$1.$$\"; exec '{DYNAMOTEST}' dynamo serve \"$1.$$\""
    )
}

/// A shell script that starts our own node with W = 1, whatever it is asked for.
fn node_without_copies() -> String {
    format!("sed 's/w_value=.*/w_value=1/' \"$1\" >\"$1.w$$\"; set -- \"$1.w$$\"; {}", our_node(""))
}

/// Makes the file's folder too.
fn write(path: impl AsRef<Path>, bytes: impl AsRef<[u8]>) {
    fs::create_dir_all(path.as_ref().parent().unwrap()).unwrap();
    fs::write(path, bytes).unwrap();
}

fn read(path: impl AsRef<Path>) -> String {
    fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.as_ref().display()))
}

#[track_caller]
fn assert_has(text: &str, pieces: &[&str]) {
    pieces.iter().for_each(|piece| assert!(text.contains(piece), "`{piece}` is not in:\n{text}"));
}

#[track_caller]
fn assert_lacks(text: &str, pieces: &[&str]) {
    pieces.iter().for_each(|piece| assert!(!text.contains(piece), "`{piece}` is in:\n{text}"));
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
