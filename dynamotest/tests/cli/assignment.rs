//! `assignment.toml`, and all that follows it. `.ci/checks/starter` grades the real starters by one.

use std::path::Path;

use tempfile::TempDir;

use crate::{assert_has, assert_lacks, dynamotest_in, our_node, read, starter::files, write};

/// An instructor's folder. Its submissions are started by the script `run`.
pub fn course(file: &str, script: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    write(folder.path().join("assignment.toml"), format!("command = ['sh', 'run']\n{file}"));
    write(folder.path().join("run"), script);
    folder
}

pub fn grade(folder: &Path, flags: &[&str]) -> (i32, String) {
    dynamotest_in(folder, &[&["grade", "--named-only", "--shrink-time", "0s"], flags].concat())
}

/// Our own node, whose gets read no other node.
fn without_reads() -> String {
    format!("sed 's/r_value=.*/r_value=1/' \"$1\" >\"$1.r$$\"; set -- \"$1.r$$\"; {}", our_node(""))
}

#[test]
fn init_writes_a_file_that_makes_a_starter_and_never_replaces_one() {
    let folder = tempfile::tempdir().unwrap();
    let (top, course) = (folder.path(), folder.path().join("course"));
    assert_eq!(dynamotest_in(top, &["init", "course", "--language", "go"]).0, 0);
    assert_eq!(dynamotest_in(&course, &["starter", "go"]).0, 0);
    assert!(course.join("go/go.mod").is_file() && course.join("go/assignment.toml").is_file());
    assert_has(&read(course.join("go/README.md")), &["| 0 | 3 | 20 | `remote` |", "DYNAMO_NODE=2"]);
    // A flag outranks the file.
    dynamotest_in(
        top,
        &["starter", "py", "--assignment", "course/assignment.toml", "--language", "python"],
    );
    assert_has(&read(top.join("py/assignment.toml")), &["language = \"python\""]);
    dynamotest_in(&course, &["starter", "plain", "--no-assignment"]);
    assert!(
        course.join("plain/Cargo.toml").is_file() && !course.join("plain/assignment.toml").exists()
    );

    write(course.join("assignment.toml"), "points = 5\n[rules]\nreadonyl = 0");
    assert_eq!(dynamotest_in(top, &["init", "course"]).0, 1);
    for command in [
        &["starter", "new"][..],
        &["grade"],
        &["lab"],
        &["gradescope", "a.zip"],
        &["grade-all", ".", "--out", "o"],
    ] {
        let (code, message) = dynamotest_in(&course, command);
        assert!(
            code == 2
                && message
                    .contains("line 3: there is no rule `readonyl`; the nearest is `readonly`"),
            "{message}"
        );
    }
}

#[test]
fn the_handout_and_the_public_tests_follow_the_file_and_nothing_hidden_does() {
    let folder = course(
        "title = 'Project 4'\npoints = 61.5\nstaleness = 'vector_lenient'\nsetup = 'secret'\n\
         [rules]\nreadonly = 0\nsiblings = 22\nreaches = 0\npushes = 0 # secret\nstores = 6\n[checkpoints]\nweek2 = 4\n\
         [handout]\nintroduction = 'intro.md'\n[hidden]\nscenarios = 'secret/'\nseed = 987654",
        "",
    );
    let top = folder.path();
    write(top.join("intro.md"), "Due on Friday.\r\n");
    write(top.join("secret/gossip.dyn"), "put secret v at 0");
    for language in ["rust", "go", "python"] {
        assert_eq!(dynamotest_in(top, &["starter", language, "--language", language]).0, 0);
        let handout = read(top.join(language).join("README.md"));
        assert!(handout.starts_with("# Project 4\n\n"), "{handout}");
        assert_has(
            &handout,
            &[
                "\n\nDue on Friday.\n\n## Your work",
                "| 2 | 4 | 22 | `siblings` |",
                "| 2. Conflicts are returned, and can be resolved | 17.5 |",
                "add up to 123, and are scaled to a score of 61.5",
                "dynamotest grade --checkpoint week2",
                "rule `vector_lenient`. This assignment allows no other.",
                "\ndynamotest grade --html report.html\n",
            ],
        );
        assert_lacks(&handout, &["`readonly`", "`reaches`", "Choose one"]);
        let all = files(&top.join(language));
        assert!(all.keys().all(|path| !path.to_string_lossy().contains("stage3")), "{language}");
        let text = all.into_values().collect::<String>();
        assert_has(&text, &["Staleness: vector_lenient\n", "Rules: reads\n"]);
        assert_lacks(&text, &["secret", "987654", "Staleness: vector\n", "Rules: reads, readonly"]);
    }
}

#[test]
#[ignore = "slow"]
fn a_rule_costs_its_points_in_the_file_and_a_dropped_one_is_not_told() {
    let folder =
        course("points = 60\n[rules]\nremote = 0\nreads = 27\nreadonly = 0", &without_reads());
    let (code, report) = grade(folder.path(), &[]);
    assert_eq!(code, 1, "{report}");
    assert_has(&report, &["cost: 13.5 points, which mending it gives back", "Score: 46.5 / 60"]);
    assert_lacks(&report, &["readonly", "remote"]);

    write(folder.path().join("mild.toml"), "[rules]\nreads = 0\nreadonly = 0");
    let flags = [
        "--assignment",
        "mild.toml",
        "--points",
        "7",
        "--junit",
        "junit",
        "--logs",
        "logs",
        "--",
        "sh",
        "run",
    ];
    let (code, report) = grade(folder.path(), &flags);
    assert!(code == 0 && report.contains("Score: 7 / 7") && !report.contains("FAILED"), "{report}");
    assert_lacks(&read(folder.path().join("junit")), &["<failure"]);
    assert!(!folder.path().join("logs").exists());
}

#[test]
#[ignore = "slow"]
fn a_checkpoint_grades_what_is_due_and_reports_nothing_else() {
    // It cannot even start with a quorum above 1.
    let script = format!(
        "grep -q '_value=1$' \"$1\" && ! grep -Eq '_value=([2-9]|1.)' \"$1\" || exit; {}",
        our_node("")
    );
    let folder = course("[checkpoints]\nweek2 = 4", &script);
    let (code, report) = dynamotest_in(folder.path(), &["grade", "--checkpoint", "week2"]);
    assert_eq!(code, 0, "{report}");
    assert_has(&report, &["Score: 100 / 100", "shown: siblings", "shown: remote"]);
    assert_lacks(&report, &["FAILED", "copies", "refuses"]);
    for (flags, words) in [
        (["--checkpoint", "week3"], "the assignment has week2"),
        (["--stage", "1"], "are 2 to 6"),
        (["--stage", "7"], "are 2 to 6"),
    ] {
        let (code, message) = grade(folder.path(), &flags);
        assert!(code == 2 && message.contains(words), "{message}");
    }
}

#[test]
#[ignore = "slow"]
fn the_other_staleness_rule_costs_the_rule_stale_and_no_more() {
    for (asked, followed) in [("vector", "vector_lenient"), ("vector_lenient", "vector")] {
        let folder =
            course(&format!("staleness = '{asked}'"), &our_node(&format!("versioning={followed}")));
        let (_, report) = grade(folder.path(), &["--stage", "2"]);
        let sentence = format!(
            "follows the staleness rule `{followed}`, and this assignment asks for `{asked}`"
        );
        assert_has(&report, &[&sentence, "Score: 75 / 100", &format!("versioning={asked};")]);
        write(folder.path().join("run"), our_node(&format!("versioning={asked}")));
        assert_eq!(grade(folder.path(), &["--stage", "2"]).0, 0);
    }
}

#[test]
#[ignore = "slow"]
fn hidden_scenarios_are_played_and_their_steps_stay_hidden() {
    let folder = course("[hidden]\nscenarios = 'quorums.dyn'\nseed = 987654", &without_reads());
    write(
        folder.path().join("quorums.dyn"),
        "## mine\ncluster nodes=2 r=2\nput secret v at 1; get secret at 0",
    );
    let (_, report) = grade(folder.path(), &["--only", "mine"]);
    assert_has(&report, &["FAILED a hidden scenario", "broken: reads"]);
    assert_lacks(&report, &["secret", "987654"]);
    let (_, report) = grade(folder.path(), &["--only", "mine", "--visibility", "visible"]);
    assert_has(&report, &["FAILED quorums::mine", "with seed 987654"]);
}

#[test]
fn only_the_listed_parts_earn_points() {
    let folder = course("parts = ['network']", &our_node(""));
    dynamotest_in(folder.path(), &["starter", "rust", "--language", "rust"]);
    let handout = read(folder.path().join("rust/README.md"));
    assert_has(
        &handout,
        &["## The calls", "## Part two", "| score so far | 0 | 0 | 0 | 0 | 0 | 0 | 100 |"],
    );
    assert!(folder.path().join("rust/tests/stage2_put_get.rs").is_file());
    let (_, report) = grade(folder.path(), &["--only", "partition", "--order-time", "0s"]);
    assert_has(&report, &["6. Messages may be lost", "Score: 100 / 100"]);
    let (code, message) = grade(folder.path(), &["--only", "put_get::"]);
    assert!(code == 2 && message.contains("try one of network"), "{message}");
}
