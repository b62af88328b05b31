//! `dynamo dump` and `dynamo load`.

use std::{cell::Cell, collections::BTreeMap, fs, os::unix::fs::PermissionsExt};

use dynamotest::{Processes, TestCluster, eventually};
use mydynamo::{Client, Quorum, Quorums};
use serde_json::{Value, json};

use crate::{DYNAMO, MIB, clock, shell::Shell};

const RING: &[(&str, &str)] = &[("mode", "ring"), ("partitions", "8")];
const COURSE: &[(&str, &str)] = &[];

/// For each key its siblings, in order.
type Contents = BTreeMap<String, Vec<Vec<u8>>>;

async fn contents(node: &Client) -> Contents {
    let node = node.with_quorums(Quorums { r: Some(Quorum::All), ..Quorums::default() });
    let mut contents = Contents::new();
    for key in node.keys("", "", 10_000).await.unwrap().keys {
        let entries = node.get(&key).await.unwrap().entries;
        let mut values: Vec<Vec<u8>> = entries.iter().map(|entry| entry.value.to_vec()).collect();
        values.sort();
        contents.insert(key, values);
    }
    contents
}

fn shell_at(cluster: &TestCluster) -> Shell {
    Shell::at(cluster.cluster.config())
}

fn keys_of(dump: &[u8]) -> Vec<String> {
    let lines = serde_json::Deserializer::from_slice(dump).into_iter::<Value>();
    lines.filter_map(|line| Some(line.unwrap()["key"].as_str()?.into())).collect()
}

#[tokio::test]
#[ignore = "slow"]
async fn a_dump_loads_whole_into_any_mode_and_size_and_a_second_load_changes_nothing() {
    let mut expected = Contents::from([
        ("binary".into(), vec![vec![0, 255, 10, 13]]),
        ("empty".into(), vec![vec![]]),
        ("large".into(), vec![vec![254; 4 * MIB]]),
        ("line\nbreak \"\u{e9}\"".into(), vec!["a\n\u{e9}".into()]),
        ("siblings".into(), vec!["a".into(), vec![128]]),
        ("twins".into(), vec!["a".into(), "a".into()]),
    ]);
    expected.extend((0..300).map(|key| (key.to_string(), vec![key.to_string().into()])));
    let dotted: &[(&str, &str)] = &[("versioning", "dotted")];
    for (from, to) in [(COURSE, [RING, dotted]), (RING, [COURSE, RING])] {
        // In course mode each write is then on one node alone.
        let source = TestCluster::with(4, 1, 1, from).await;
        for (index, (key, values)) in expected.iter().enumerate() {
            for (sibling, value) in values.iter().enumerate() {
                source.node((index + sibling) % 4).put(key, &clock(""), value).await.unwrap();
            }
        }
        let context = source.node(0).put("deleted", &clock(""), "v").await.unwrap().context;
        source.node(1).delete("deleted", &context).await.unwrap();
        let shell = shell_at(&source);
        shell.expect("dump all.jsonl --node 2", 0, "dumped 306 keys");
        assert_eq!(fs::metadata(shell.path("all.jsonl")).unwrap().permissions().mode() & 0o77, 0);

        for (mode, size) in to.into_iter().zip([3, 5]) {
            let target = TestCluster::with(size, 2, 2, mode).await;
            shell.configure(&target.cluster.config().to_string());
            shell.expect("load all.jsonl", 0, "308 values are new, and 0 were there");
            assert!(contents(target.node(size - 1)).await == expected);
            shell.expect("load all.jsonl --node 1", 0, "0 values are new, and 308 were there");
            assert!(contents(target.node(0)).await == expected);
        }
        shell.configure(&source.cluster.config().to_string());
        shell.expect("load all.jsonl", 0, "0 values are new");
    }
}

#[tokio::test]
#[ignore = "slow"]
async fn a_load_that_was_cut_off_can_be_run_again() {
    for mode in [COURSE, RING] {
        let cluster = TestCluster::with(3, 2, 2, mode).await;
        let shell = shell_at(&cluster);
        let lines = (0..400).map(|key| json!({ "key": key.to_string(), "value": "v" }).to_string());
        let file = lines.collect::<Vec<_>>().join("\n");
        let stopped = shell.feed("load -", &file.as_bytes()[..file.len() - 5]);
        let printed = String::from_utf8(stopped.stderr).unwrap();
        assert!(!stopped.status.success() && printed.contains("line 400"), "{printed}");
        assert!(!contents(cluster.node(0)).await.is_empty());

        assert!(shell.feed("load - --node 1", file.as_bytes()).status.success());
        let loaded = contents(cluster.node(2)).await;
        assert!(loaded.len() == 400 && loaded.values().all(|values| values.len() == 1));
    }
}

#[tokio::test]
async fn a_load_replaces_nothing_and_undoes_no_later_write() {
    for mode in [COURSE, RING] {
        let cluster = TestCluster::with(3, 2, 2, mode).await;
        let shell = shell_at(&cluster);
        cluster.put(1, "a", "mine").await;
        let lines = ["a", "b", "c"].map(|key| json!({ "key": key, "value": "file" }).to_string());
        fs::write(shell.path("own"), lines.join("\n")).unwrap();
        shell.expect("load own", 0, "warning: 1 values are now siblings");
        shell.expect("put b later", 0, "ok");
        shell.expect("delete c", 0, "ok");
        shell.expect("load own", 0, "warning: 2 values are left out");
        cluster.assert_get(0, "a", &["file", "mine"]).await;
        cluster.assert_get(0, "b", &["later"]).await;
        cluster.assert_get(0, "c", &[]).await;

        let header = r#"{"format":"mydynamo-dump","version":1,"id":"second try"}"#;
        let file = [header, &lines[2], r#"{"end":true,"keys":1}"#].join("\n");
        assert!(shell.feed("load -", file.as_bytes()).status.success());
        cluster.assert_get(0, "c", &["file"]).await;

        shell.expect("put d v", 0, "ok");
        shell.expect("dump all", 0, "dumped");
        shell.expect("delete d", 0, "ok");
        shell.expect("load all", 0, "1 values are new");
        cluster.assert_get(0, "d", &["v"]).await;
    }
}

#[tokio::test]
async fn a_file_that_is_cut_short_or_has_a_bad_line_loads_nothing() {
    let (source, target) = tokio::join!(TestCluster::start(1, 1, 1), TestCluster::start(1, 1, 1));
    for key in ["a", "b", "c"] {
        source.put(0, key, "v").await;
    }
    let dump = String::from_utf8(shell_at(&source).feed("dump -", b"").stdout).unwrap();
    let shell = shell_at(&target);
    let refuses = |file: &str, cause: &str| {
        fs::write(shell.path("bad"), file).unwrap();
        shell.expect("load bad", 1, cause);
    };
    for length in (1..dump.len() - 1).step_by(7) {
        refuses(&dump[..length], "cut short");
    }
    let lines: Vec<&str> = dump.lines().collect();
    refuses("", "is empty");
    refuses(&lines[..4].join("\n"), "line 4: the file ends here");
    refuses(&[&lines[..2], &lines[3..]].concat().join("\n"), "had 3 keys, and the file has 2");
    refuses(&dump.replace("\"version\":1", "\"version\":2"), "line 1: the dump has version 2");
    refuses(&dump.repeat(2), "line 6");
    for (line, cause) in [
        (r#"{"key":"k","valeu":"v"}"#, "unknown field `valeu`"),
        (r#"{"key":"k","value":7}"#, "invalid type"),
        (r#"{"key":"k"}"#, "give one of"),
        (r#"{"value":"v"}"#, "it has no `key`"),
        (r#"{"key":"k","value_base64":"?"}"#, "its `value_base64` is not Base64"),
        (r#"{"key":"k","siblings":[]}"#, "its `siblings` are empty"),
        ("k,v", "write one JSON object in each line"),
    ] {
        refuses(&format!("{}\n\n{line}", lines[1]), &format!("bad, line 3: {cause}"));
    }
    assert_eq!(contents(target.node(0)).await, Contents::new());
}

#[tokio::test]
async fn the_example_of_the_docs_loads_as_an_editor_may_save_it() {
    let page = include_str!("../../docs/operators/backups.md");
    let example = page.split("```json\n").nth(1).unwrap().split("```").next().unwrap();
    let cluster = TestCluster::start(2, 1, 1).await;
    let saved = format!("\u{FEFF}{}\r\n", example.replace('\n', " \r\n"));
    assert!(shell_at(&cluster).feed("load -", saved.as_bytes()).status.success());
    cluster.assert_get(1, "cart", &["milk"]).await;
    assert_eq!(contents(cluster.node(1)).await["list"], [b"eggs".to_vec(), vec![255, 0]]);
}

#[tokio::test]
async fn a_dump_fails_without_a_member_and_keeps_the_last_good_file() {
    for mode in [COURSE, RING] {
        let mut cluster = Processes::start(DYNAMO, (3, 1, 1), mode).await;
        let shell = Shell::at(cluster.config());
        cluster.put(1, "k", "v").await;
        shell.expect("dump last", 0, "dumped 1 keys");
        let (good, cause) =
            (fs::read(shell.path("last")).unwrap(), cluster.node(1).address().to_owned());
        cluster.crash(1).await;
        shell.expect("dump last", 1, &format!("{cause} may have the only copy"));
        cluster.kill(1);
        shell.expect("dump last --node 0", 1, &format!("{cause} may have the only copy"));
        assert_eq!(fs::read(shell.path("last")).unwrap(), good);
        assert_eq!(fs::read_dir(shell.path("")).unwrap().count(), 2);
    }
}

#[tokio::test]
async fn a_dump_has_the_writes_that_only_stand_ins_hold() {
    let keys = [RING, &[("n_value", "1"), ("gossip_interval", "off")]].concat();
    let cluster = TestCluster::with(3, 1, 1, &keys).await;
    cluster.crash(1).await;
    for key in 0..30 {
        cluster.put(0, &key.to_string(), "v").await;
    }
    cluster.recover(1).await;
    assert_eq!(cluster.node(1).status().await.unwrap().keys, 0);
    assert_eq!(keys_of(&shell_at(&cluster).feed("dump -", b"").stdout).len(), 30);
}

#[tokio::test]
#[ignore = "slow"]
async fn a_dump_under_load_has_all_that_was_acknowledged_before_it_began() {
    let cluster = Processes::start(DYNAMO, (4, 1, 1), RING).await;
    let (shell, written) = (Shell::at(cluster.config()), Cell::new(0));
    let write = async {
        for number in 0.. {
            // Large values, so that the dump takes several pages.
            cluster.put(number % 4, &number.to_string(), &"v".repeat(10_000)).await;
            written.set(number + 1);
        }
    };
    let dump = async {
        eventually("there are enough keys", async || written.get() > 400).await;
        let before = written.get();
        shell.run("dynamo dump all", 0, "dumped").await;
        let keys = keys_of(&fs::read(shell.path("all")).unwrap());
        assert!(keys.is_sorted_by(|one, next| one < next));
        assert!((0..before).all(|number| keys.binary_search(&number.to_string()).is_ok()));
    };
    tokio::select! { () = write => unreachable!(), () = dump => {} }
}

#[tokio::test]
async fn in_course_mode_a_load_needs_every_node_since_any_may_have_a_value_already() {
    let cluster = TestCluster::start(2, 1, 1).await;
    let shell = shell_at(&cluster);
    cluster.put(1, "k", "v").await;
    shell.expect("dump all", 0, "dumped 1 keys");
    cluster.crash(1).await;
    shell.expect("load all", 1, "may have values that would be doubled");
    cluster.assert_get(0, "k", &[]).await;
}

#[tokio::test]
#[ignore = "slow"]
async fn a_key_may_have_a_thousand_siblings() {
    let cluster =
        Processes::start(DYNAMO, (1, 1, 1), &[RING, &[("request_timeout", "1m")]].concat()).await;
    let line = |count| {
        let siblings: Value = (0..count).map(|n| json!({ "value": n.to_string() })).collect();
        json!({ "key": "k", "siblings": siblings }).to_string()
    };
    let shell = Shell::at(cluster.config());
    assert!(!shell.feed("load -", line(1001).as_bytes()).status.success());
    assert!(shell.feed("load -", line(1000).as_bytes()).status.success());
    assert_eq!(shell.json("keys --largest 1")[0]["siblings"], 1000);
}

#[tokio::test]
async fn a_dump_fails_if_a_node_restarts_meanwhile() {
    let mut cluster = Processes::start(DYNAMO, (2, 1, 1), COURSE).await;
    for key in 0..12 {
        cluster.put(1, &key.to_string(), &"v".repeat(MIB)).await;
    }
    let shell = Shell::at(cluster.config());
    // The dump waits for its reader, and that for the gate.
    let reader = "head -c 1 >/dev/null; echo begun; cat gate - >/dev/null";
    let mut dump =
        shell.spawn(&format!("set -o pipefail; mkfifo gate; dynamo dump - | ({reader})"));
    eventually("it has begun", async || dump.output().contains("begun")).await;
    cluster.restart(1).await;
    fs::write(shell.path("gate"), "").unwrap();
    eventually("it has ended", async || dump.is_over()).await;
    assert_eq!(dump.exit_status().unwrap().code(), Some(1));
    assert!(dump.output().contains("may have the only copy"), "{}", dump.output());
}

#[tokio::test]
async fn two_lines_with_one_key_make_siblings() {
    let cluster = TestCluster::start(1, 1, 1).await;
    let lines = ["a", "b", "a"].map(|value| json!({ "key": "k", "value": value }).to_string());
    assert!(shell_at(&cluster).feed("load -", lines.join("\n").as_bytes()).status.success());
    cluster.assert_get(0, "k", &["a", "b"]).await;
}
