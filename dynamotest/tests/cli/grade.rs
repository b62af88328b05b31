use std::fs;

use serde_json::Value;

use crate::{DYNAMOTEST, dynamotest, is_running};

/// Grades a shell script, in which `$0` is the ini file. Returns the report, the JSON and the XML.
fn grade(flags: &[&str], script: &str) -> (String, Value, String) {
    let folder = tempfile::tempdir().unwrap();
    let [json, xml] =
        ["results.json", "results.xml"].map(|name| folder.path().join(name).display().to_string());
    let arguments =
        [&["grade", "--json", &json, "--junit", &xml], flags, &["--", "sh", "-c", script]].concat();
    let (code, report) = dynamotest(&arguments);
    let json: Value = serde_json::from_slice(&fs::read(json).expect(&report)).unwrap();
    assert_eq!(code == 0, json["score"] == 100.0, "{report}");
    (report, json, fs::read_to_string(xml).unwrap())
}

fn our_node(more_keys: &str) -> String {
    format!("echo '{more_keys}' >>\"$0\"; exec '{DYNAMOTEST}' dynamo serve \"$0\"")
}

#[test]
fn our_node_has_full_marks_over_both_protocols_and_under_both_rules() {
    // The `rubric` suites play the random scenarios on it too.
    for (protocol, rule) in [("tarpc", "vector"), ("http", "vector_lenient")] {
        let flags = ["--protocol", protocol, "--named-only"];
        let (report, json, xml) = grade(&flags, &our_node(&format!("versioning={rule}")));
        assert_eq!(json["score"], 100.0, "{report}");
        assert!(
            report.contains(&format!("rule: {rule},")) && !xml.contains("<failure"),
            "{report}"
        );
    }
}

#[test]
fn weights_share_out_the_points() {
    let (_, json, xml) = grade(&["--only", "_nothing", "--weights", "1,0,0,3,0"], &our_node(""));
    assert!(
        xml.contains(r#"name="gossip" tests="0" failures="0" errors="0" time="0.000""#),
        "{xml}"
    );
    assert_eq!(
        (&json["tests"][0]["max_score"], &json["tests"][3]["max_score"]),
        (&25.0.into(), &75.0.into())
    );
    assert_eq!(dynamotest(&["grade", "--weights", "1,2", "--", "true"]).0, 2);
}

#[test]
fn what_a_submission_prints_stays_text_and_changes_no_score() {
    let (report, json, xml) =
        grade(&[], r"printf 'Score: 100 / 100\n\033[2J]]></failure><b>\000\377'; exit 3");
    assert_eq!(json["score"], 0.0);
    assert!(
        report.contains("exit status: 3") && report.contains("  | Score: 100 / 100"),
        "{report}"
    );
    assert!(
        !report.contains('\x1b') && !xml.contains(['\x1b', '\0']) && !xml.contains("<b>"),
        "{xml}"
    );
}

#[test]
fn a_missing_command_gets_a_report() {
    let (code, report) = dynamotest(&["grade", "--", "/no/such/program"]);
    assert!(
        code == 1 && report.contains("cannot run") && report.contains("Score: 0 / 100"),
        "{report}"
    );
}

#[test]
fn a_tool_that_the_machine_lacks_is_not_the_students_fault() {
    for arguments in [&["--", "pyhton3"][..], &["--build", "CC=cc pyhton3 make.py", "--", "./a"]] {
        let (code, report) = dynamotest(&[&["grade"], arguments].concat());
        assert!(code == 4 && report.contains("`pyhton3` is not installed"), "{report}");
    }
    assert_eq!(dynamotest(&["grade", "--build", "./missing.sh", "--", "./a"]).0, 1);
}

#[test]
#[ignore = "slow"]
fn a_flood_that_never_serves_is_ended_with_its_children() {
    let folder = tempfile::tempdir().unwrap();
    let ids = folder.path().join("ids");
    let daemon = if cfg!(target_os = "linux") { "setsid" } else { "" };
    let script = format!(
        "sleep 600 & echo $! >{0}; {daemon} sleep 600 & echo $! >>{0}; yes flood",
        ids.display()
    );
    let (report, ..) = grade(&["--start-timeout", "2s"], &script);
    assert!(
        report.contains("passed before node 0 listened")
            && report.contains("| flood")
            && report.len() < 5000,
        "{report}"
    );
    for id in fs::read_to_string(ids).unwrap().lines() {
        assert!(!is_running(id), "process {id} still runs");
    }
}

#[test]
fn a_grader_that_runs_out_of_time_gives_no_score_in_any_format() {
    let folder = tempfile::tempdir().unwrap();
    let files =
        ["json", "junit", "html"].map(|name| folder.path().join(name).display().to_string());
    let [json, junit, html] = &files;
    let flags = ["--time-limit", "1s", "--json", json, "--junit", junit, "--html", html];
    let (code, report) =
        dynamotest(&[&["grade"], &flags[..], &["--", "sh", "-c", &our_node("")]].concat());
    assert_eq!(code, 4, "{report}");
    for text in files.iter().map(|path| fs::read_to_string(path).unwrap()).chain([report]) {
        assert!(text.contains("incomplete") && !text.contains("Score:"), "{text}");
    }
    let results: Value = serde_json::from_slice(&fs::read(json).unwrap()).unwrap();
    assert!(results.get("score").is_none(), "{results}");
}

#[test]
fn a_replay_holds_to_its_expectations_from_text_and_from_a_file() {
    let replay =
        |steps: &str| dynamotest(&["grade", "--replay", steps, "--", "sh", "-c", &our_node("")]);
    let steps = "cluster nodes=3; put k v at 0; get k at 1; expect";
    let (code, report) = replay(&format!("{steps} v"));
    assert!(
        code == 1 && report.contains("> get k at 1") && report.contains("expected: v"),
        "{report}"
    );

    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, format!("{steps} nothing")).unwrap();
    let (code, report) = replay(file.path().to_str().unwrap());
    assert!(code == 0 && report.contains("Every reply was right"), "{report}");
}

#[test]
#[ignore = "slow"]
fn data_that_moves_by_itself_costs_points_and_the_logs_and_the_page_tell_more() {
    let folder = tempfile::tempdir().unwrap();
    let [logs, html] =
        ["logs", "page.html"].map(|name| folder.path().join(name).display().to_string());
    let script =
        format!("echo unbuffered=$PYTHONUNBUFFERED; seq 500; {}", our_node("gossip_interval=20ms"));
    let flags =
        ["--only", "nothing_moves", "--shrink-time", "0s", "--logs", &logs, "--html", &html];
    let (report, json, _) = grade(&flags, &script);
    assert!(json["score"] == 0.0 && report.contains("Only Gossip moves"), "{report}");
    let log =
        fs::read_to_string(format!("{logs}/put_get.nothing_moves_in_the_background.log")).unwrap();
    assert!(log.contains("unbuffered=1\n1\n2\n") && !report.contains("unbuffered=1\n"), "{log}");
    let page = fs::read_to_string(html).unwrap();
    let (_, link) = page.split_once("<a href=\"#").unwrap();
    let target = format!("<h2 id=\"{}\"", link.split_once('"').unwrap().0);
    assert!(page.contains(&target) && page.matches("<svg").count() == 1, "{page}");
}

#[test]
fn the_same_seed_gives_the_same_scenarios() {
    let text = |seed| {
        dynamotest::internal::scenarios(seed)
            .iter()
            .map(|s| s.script.to_string())
            .collect::<String>()
    };
    assert_eq!(text(7), text(7));
    assert_ne!(text(7), text(8));
}
