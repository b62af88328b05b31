//! docs/operators/alerts.yml, against the series that a real node has before its first request.

use std::{collections::BTreeSet, fs, process::Command};

use dynamotest::{TestCluster, eventually};
use serde_json::{Value, json};

use crate::http::send;

const RULES: &str = include_str!("../../docs/operators/alerts.yml");

/// For each alert, the series that change, in promtool's notation with a sample each minute.
const TROUBLES: &[(&str, &[(&str, &str)])] = &[
    ("DynamoDiskFailed", &[("dynamo_disk_failed", "1x40")]),
    (
        "DynamoDiskNearlyFull",
        &[("dynamo_disk_free_bytes", "9x40"), ("dynamo_disk_size_bytes", "100x40")],
    ),
    ("DynamoCorruptRecords", &[("dynamo_corrupt_records", "0 1 0x38")]),
    ("DynamoMemberDead", &[(r#"dynamo_members{health="dead"}"#, "1x40")]),
    (
        "DynamoRequestsFailing",
        &[(r#"dynamo_errors_total{code="overloaded",operation="put"}"#, "0x37 9x2")],
    ),
    (
        "DynamoRequestsFailing",
        &[(r#"dynamo_errors_total{code="io",operation="delete"}"#, "0x37 1x2")],
    ),
    (
        "DynamoRequestsFailing",
        &[(r#"dynamo_errors_total{code="quorum",operation="get"}"#, "0x37 1x2")],
    ),
    ("DynamoReapingHeldUp", &[("dynamo_reaping_waits_for", "1x40")]),
    ("DynamoHintsStuck", &[("dynamo_pending_versions", "1x40")]),
    ("DynamoTransferStuck", &[("dynamo_partitions_to_fill", "1x40")]),
    ("DynamoTransferStuck", &[("dynamo_keys_to_hand_over", "1x40")]),
    (
        "DynamoManySiblings",
        &[("dynamo_siblings_sum", "0+50x40"), ("dynamo_siblings_count", "0+10x40")],
    ),
    (
        "DynamoSlowRequests",
        &[(r#"dynamo_request_duration_seconds_bucket{operation="put",le="+Inf"}"#, "0+10x40")],
    ),
    ("DynamoMemoryNearlyFull", &[("dynamo_memory_used_bytes", "800000000x40")]),
    ("DynamoConnectionsShed", &[("dynamo_connections_shed_total", "0x37 1x2")]),
    ("DynamoCertificateExpiring", &[("dynamo_certificate_expiry_timestamp_seconds", "86400x40")]),
];

/// Each series of a node that has served nothing yet, with its value once the node is at rest.
async fn series_of_a_new_node() -> Vec<(String, String)> {
    let cluster = TestCluster::with(1, 1, 1, &[("mode", "ring"), ("memory_limit", "1GiB")]).await;
    let metrics =
        || String::from_utf8(send(cluster.node(0).address(), "GET /metrics", b"").body).unwrap();
    // Even a lone founder takes a moment to see that it has nothing to fetch.
    eventually("the node is full", async || metrics().contains("dynamo_partitions_to_fill 0\n"))
        .await;
    let text = metrics();
    let samples =
        text.lines().filter(|line| !line.starts_with('#')).filter_map(|line| line.rsplit_once(' '));
    samples.map(|(series, value)| (series.into(), value.into())).collect()
}

#[tokio::test]
async fn every_alert_has_a_case_and_every_series_that_is_named_exists() {
    let alerts: BTreeSet<&str> =
        RULES.lines().filter_map(|line| line.trim().strip_prefix("- alert: ")).collect();
    assert_eq!(alerts, TROUBLES.iter().map(|(alert, _)| *alert).collect());
    let (all, manual) =
        (series_of_a_new_node().await, include_str!("../../docs/operators/monitoring.md"));
    let words = [RULES, manual]
        .into_iter()
        .flat_map(|text| text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_'));
    for name in words.filter(|word| word.starts_with("dynamo_")) {
        assert!(all.iter().any(|(series, _)| series.split('{').next() == Some(name)), "{name}");
    }
    for (changed, _) in TROUBLES.iter().flat_map(|(_, changes)| *changes) {
        assert!(all.iter().any(|(series, _)| series == changed), "{changed}");
    }
}

#[tokio::test]
#[ignore = "needs promtool"]
async fn each_alert_fires_for_its_trouble_and_for_no_other() {
    let all = series_of_a_new_node().await;
    let case = |(alert, changes): &(&str, &[(&str, &str)])| {
        let input = |(series, value): &(String, String)| {
            let change = changes.iter().find(|(changed, _)| changed == series);
            json!({ "series": series, "values": change.map_or(format!("{value}x40"), |(_, values)| values.to_string()) })
        };
        let firing = json!({
            "expr": r#"count by (alertname) (ALERTS{alertstate="firing"})"#,
            "eval_time": "40m",
            "exp_samples": [{ "labels": format!(r#"{{alertname="{alert}"}}"#), "value": 1 }],
        });
        json!({ "interval": "1m", "input_series": all.iter().map(input).collect::<Value>(), "promql_expr_test": [firing] })
    };
    let folder = tempfile::tempdir().unwrap();
    // JSON is YAML too.
    let cases = json!({ "rule_files": ["alerts.yml"], "tests": TROUBLES.iter().map(case).collect::<Value>() });
    fs::write(folder.path().join("alerts.yml"), RULES).unwrap();
    fs::write(folder.path().join("cases.yml"), cases.to_string()).unwrap();
    let output = Command::new("promtool")
        .args(["test", "rules", "cases.yml"])
        .current_dir(folder.path())
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&[output.stdout, output.stderr].concat())
    );
}
