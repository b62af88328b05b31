//! The part `tests`. `.ci/checks/gradescope` has it in a bundle.

use std::{os::unix::fs::symlink, path::Path};

use serde_json::Value;

use crate::{
    assert_has, assert_lacks,
    assignment::{course, grade},
    dynamotest, dynamotest_in, our_node, read, write,
};

const SOLUTION: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/assignment/solution/scenarios");

fn copy_the_solution(project: &Path) {
    for name in ["course.dyn", "remote.dyn"] {
        write(project.join("scenarios").join(name), read(Path::new(SOLUTION).join(name)));
    }
}

#[test]
fn a_starters_scenario_earns_a_little_and_the_solution_all() {
    let folder = tempfile::tempdir().unwrap();
    let top = folder.path();
    write(top.join("course.toml"), "language = 'other'\nparts = ['course', 'tests']");
    dynamotest_in(top, &["starter", "work", "--assignment", "course.toml"]);
    let work = &top.join("work");
    assert_has(
        &read(work.join("README.md")),
        &["has 56 *faulty nodes*", "| 7. Your scenarios expose faulty nodes | 14.29 |"],
    );

    let (code, report) = dynamotest_in(work, &["grade-tests", "--json", "out.json"]);
    assert_has(
        &report,
        &["1 of 56 faulty nodes", "MISSED: 2 against this rule: The stale check and the write"],
    );
    assert_lacks(&report, &["Another put can come between", "put k"]);
    let results: Value = serde_json::from_str(&read(work.join("out.json"))).unwrap();
    assert!(code == 1 && results["score"] == 1.79, "{results}");
    assert_eq!(results["extra_data"]["tests"]["rules"]["stores"]["exposed"], 1);

    copy_the_solution(work);
    let (code, report) = dynamotest_in(work, &["grade-tests", "."]);
    assert!(code == 0 && report.contains("Score: 100 / 100"), "{report}");
    assert_eq!(dynamotest_in(work, &["grade-tests", "."]).1, report);
    assert_eq!(dynamotest_in(work, &["grade-tests", "guide/lab.md/none"]).0, 2);
}

#[test]
fn only_the_rules_that_are_set_and_due_have_faulty_nodes() {
    let (_, plain) = dynamotest(&["grade-tests", SOLUTION]);
    assert_has(&plain, &["55 of 55 faulty", "network.dyn: line 5: this is about the network"]);
    assert_has(&dynamotest(&["grade-tests", SOLUTION, "--network"]).1, &["65 of 65 faulty"]);
    let folder = course("staleness = 'vector'\n[rules]\natomic = 0", "");
    write(
        folder.path().join("scenarios/a.dyn"),
        "put k a at 0; gossip 0; put k b at 1 blind; expect stale",
    );
    let (_, early) = dynamotest_in(folder.path(), &["grade-tests", "--stage", "2"]);
    assert_has(&early, &["of 12 faulty nodes are exposed; 1 of 1 scenarios count"]);
    assert_lacks(&early, &["atomic", "siblings"]);
}

#[test]
#[ignore = "slow"]
fn the_scenarios_and_the_node_earn_their_points_apart() {
    let folder = course(
        "parts = ['course', 'tests']\npoints = 140\n[checkpoints]\nearly = 2",
        &our_node(""),
    );
    let top = folder.path();
    let (code, report) = grade(top, &["--checkpoint", "early"]);
    assert!(
        code == 1 && report.contains("No scenario was found in the folder scenarios/"),
        "{report}"
    );
    copy_the_solution(top);
    assert_eq!(grade(top, &["--checkpoint", "early"]).0, 0);

    let (_, report) = grade(
        top,
        &["--build", "false", "--html", "a.html", "--junit", "a.xml", "--json", "a.json"],
    );
    assert_has(&report, &["does not build", "Score: 20 / 140"]);
    assert_has(&read(top.join("a.html")), &["found: A crash empties the store."]);
    assert_has(
        &read(top.join("a.xml")),
        &["<testsuite name=\"tests\" tests=\"23\" failures=\"0\""],
    );
    assert_has(&read(top.join("a.json")), &["56 of 56 faulty nodes"]);
}

#[test]
fn a_class_is_graded_on_its_scenarios_alone_and_no_link_reaches_the_instructors() {
    let folder = course("parts = ['tests']", "");
    let top = folder.path();
    for student in ["ann", "bob", "cy", "di"] {
        write(top.join("class").join(student).join("run"), "exit 1");
    }
    copy_the_solution(&top.join("class/ann"));
    symlink(SOLUTION, top.join("class/bob/scenarios")).unwrap();
    write(
        top.join("class/cy/scenarios/deep/own.dyn"),
        "## <b>\nput k v at 0; get k at 0; expect v\n## b\nget k at 0; expect <i>",
    );
    symlink(Path::new(SOLUTION).join("course.dyn"), top.join("class/cy/scenarios/ours.dyn"))
        .unwrap();
    let (_, printed) = dynamotest_in(top, &["grade-all", "class", "--out", "out"]);
    assert_has(
        &printed,
        &["ann: 100 (graded)", "bob: 0 (graded)", "cy: 1.79 (graded)", "di: 0 (graded)"],
    );
    assert_has(&read(top.join("out/grades.csv")), &["submission,score,tests,status"]);
    let page = read(top.join("out/reports/cy/report.html"));
    assert_has(&page, &["ours.dyn is a link", "deep/own.dyn: line 4: a right node fails this"]);
    assert_lacks(&page, &["<b>", "<i>"]);
}
