//! What `dynamotest starter` writes. `.ci/checks/starter` builds and grades it.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
};

use tempfile::TempDir;

use crate::{assert_has, assert_lacks, dynamotest};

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

/// Every file below the folder, by its path from there.
pub fn files(folder: &Path) -> BTreeMap<PathBuf, String> {
    let mut found = BTreeMap::new();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let (path, name) = (entry.path(), PathBuf::from(entry.file_name()));
        if path.is_dir() {
            found.extend(files(&path).into_iter().map(|(below, text)| (name.join(below), text)));
        } else {
            found.insert(name, String::from_utf8_lossy(&fs::read(path).unwrap()).into());
        }
    }
    found
}

#[test]
fn part_two_differs_only_in_the_two_files_that_the_guide_says_to_copy() {
    for (language, test) in [
        ("rust", "tests/stage7_network.rs"),
        ("go", "stage7_network_test.go"),
        ("python", "tests/test_stage7_network.py"),
    ] {
        let mut one = files(starter(&["--language", language]).path());
        let mut two = files(starter(&["--language", language, "--network"]).path());
        assert!(two.remove(Path::new(test)).is_some(), "{language} lacks {test}");
        assert_ne!(one.remove(Path::new("README.md")), two.remove(Path::new("README.md")));
        assert_eq!(one, two);
        assert!(include_str!("../../../docs/students/README.md").contains(test), "{test}");
    }
}

#[test]
fn part_two_follows_the_rules_and_they_do_not_contradict_it() {
    for language in ["rust", "go", "python", "other"] {
        let one = handout(&starter(&["--language", language]));
        assert_lacks(&one, &["--network", "`resend`", "{items}", "{grade}", "{version}"]);
        assert_has(&one, &["Part one does not grade the lists themselves"]);
        let two = handout(&starter(&["--language", language, "--network"]));
        assert_lacks(
            two.split_once("**Not graded:**").unwrap().1.split("##").next().unwrap(),
            &["send_preference_list"],
        );
        let part_two = include_str!("../../assignment/handout/network.md");
        assert_has(
            &two,
            &[part_two, "grade --network", "unless it meets a silent peer", "Part two grades them"],
        );
    }
}

#[test]
fn every_language_gets_the_same_rules() {
    let rules = |language| {
        let handout = handout(&starter(&["--language", language]));
        assert!(handout.starts_with("# Assignment"), "{language}");
        assert!(handout.contains(include_str!("../../assignment/handout/rules.md")), "{language}");
        handout.split_once("\n## The cluster").unwrap().1.to_owned()
    };
    assert!(rules("rust").ends_with(include_str!("../../assignment/handout/http.md")));
    assert_eq!(["go", "python", "other"].map(rules), [(); 3].map(|()| rules("rust")));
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
