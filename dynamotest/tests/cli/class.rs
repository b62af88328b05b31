use std::{fs, path::Path};

use crate::{dynamotest, our_node};

/// A submission is a script `run`, made by the build from `source`.
fn submit(folder: &Path, script: &str) {
    fs::create_dir_all(folder).unwrap();
    fs::write(folder.join("Makefile"), "").unwrap();
    fs::write(folder.join("source"), script).unwrap();
}

/// The exit code, what was printed, and the rows of the CSV.
fn grade_all(class: &Path, out: &Path, flags: &[&str]) -> (i32, String, Vec<String>) {
    let (class, out_text) = (class.to_str().unwrap(), out.to_str().unwrap());
    let start =
        ["grade-all", class, "--out", out_text, "--only", "nothing_moves", "--points", "40"];
    let end = ["--shrink-time", "0s", "--build", "cp source run", "--", "sh", "run"];
    let (code, printed) = dynamotest(&[&start, flags, &end].concat());
    let csv = fs::read_to_string(out.join("grades.csv")).expect(&printed);
    (code, printed, csv.split_terminator("\r\n").map(Into::into).collect())
}

#[test]
#[ignore = "slow"]
fn a_class_is_graded_as_it_was_downloaded_and_only_changes_are_graded_again() {
    let folder = tempfile::tempdir().unwrap();
    let (class, out) = (folder.path().join("class"), folder.path().join("out"));
    submit(&class.join("Zoë \"Z\", <b>/my work"), &our_node(""));
    submit(&class.join("Zoë \"Z\", <b>/__MACOSX"), "exit 1");
    submit(&class.join("__MACOSX"), "exit 1");
    submit(&class.join("=eager"), &our_node("gossip_interval=300ms"));
    submit(&class.join("floods"), "yes");
    fs::create_dir_all(class.join("empty")).unwrap();

    let flags = ["--start-timeout", "4s"];
    let (code, printed, rows) = grade_all(&class, &out, &flags);
    let mut expected = vec![
        "\u{FEFF}submission,score,put_get,conflicts,gossip,quorums,recovery,status",
        r#""'=eager",0,0,0,0,0,0,"graded""#,
        r#""Zoë ""Z"", <b>",40,40,0,0,0,0,"graded""#,
        r#""empty",0,0,0,0,0,0,"did not build""#,
        r#""floods",0,0,0,0,0,0,"did not start""#,
    ];
    assert!(code == 1 && rows == expected, "{printed}{rows:#?}");
    let page = fs::read_to_string(out.join("index.html")).unwrap();
    assert!(
        page.contains("&lt;b&gt;") && !page.contains("<b>") && page.contains("<code>pushes"),
        "{page}"
    );
    let report = fs::read_to_string(out.join("reports/empty/report.txt")).unwrap();
    assert!(report.contains("does not build") && report.contains("| cp: "), "{report}");

    submit(&class.join("=eager"), &our_node(""));
    // As if the run had been stopped while this one was graded.
    fs::remove_file(out.join("reports/empty/record.json")).unwrap();
    let (_, printed, rows) = grade_all(&class, &out, &flags);
    expected[1] = r#""'=eager",40,40,0,0,0,0,"graded""#;
    assert_eq!(rows, expected);
    assert!(
        printed.contains("empty: 0") && !printed.contains("Zoë") && !printed.contains("floods"),
        "{printed}"
    );
}

#[test]
#[ignore = "slow"]
fn the_class_page_says_what_to_mend_for_a_rule_that_is_not_judged() {
    let folder = tempfile::tempdir().unwrap();
    let (class, out) = (folder.path().join("class"), folder.path().join("out"));
    // Whatever the grader asks for, its nodes read no other.
    submit(
        &class.join("ann"),
        &format!("sed -i.old 's/r_value=.*/r_value=1/' \"$1\"; {}", our_node("")),
    );
    let [class_text, out_text] = [&class, &out].map(|path| path.to_str().unwrap());
    let (_, printed) = dynamotest(&[
        "grade-all",
        class_text,
        "--out",
        out_text,
        "--named-only",
        "--",
        "sh",
        "source",
    ]);
    let page = fs::read_to_string(out.join("index.html")).expect(&printed);
    assert!(page.contains("<td>93<td>graded<td>reads<td>readonly (mend reads)"), "{page}");
    assert!(page.contains(r#"<a href="reports/ann/report.html#reads">ann</a>"#), "{page}");
    let report = fs::read_to_string(out.join("reports/ann/report.html")).unwrap();
    assert!(report.contains(r#"id="reads""#), "{report}");
}

#[test]
fn an_unfinished_grading_leaves_its_score_empty() {
    let folder = tempfile::tempdir().unwrap();
    submit(&folder.path().join("slow"), &our_node(""));
    let (code, _, rows) =
        grade_all(folder.path(), &folder.path().join("out"), &["--time-limit", "1s"]);
    assert!(
        code == 4 && rows.len() == 2 && rows[1].starts_with(r#""slow",,,,,,,"incomplete"#),
        "{rows:?}"
    );
}

#[test]
fn a_folder_with_two_projects_gets_no_score() {
    let folder = tempfile::tempdir().unwrap();
    for path in ["ann/backup", "ann/final", "bob"] {
        submit(&folder.path().join(path), "exit 1");
    }
    let (code, _, rows) = grade_all(folder.path(), &folder.path().join("out"), &[]);
    assert!(code == 4 && rows[1].contains("incomplete: both backup and final are"), "{rows:?}");
}
