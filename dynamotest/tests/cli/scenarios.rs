//! An instructor's own scenarios.

use std::fs;

use serde_json::Value;

use crate::{DYNAMOTEST, dynamotest};

/// Grades our node, with more keys in its configuration, on the scenarios of one file.
fn grade(name: &str, file: &[u8], more_keys: &str, flags: &[&str]) -> (i32, String) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join(name), file).unwrap();
    let node = format!(
        "echo 'output of the node'; echo '{more_keys}' >>\"$0\"; exec '{DYNAMOTEST}' dynamo serve \"$0\""
    );
    let start = [
        "grade",
        "--scenarios",
        folder.path().to_str().unwrap(),
        "--only",
        "::mine",
        "--shrink-time",
        "0s",
    ];
    dynamotest(&[&start, flags, &["--", "sh", "-c", &node]].concat())
}

#[test]
fn a_file_is_read_as_it_was_saved_and_its_name_or_a_line_gives_the_item() {
    let steps = "Put k v at 0\r\ngossip 0\r\nget k at 1; expect v\r\n";
    let utf16: Vec<u8> = format!("\u{FEFF}##mine too\r\n{steps}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for (name, file, item) in [
        ("More-Gossip.txt", utf16, "3. Gossip"),
        ("mine.dyn", format!("Item: 5\n{steps}").into(), "5. Values"),
        ("gossip.dyn", format!("## mine\nitem conflicts\n{steps}").into(), "2. Conflicts"),
    ] {
        let (code, report) = grade(name, &file, "", &[]);
        assert!(code == 0 && report.starts_with(item), "{report}");
    }
}

#[test]
fn a_scenario_that_a_right_node_could_fail_is_refused_with_its_line() {
    for (steps, cause) in [
        ("get k at 1\nexpect v", "a right node"),
        ("gossip 0; put k b at 1 blind\nexpect stale", "vector_lenient"),
        ("put j a at 0 blind &; put j b at 0 blind &; wait; get j at 0\nexpect a", "a right node"),
        (
            "put k b at 1 blind; put k c at 0 over b; put k d at 1 over v; gossip 1; get k at 0\nexpect c, d",
            "equal clocks",
        ),
        ("al: put j a at 0 &; bo: put j b at 0 &; wait; get j at 0\nexpect a", "a right node"),
        ("gossip 0\ndelete k at 0", "cannot judge"),
        ("gossip 0\nwait 1h", "may wait"),
        ("gossip 0\ngosip 1", "nearest"),
        ("gossip 0\nitem gosip", "the items are"),
    ] {
        let file = format!("# ours\n## mine\nput k v at 0\n{steps}\n");
        let (code, message) = grade("gossip.dyn", file.as_bytes(), "", &[]);
        assert!(
            code == 2 && message.contains("gossip.dyn: line 5: ") && message.contains(cause),
            "{message}"
        );
    }
}

#[test]
#[ignore = "slow"]
fn of_a_hidden_scenario_students_see_the_rule_and_the_cost_alone() {
    let folder = tempfile::tempdir().unwrap();
    let files =
        ["json", "junit", "html"].map(|name| folder.path().join(name).display().to_string());
    let [json, junit, html] = &files;
    let flags =
        ["--visibility", "after_due_date", "--json", json, "--junit", junit, "--html", html];
    let file = b"## mine secret\nput secret v at 0; get secret at 1; wait 1s; get secret at 1";
    let (code, report) = grade("gossip.dyn", file, "gossip_interval=500ms", &flags);
    assert_eq!(code, 1, "{report}");

    let mut results: Value = serde_json::from_slice(&fs::read(json).unwrap()).unwrap();
    let steps = results["tests"].as_array_mut().unwrap().pop().unwrap();
    assert!(
        steps["visibility"] == "after_due_date"
            && steps["output"].as_str().unwrap().contains("get secret")
    );
    for shown in [
        report,
        results.to_string(),
        fs::read_to_string(junit).unwrap(),
        fs::read_to_string(html).unwrap(),
    ] {
        assert!(shown.contains("rule: ") && shown.contains("cost: "), "{shown}");
        assert!(!shown.contains("secret") && !shown.contains("output of the node"), "{shown}");
    }
}
