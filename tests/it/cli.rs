//! The client commands, with their output and exit codes.

use dynamotest::TestCluster;
use serde_json::json;

use crate::{clock, shell::Shell};

#[tokio::test]
async fn siblings_are_shown_with_a_command_that_resolves_them() {
    let test = TestCluster::start(3, 1, 1).await;
    let shell = Shell::at(test.cluster.config());
    shell.expect("put cart milk", 0, "ok {0:1}");
    shell.expect("put cart eggs --node 1", 0, "ok {1:1}");
    shell.expect("gossip --node 1", 0, "still pending");
    let shown = shell.expect("get cart", 0, "{0:1}  milk\n  {1:1}  eggs");
    let advice = shown.trim_end().rsplit_once("dynamo ").unwrap().1;
    shell.expect(&advice.replace("VALUE", "both"), 0, "ok {0:2,1:1}");
    assert_eq!(shell.expect("get cart", 0, ""), "both");
}

#[tokio::test]
async fn a_value_passes_through_pipes_byte_for_byte() {
    let test = TestCluster::start(1, 1, 1).await;
    let shell = Shell::at(test.cluster.config());
    let value: Vec<u8> = (0..=255).collect();
    assert!(shell.feed("put k", &value).status.success());
    assert_eq!(shell.feed(&format!("get k --addr {}", test.node(0).address()), b"").stdout, value);
}

#[tokio::test]
async fn each_kind_of_failure_has_its_exit_code() {
    let test = TestCluster::start(2, 1, 2).await;
    let shell = Shell::at(test.cluster.config());
    shell.expect("get k", 1, "not found");
    shell.expect("get k --json", 1, "\"entries\":[]");
    shell.expect("get k --node db3", 2, "--addr");
    shell.expect("crash 600 --node 1", 0, "crashed");
    shell.expect("put k v", 0, "warning: only 1 of 2 copies");
    shell.expect("status", 0, "crashed (");
    assert_eq!(shell.json("get k --node 1")["error"], "crashed");
    shell.expect("recover --node 1", 0, "is up");
    shell.expect("put k v --blind", 1, "stale");
    shell.expect("put k v --context nonsense", 2, "actor:counter");
    shell.expect("get k --node 2", 3, "nodes 0 to 1");
    std::fs::write(shell.0.path().join("bad.ini"), "r_valeu=1").unwrap();
    shell.expect(
        "serve bad.ini",
        3,
        "bad.ini: line 1: unknown key `r_valeu`; the nearest known key is r_value",
    );
}

#[tokio::test]
async fn keys_are_listed_in_order_without_the_deleted() {
    let test = TestCluster::start(1, 1, 1).await;
    let shell = Shell::at(test.cluster.config());
    for key in ["b2", "a", "b1", "b3", "c\x1b[2J"] {
        test.put(0, key, "v").await;
    }
    shell.expect("delete b2", 0, "ok");
    assert_eq!(shell.expect("keys", 0, ""), "a\nb1\nb3\nc\\u{1b}[2J\n");
    assert_eq!(shell.json("keys --prefix b --limit 1"), json!({"keys": ["b1"], "next": "b1"}));
    assert_eq!(shell.json("keys --prefix b --after b1"), json!({"keys": ["b3"], "next": null}));
}

#[tokio::test]
#[ignore = "slow"]
async fn the_demo_and_the_bench_run_and_leave_nothing() {
    let test = TestCluster::start(3, 2, 2).await;
    let shell = Shell::at(test.cluster.config());
    let demo = shell.expect("demo", 0, "returns v3 and v4");
    assert_eq!(
        demo.split("resolved everywhere").last().unwrap().matches("v5 {0:3,1:1,2:1}").count(),
        3
    );
    shell.expect("demo ring", 0, "(pending: ");
    let bench = shell.json("bench --seconds 1 --clients 1 --keys 10");
    assert!(
        bench["gets"]["requests"].as_u64() > Some(0) && bench["puts"]["errors"] == 0,
        "{bench}"
    );
    assert_eq!(shell.expect("keys", 0, ""), "");
}

#[tokio::test]
async fn siblings_never_pass_for_a_value() {
    let test = TestCluster::start(2, 2, 1).await;
    let shell = Shell::at(test.cluster.config());
    test.put(0, "k", "a").await;
    assert_eq!(shell.expect("get k --raw", 0, ""), "a");
    shell.expect("get missing --raw", 1, "not found");
    test.put(1, "k", "b").await;
    shell.run("dynamo get k >file", 0, "warning: the key has 2 siblings").await;
    shell.run("dynamo get k --raw >file", 1, "k has 2 siblings").await;
    assert_eq!(std::fs::read(shell.path("file")).unwrap(), b"");
}

#[tokio::test]
async fn the_command_that_resolves_siblings_works_for_any_key() {
    let test = TestCluster::start(2, 2, 1).await;
    let shell = Shell::at(test.cluster.config());
    for key in ["-dash", "two words", "it's $HOME", "line\nbreak\x1b"] {
        test.put(0, key, "a").await;
        test.put(1, key, "b").await;
        std::fs::write(shell.path("key"), key).unwrap();
        shell.run(r#"eval "$(dynamo get --node 1 -- "$(cat key)" | tail -n 1)""#, 0, "ok {").await;
        test.assert_get(0, key, &["VALUE"]).await;
    }
}

#[tokio::test]
async fn a_command_that_has_done_less_than_was_asked_says_so() {
    let test = TestCluster::start(2, 2, 1).await;
    let shell = Shell::at(test.cluster.config());
    test.put(0, "k", "v").await;
    if cfg!(target_os = "linux") {
        for line in ["get k", "get k --json", "keys", "keys --json", "status", "put other v"] {
            shell.run(&format!("dynamo {line} >/dev/full"), 1, "cannot write the output").await;
        }
    }
    shell.expect("delete k --blind --node 1", 0, "removes no value");
    shell.expect("delete missing", 0, "found no value to delete");
    test.crash(1).await;
    shell.expect("gossip", 0, "node 1 is still owed");
    shell.expect("bench --node 0 --seconds 1 --clients 1 --keys 1", 0, "only 1 of 2 nodes answer");
    shell.expect("delete k", 0, "only 1 of 2 nodes answered the read");
}

#[tokio::test]
async fn the_largest_keys_of_the_whole_cluster_are_listed_with_their_siblings() {
    for mode in ["course", "ring"] {
        let cluster = TestCluster::with(4, 1, 3, &[("mode", mode), ("versioning", "dotted")]).await;
        for (node, key, bytes) in
            [(0, "small", 1), (3, "large", 900), (1, "two", 300), (1, "two", 400)]
        {
            cluster.node(node).put(key, &clock(""), vec![7; bytes]).await.unwrap();
        }
        let shell = Shell::at(cluster.cluster.config());
        let expected = json!([
            { "key": "large", "bytes": 900, "siblings": 1 },
            { "key": "two", "bytes": 700, "siblings": 2 },
        ]);
        assert_eq!(shell.json("keys --largest 2"), expected);
        assert!(!shell.expect("keys --largest 5 --prefix s", 0, "small").contains("two"));
    }
}
