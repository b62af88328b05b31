//! What `dynamotest starter` writes. `.ci/starter` builds and grades it.

use std::fs;

use tempfile::TempDir;

use crate::dynamotest;

fn starter(options: &[&str]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let command = ["starter", folder.path().to_str().unwrap()];
    let (code, message) = dynamotest(&[&command, options].concat());
    assert_eq!(code, 0, "{message}");
    folder
}

fn handout(starter: &TempDir) -> String {
    fs::read_to_string(starter.path().join("README.md")).unwrap()
}

#[test]
fn every_language_gets_the_same_rules() {
    for language in ["rust", "go", "python"] {
        let handout = handout(&starter(&["--language", language]));
        assert!(handout.starts_with("# Assignment"), "{language}");
        assert!(handout.contains(include_str!("../../handout/rules.md")), "{language}");
        assert!(handout.ends_with(include_str!("../../handout/http.md")), "{language}");
    }
}

#[test]
fn each_handout_names_the_stubs_of_its_own_starter() {
    for (language, top, stubs) in [
        ("rust", "Cargo.toml", ["src/clock.rs", "src/server.rs"]),
        ("go", "go.mod", ["clock.go", "server.go"]),
        ("python", "main.py", ["dynamo/clock.py", "dynamo/server.py"]),
    ] {
        let starter = starter(&["--language", language]);
        for file in [top, "config.ini", ".gitignore"].iter().chain(&stubs) {
            assert!(starter.path().join(file).is_file(), "{language} lacks {file}");
        }
        let [clock, server] = stubs;
        assert!(handout(&starter).contains(&format!("Write `{clock}` and `{server}`")));
    }
}

#[test]
fn the_language_is_rust_unless_another_is_given() {
    assert!(starter(&[]).path().join("Cargo.toml").is_file());
}

#[test]
fn an_unknown_language_is_refused_with_the_choices() {
    let folder = tempfile::tempdir().unwrap();
    let (code, message) =
        dynamotest(&["starter", folder.path().to_str().unwrap(), "--language", "cobol"]);
    assert!(code == 2 && message.contains("rust, go, python"), "{message}");
}
