//! Running the grader on a node with some quirks, and reading its report.

use std::{collections::BTreeMap, env, fs, path::Path, process::Command};

use serde::Deserialize;

use crate::quirks::Quirk;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Target {
    /// This program, over tarpc.
    Rust,
    /// The submission in `tests/go-assignment`, through the bridge.
    Go,
}

pub struct Graded {
    pub score: f64,
    pub broken_rules: Vec<String>,
    pub rules: BTreeMap<String, RuleResult>,
    pub causes: Vec<Cause>,
    pub report: String,
    pub junit: String,
    pub html: String,
}

#[derive(Deserialize)]
pub struct RuleResult {
    pub verdict: String,
    pub mend_first: Option<String>,
}

#[derive(Deserialize)]
pub struct Cause {
    pub name: String,
    pub rule: String,
    pub text: String,
    pub promised_points: Option<f64>,
}

/// Without these a node has no reply for some calls, and each would be waited for.
const SILENT: &[Quirk] = &[
    Quirk::PutHangs,
    // It must be noticed even if a crash is longer than a call may take.
    Quirk::CrashBlocks,
    Quirk::MissingKeyPanics,
    Quirk::StaleLeaksALock,
    Quirk::GetPanicsAtACrashedPeer,
    Quirk::HoldsALockWhileCalling,
];

pub fn names(quirks: &[Quirk]) -> String {
    quirks.iter().map(|quirk| format!("{quirk:?}")).collect::<Vec<_>>().join(",")
}

/// The exit code and the report.
pub fn run_grader(target: Target, quirks: &[Quirk], flags: &[&str]) -> (Option<i32>, String) {
    let folder = tempfile::tempdir().unwrap();
    let mut grader = Command::new(env!("CARGO_BIN_EXE_dynamotest"));
    grader.arg("grade").args(flags);
    match target {
        Target::Rust => {
            grader.arg("--").arg(env::current_exe().unwrap()).args(["--serve", &names(quirks)])
        }
        Target::Go => {
            write_go_submission(folder.path(), quirks);
            grader.arg("--go-assignment").arg(folder.path())
        }
    };
    let output = grader.output().unwrap();
    (output.status.code(), String::from_utf8(output.stdout).unwrap())
}

fn write_go_submission(folder: &Path, quirks: &[Quirk]) {
    let parts = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/go-assignment");
    fs::copy(parts.join("clocks/map-int.go"), folder.join("clock.go")).unwrap();
    for name in ["order.go", "server.go", "store.go", "types.go", "variant.go"] {
        let text = fs::read_to_string(parts.join("mydynamo").join(name)).unwrap();
        let text = text.replace("quirks = \"\"", &format!("quirks = \"{}\"", names(quirks)));
        fs::write(folder.join(name), text).unwrap();
    }
}

pub fn grade(target: Target, quirks: &[Quirk], flags: &[&str]) -> Graded {
    let folder = tempfile::tempdir().unwrap();
    let [json, xml, html, logs] =
        ["json", "xml", "html", "logs"].map(|name| folder.path().join(name).display().to_string());
    let files = ["--json", &json, "--junit", &xml, "--html", &html, "--logs", &logs];
    let patience = [
        "--call-timeout",
        if quirks.iter().any(|quirk| SILENT.contains(quirk)) { "2s" } else { "5s" },
    ];
    let (code, report) = run_grader(target, quirks, &[&files[..], flags, &patience].concat());
    let results: serde_json::Value = serde_json::from_slice(&fs::read(json).unwrap()).unwrap();
    let score = results["score"].as_f64().expect(&report);
    assert_eq!(code, Some(i32::from(score < 100.0)), "{report}");
    let extra = |key: &str| results["extra_data"][key].clone();
    Graded {
        score,
        broken_rules: serde_json::from_value(extra("broken_rules")).unwrap(),
        rules: serde_json::from_value(extra("rules")).unwrap(),
        causes: serde_json::from_value(extra("causes")).unwrap(),
        report,
        junit: fs::read_to_string(xml).unwrap(),
        html: fs::read_to_string(html).unwrap(),
    }
}
