use std::fs;

use serde_json::Value;

use crate::{DYNAMOTEST, dynamotest};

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
    for (protocol, rule) in [("tarpc", "vector"), ("http", "vector_lenient")] {
        let (report, json, xml) =
            grade(&["--protocol", protocol], &our_node(&format!("versioning={rule}")));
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
fn data_that_moves_by_itself_costs_points() {
    let (report, json, _) = grade(
        &["--only", "nothing_moves", "--shrink-time", "0s"],
        &our_node("gossip_interval=20ms"),
    );
    assert!(json["score"] == 0.0 && report.contains("Only Gossip moves"), "{report}");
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
        report.contains("did not answer a Get")
            && report.contains("| flood")
            && report.len() < 5000,
        "{report}"
    );
    for id in fs::read_to_string(ids).unwrap().lines() {
        let state = std::process::Command::new("ps")
            .args(["-o", "stat=", "-p", id])
            .output()
            .unwrap()
            .stdout;
        assert!(matches!(state.trim_ascii(), [] | [b'Z', ..]), "process {id} still runs");
    }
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
